"""Sorts a batch's poses by what they add to the lap. A window repeats most of the one before."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals
from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.consistency.truth.matching import Match
from constrained_cov_ros.posterior.plain_covariance import NEAR_ZERO
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.timeline import Order

START_UP = 3  # poses; the real filters that were tried have left their first variances by then


@dataclass(frozen=True)
class SortedPoses:
    """Attributes:
    in_order: For each estimate, whether its stamp is.
    new: The rows of the variables that are later than all poses before.
    repeats: Those of a filter's poses that have the stamp of the pose before, and differ from it.
    copies: How many merely came twice.
    fresh: The rows of the match that are yet to be scored, in time order. Truth may come
        late for a pose of a window, and a repeat can convict although it vouches for nothing.
    starting: For each row of the match, the axes that still have their first variance.
    """

    in_order: Bools
    new: Ints
    repeats: Ints
    copies: int
    fresh: Ints
    starting: Bools


class PoseSorter:
    def __init__(self) -> None:
        self._seen_until = NO_STAMP
        self._matched_until = {False: NO_STAMP, True: NO_STAMP}  # by whether truth was placed
        self._last_pose: Floats = np.full((1, 7), np.nan)
        self._was_repeat = False
        self._seen = 0
        self._has_started = np.zeros(6, bool)

    def sort(self, posterior: Posterior, orders: Ints, match: Match) -> SortedPoses:
        variables, in_order = posterior.variables, (orders != Order.STRAY) & (orders != Order.LATE)
        is_pose = variables.tracked & in_order[variables.owners]
        rows = np.flatnonzero(is_pose)
        new = self._new(variables.stamps[rows], rows, posterior.is_filter)
        repeats, copies = rows[:0], 0
        if posterior.is_filter and len(rows):
            repeats, copies = self._repeats(posterior, rows, orders[variables.owners[rows]])

        stamps, owners = variables.stamps[match.rows], variables.owners[match.rows]
        matched = np.flatnonzero(is_pose[match.rows])
        matched = matched[np.lexsort((stamps[matched], owners[matched]))]
        is_placed = not match.obstacle
        latest = np.maximum.accumulate(np.append(self._matched_until[is_placed], stamps[matched]))
        self._matched_until |= dict.fromkeys({False, is_placed}, int(latest[-1]))
        is_later = stamps[matched] > latest[np.searchsorted(owners[matched], owners[matched])]
        fresh = matched[is_later | np.isin(match.rows[matched], repeats)]
        starting = self._starting(posterior, new)[match.rows]
        return SortedPoses(in_order, new, repeats, copies, fresh, starting)

    def _new(self, stamps: Ints, rows: Ints, is_filter: bool) -> Ints:
        """Return the rows later than the estimate before, so that a stray stamp hides none."""
        if len(rows) == 0:
            return rows
        before = np.append(self._seen_until, stamps[:-1]) if is_filter else self._seen_until
        self._seen_until = int(stamps[-1] if is_filter else stamps.max())
        return rows[stamps > before]

    def _repeats(self, posterior: Posterior, rows: Ints, orders: Ints) -> tuple[Ints, int]:
        """Return the rows that repeat a stamp, and the number that are only a first copy."""
        poses = np.vstack([self._last_pose, posterior.world.poses.xyz_xyzw[rows]])
        is_repeat = np.append(self._was_repeat, orders == Order.REPEAT)
        self._last_pose, self._was_repeat = poses[-1:], bool(is_repeat[-1])
        is_copy = is_repeat[1:] & ~is_repeat[:-1] & np.all(poses[1:] == poses[:-1], axis=1)
        return rows[is_repeat[1:] & ~is_copy], int(is_copy.sum())

    def _starting(self, posterior: Posterior, new: Ints) -> Bools:
        """Flag the variances near zero that a lap's first poses have, until a real one has come."""
        starting = np.zeros((len(posterior.variables), 6), bool)
        first = new[np.argsort(posterior.variables.stamps[new], kind="stable")]
        first, self._seen = first[: max(START_UP - self._seen, 0)], self._seen + len(new)
        if len(first):
            variances = diagonals(posterior.world.covariances[first])
            started = self._has_started | np.logical_or.accumulate(variances > NEAR_ZERO, axis=0)
            starting[first], self._has_started = ~started & (variances > 0), started[-1]
        return starting
