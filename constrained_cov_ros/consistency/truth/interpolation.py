"""Truth between its samples, and how uncertain that makes it.

Only the samples up to the one after each time are used, apart from the first four, so that the
answer is the same however much more truth has arrived.
"""

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import USUAL_MAX_GAP
from constrained_cov_ros.consistency.truth.samples import TruthAt, TruthSamples, unpacked
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.trajectory import Brackets

SLOWEST = 2.5 * SECOND  # longest period of truth that is slow but steady
_STEADY = 2.5  # most that one of its periods may be of another, so that one sample may be lost
_CUBIC = 4  # samples
# The cubic term passes through zero where the one after it is largest. There, that is about this
# share of the quadratic term, for a turn of a radian between samples.
_BEND = 0.3
_SPARSE = USUAL_MAX_GAP * SECOND  # beyond it, a straight line is too coarse


def interpolate(samples: TruthSamples, stamps: Ints, max_gap: float) -> TruthAt:
    """Return truth at these times. With the usual `max_gap`, slow but steady truth has no gap."""
    if len(samples) == 0:
        nothing = TruthAt.exact(SE3.identity(len(stamps)))
        nothing.found[:] = False
        return nothing
    where = Brackets.of(samples.stamps, stamps)
    before = samples[where.before]
    if not where.gap.any():  # as from a simulator
        noise = unpacked(before.packed_noise)
        flags = before.measured, before.doubtful, where.inside
        return TruthAt(before.poses, noise, *flags, before.twists)
    after = samples[where.after]
    result = TruthAt(
        before.poses.towards(after.poses, where.share),
        unpacked(
            before.packed_noise + where.share[:, None] * (after.packed_noise - before.packed_noise)
        ),
        before.measured & after.measured,
        before.doubtful | after.doubtful,
        where.inside & (where.gap <= max_gap * SECOND),
        before.twists + where.share[:, None] * (after.twists - before.twists),
    )
    between = where.inside & (where.gap > 0)
    if len(rows := np.flatnonzero(between & (where.gap <= _SPARSE) & (where.after >= 2))):
        _, terms = _polynomial(samples, where.after[rows] - 2, [1, 2, 0], stamps[rows])
        result.noise[rows] += _as_noise(terms[-1])
    if len(samples) >= _CUBIC and len(rows := np.flatnonzero(between & (where.gap > _SPARSE))):
        first = np.maximum(where.after[rows] + 1 - _CUBIC, 0)
        poses, terms = _polynomial(samples, first, [2, 3, 1, 0], stamps[rows])
        periods = np.diff(samples.stamps[first[:, None] + np.arange(_CUBIC)], axis=1)
        steady = periods.max(axis=1) <= np.minimum(_STEADY * periods.min(axis=1), SLOWEST)
        result.poses.xyz_xyzw[rows[steady]] = poses.xyz_xyzw[steady]
        error = np.hypot(terms[-1], _BEND * terms[-2])
        linear_error = poses.step_to(result.poses[rows])
        result.noise[rows] += _as_noise(np.where(steady[:, None], error, linear_error))
        result.found[rows] |= steady & (max_gap == USUAL_MAX_GAP)
    return result


def is_final(samples: TruthSamples, stamps: Ints) -> Bools:
    """Flag the times for which more truth would leave the answer as it is."""
    if len(samples) == 0:
        return np.zeros(len(stamps), bool)
    reached = stamps <= samples.stamps[-1]
    if len(samples) >= _CUBIC:
        return reached
    where = Brackets.of(samples.stamps, stamps)
    return reached & ~(where.inside & (where.gap > _SPARSE) & (where.gap <= SLOWEST))


def _polynomial(
    samples: TruthSamples, first: Ints, order: list[int], stamps: Ints
) -> tuple[SE3, list[Floats]]:
    """Return Newton's polynomial from sample `first` on, and its terms, which show its error.

    `order` says in which order the samples enter.
    """
    rows = first[:, None] + np.arange(len(order))
    steps = samples.poses[rows[:, :-1]].step_to(samples.poses[rows[:, 1:]])
    differences = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))[:, order]
    times = ((samples.stamps[rows] - stamps[:, None]) / SECOND)[:, order, None]
    terms, product = [differences[:, 0]], np.ones((len(first), 1))
    for degree in range(1, len(order)):
        differences = np.diff(differences, axis=1) / (times[:, degree:] - times[:, :-degree])
        product = product * -times[:, degree - 1]
        terms.append(differences[:, 0] * product)
    return samples.poses[first].moved(np.sum(terms, axis=0)), terms


def _as_noise(errors: Floats) -> Floats:
    """Spread the errors' size over the axes that move, as the next term may point another way."""
    squares = (errors**2).reshape(-1, 2, 3)
    moving = squares > 0
    each = squares.sum(axis=2, keepdims=True) / np.maximum(moving.sum(axis=2, keepdims=True), 1)
    return (each * moving).reshape(-1, 6, 1) * np.eye(6)
