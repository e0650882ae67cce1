"""Holds an estimate's motion against the odometry's, over several spans.

A localiser has sensors that we cannot read, so no smoother can stand in for truth. But its error
is bounded by its covariance, while the odometry's grows with the span, and so the two separate.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

import numpy as np
from scipy.special import chdtri

from constrained_cov_ros.arrays import Floats, Ints, diagonals
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors.signals import DeadReckoning, PlanarEstimates
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.truth.jitter import MEDIAN_SIZE
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.geometry.se2 import rotated, rotation_matrices

SPANS = (SECOND, 4 * SECOND, 16 * SECOND)
SCATTER = {f"scatter over {span // SECOND} s": span for span in SPANS[:2]}
AXIS_NAMES = ("forward", "sideways", "yaw")
SPACING = SECOND // 4  # between the poses that are compared
# Gaussian errors would raise one false alarm in a hundred hours.
_ALARM = float(chdtri(len(AXIS_NAMES), SPACING / (100 * 3600 * SECOND) / len(SPANS))) ** 0.5
_USUAL_ERROR = np.array([[0.05, 0.02], [0.05, 0.02], [0.01, 0.01]])  # per metre, and per second
# What is allowed before any span has been seen, and at least: in those, and as shares of a turn.
_UNTRIED, _LEAST_ERROR = [np.full(3, 2.0)], 0.2
_UNTRIED_TURN, _LEAST_TURN_ERROR = [0.1], 0.02
_CLEAR_TURN, _TRACK = 0.5, 0.3  # rad that show that share; and m by which a turn swings the body
_REMEMBERED = 64  # spans


@dataclass(frozen=True)
class Departure:
    """A span over which the two moved further apart than both of their errors allow."""

    start: int  # nanoseconds since the run began
    end: int
    axis: int
    size: float  # m or rad
    sigmas: float


class OdometryCheck:
    """The odometry's error is learnt from the past alone, so that a fault cannot excuse itself."""

    def __init__(self, tolerance: float) -> None:
        self._alarm = _ALARM * tolerance
        # By how much past spans erred beyond the known: in usual errors, and in shares of a turn.
        self._excesses = {span: deque(_UNTRIED * 3, _REMEMBERED) for span in SPANS}
        self._turn_errors = {span: deque(_UNTRIED_TURN * 3, _REMEMBERED) for span in SPANS}

    def departures(
        self, estimates: PlanarEstimates, first: int, reckoning: DeadReckoning
    ) -> list[Departure]:
        """Check the spans that end at the row `first`, or later."""
        found = [one for span in SPANS for one in self._over(span, estimates, first, reckoning)]
        return sorted(found, key=lambda departure: departure.end)

    def _over(
        self, span: int, estimates: PlanarEstimates, first: int, reckoning: DeadReckoning
    ) -> Iterator[Departure]:
        stamps, ends = estimates.stamps, np.arange(first, len(estimates))
        starts = np.searchsorted(stamps, stamps[ends] - span + SPACING // 2, "right") - 1
        usable = (starts >= 0) & reckoning.covers(stamps[starts], stamps[ends])
        starts, ends = starts[usable], ends[usable]
        errors = _errors(estimates, starts, ends, reckoning)
        known, turning, usual = _allowances(estimates, starts, ends, reckoning)
        excesses, turn_errors = self._excesses[span], self._turn_errors[span]
        # Spans that do not overlap are learnt from, and each is judged before it teaches.
        teaches = stamps[ends] // span > stamps[ends - 1] // span
        for rows in filter(len, np.split(np.arange(len(ends)), np.flatnonzero(teaches) + 1)):
            ratios = np.maximum(np.median(excesses, axis=0) / MEDIAN_SIZE, _LEAST_ERROR)
            share = max(median(turn_errors) / MEDIAN_SIZE, _LEAST_TURN_ERROR)
            allowed = known[rows] + share**2 * turning[rows] + (ratios * usual[rows]) ** 2
            sigmas = np.abs(errors[rows]) / np.sqrt(allowed)
            is_wild = np.linalg.norm(sigmas, axis=1) > self._alarm
            for row, own in zip(rows[is_wild], sigmas[is_wild], strict=True):
                start, end = estimates.times[[starts[row], ends[row]]].tolist()
                size = abs(float(errors[row, axis := int(np.argmax(own))]))
                yield Departure(start, end, axis, size, float(np.linalg.norm(own)))
            if teaches[last := rows[-1]] and not is_wild.any():
                excess = np.sqrt(np.maximum(errors[last] ** 2 - known[last], 0))
                excesses.append(excess / usual[last])
                if turning[last, 2] > _CLEAR_TURN**2:
                    turn_errors.append(float(excess[2] / np.sqrt(turning[last, 2])))


def scatter(estimates: PlanarEstimates, first: int, reckoning: DeadReckoning) -> list[Residuals]:
    """Measure the part of the position's error that comes and goes, which is a floor under it.

    Let a and b be the errors of the motion back and forth from one pose. The odometry's drift adds
    at least as much to (b - a)^2 as to (a + b)^2, and a bounded error adds 2 and 6 times its
    variance. So (a + b)^2 / 4 should be no more than the estimate's variance and (b - a)^2 / 4.
    """
    found = []
    for channel, span in SCATTER.items():
        marks = np.flatnonzero(np.diff(estimates.stamps // span)) + 1
        before, middle, after = (marks[k : max(len(marks) - 2, 0) + k] for k in range(3))
        usable = (after >= first) & reckoning.covers(*estimates.stamps[np.stack([before, after])])
        before, middle, after = before[usable], middle[usable], after[usable]
        back, forth = (_errors(estimates, middle, end, reckoning)[:, :2] for end in (before, after))
        first_own, own, last_own = (_on_body(estimates, k, middle) for k in (before, middle, after))
        own = (first_own + 4 * own + last_own) / 6
        errors, variances = (back + forth) / 2, own + ((forth - back) / 2) ** 2
        rows = estimates.stamps[after], estimates.times[after], errors, variances, own, errors
        dof = np.full(len(after), 2)
        found.append(Residuals(*rows, dof, channel, AXIS_NAMES[:2], on_average=True))
    return found


def _errors(
    estimates: PlanarEstimates, starts: Ints, ends: Ints, reckoning: DeadReckoning
) -> Floats:
    """Return the estimate's motion less the odometry's, as seen from where it starts.

    The odometry's way is turned by half of what their turns differ, which takes out most of the
    swing that an error of either heading adds.
    """
    ours, theirs = estimates.poses, reckoning.at(estimates.stamps)
    estimated, reckoned = (path[starts].to(path[ends]) for path in (ours, theirs))
    turns = wrap(estimated.yaw - reckoned.yaw)
    return np.column_stack([estimated.position - rotated(turns / 2, reckoned.position), turns])


def _on_body(estimates: PlanarEstimates, rows: Ints, seen_from: Ints) -> Floats:
    turns = rotation_matrices(estimates.poses.yaw[seen_from])
    return diagonals(turns.transpose(0, 2, 1) @ estimates.covariances[rows, :2, :2] @ turns)


def _allowances(
    estimates: PlanarEstimates, starts: Ints, ends: Ints, reckoning: DeadReckoning
) -> tuple[Floats, Floats, Floats]:
    """Return three parts of the errors that the spans may have.

    They are the variances that are known, those that a turn adds if it is all wrong, and the
    sigmas of an ordinary odometry's error.
    """
    path, stamps = reckoning.at(estimates.stamps), estimates.stamps
    steps = np.diff(path.xy_yaw, axis=0, prepend=path.xy_yaw[:1])
    totals = np.cumsum([np.hypot(steps[:, 0], steps[:, 1]), np.abs(steps[:, 2])], axis=1)
    metres, turned = totals[:, ends] - totals[:, starts]
    seconds = (stamps[ends] - stamps[starts]) / SECOND
    speed, turn = np.outer(reckoning.white_noise, seconds)
    # An error of the heading swings the motion, across the way that it goes.
    levers = np.column_stack(
        [path[starts].to(path[ends]).position[:, ::-1] ** 2, np.ones(len(ends))]
    )
    by_turn = levers * [1 / 12, 1 / 12, 1] + [_TRACK**2, _TRACK**2, 0]
    headings = estimates.covariances[:, 2, 2]
    position = _on_body(estimates, starts, starts) + _on_body(estimates, ends, starts)
    known = np.column_stack([position + speed[:, None], headings[ends]])
    known += levers * headings[starts, None] + by_turn * turn[:, None]
    usual = np.sqrt(np.column_stack([metres, seconds]) ** 2 @ _USUAL_ERROR.T**2)
    return known, by_turn * turned[:, None] ** 2, usual
