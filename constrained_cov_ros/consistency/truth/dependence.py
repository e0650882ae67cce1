"""Finds out whether an estimator fuses a source of positions, so that the two are not independent.

A source's own noise has nothing to do with an independent estimate. One that fuses the source
jumps towards each reading, by a share of that reading's noise.
"""

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.truth.alignment import laid_onto
from constrained_cov_ros.consistency.truth.jitter import differences
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.geometry.se2 import rotated
from constrained_cov_ros.posterior.marginals import WorldMarginals

SHORTEST_STEP = SECOND // 20  # between the estimates that are compared
_LATENCIES = 6  # steps of the estimate by which a reading may be fused after its stamp
_FEWEST_READINGS = 20
_SIGNIFICANT = 4.0  # standard errors; over all latencies, chance gives this once in 5,000 looks
_OVERLAP = 2.63  # fourth differences that are worth one independent one
_NOTABLE = 0.2  # correlation; the motion that both share can give a weaker one in a long run
_FAINTEST_NOISE = 0.05  # of the estimate's sigma; below this it may be vibration that both feel
_SMOOTH = 3  # times that a fourth difference of noise may grow when its stride doubles
_WILD = 4  # medians, at which values are cut back
_FIRST_LOOK, _MOST_KEPT = 64, 4096  # poses; it looks again whenever they have doubled
NOT_INDEPENDENT = (
    "truth and the estimate are not independent: the estimate follows truth's own noise, as it "
    "does if the estimator fuses that source, so any error that they share is hidden"
)


class Independence:
    """Watches whether one lap's estimates follow their truth's noise."""

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        self._stamps: list[Ints] = []
        self._places: list[Floats] = []  # x, y and the variance of x
        self._count, self._due, self._latest = 0, _FIRST_LOOK, -1
        self.is_broken = False

    def add(self, stamps: Ints, world: WorldMarginals) -> int:
        """Return the first of these poses from which truth is known not to be independent."""
        if self.is_broken or len(stamps) == 0:
            return 0 if self.is_broken else len(stamps)
        steps = np.maximum.accumulate(np.append(self._latest, stamps // SHORTEST_STEP))
        rows, self._latest = np.flatnonzero(np.diff(steps)), int(steps[-1])
        while len(rows):
            taken, rows = np.split(rows, [self._due - self._count])
            places = world.poses.position[taken, :2], world.covariances[taken, 0, 0]
            self._stamps.append(stamps[taken])
            self._places.append(np.column_stack(places))
            self._count += len(taken)
            if self._count == self._due:
                self._due += min(self._due, _MOST_KEPT)
                if self.is_broken_by_now():
                    self.is_broken = True
                    return int(taken[-1])
        return len(stamps)

    def is_broken_by_now(self) -> bool:
        if self.is_broken or not (self._count and self._matcher.source.histories):
            return self.is_broken
        stamps = np.concatenate(self._stamps)[-_MOST_KEPT:]
        places = np.concatenate(self._places)[-_MOST_KEPT:]
        self._stamps, self._places = [stamps], [places]
        truth, shift = self._matcher.source.histories[0].samples, self._matcher.offsets.time
        truth = truth[: np.searchsorted(truth.stamps, stamps[-1] - shift)][-_MOST_KEPT:]
        sigma, readings = float(np.median(places[:, 2])) ** 0.5, truth.poses.position[:, :2]
        return follows(stamps, places[:, :2], sigma, truth.stamps + shift, readings)


def follows(stamps: Ints, positions: Floats, sigma: float, read_at: Ints, readings: Floats) -> bool:
    """Say whether the estimated positions, of about this `sigma`, follow the readings' noise."""
    inside = (read_at >= stamps[0]) & (read_at <= stamps[-1])
    read_at, readings = read_at[inside], readings[inside]
    if min(len(read_at), len(stamps)) < _FEWEST_READINGS:
        return False
    seconds, times = ((own - stamps[0]) / SECOND for own in (stamps, read_at))
    noise, coarse = (differences(times, readings, 4, stride) for stride in (1, 2))
    size = _typical(noise)
    if size <= _FAINTEST_NOISE * sigma or _typical(coarse) > _SMOOTH * size:
        return False
    # Rough motion also shows in both. It cancels in their difference, where noise stays.
    estimated = np.column_stack([np.interp(times, seconds, column) for column in positions.T])
    placement = laid_onto(readings, estimated)
    noise = rotated(placement.yaw, noise)
    apart = differences(times, placement.apply(readings) - estimated, 4)
    jumps = -differences(seconds, positions, 3)  # Row k is of the step that ends at pose k + 2.
    first = np.searchsorted(stamps, read_at) - 2
    needed = max(_SIGNIFICANT * np.sqrt(_OVERLAP / noise.size), _NOTABLE)
    for latency in range(_LATENCIES):
        own = differences(times, jumps[np.clip(first + latency, 0, len(jumps) - 1)], 4)
        if min(_correlation(own, noise), _correlation(own, apart)) > needed:
            return True
    return False


def _typical(values: Floats) -> float:
    return float(np.median(np.linalg.norm(values, axis=1)))


def _correlation(first: Floats, second: Floats) -> float:
    a, b = (np.clip(own, *np.array([-_WILD, _WILD]) * _typical(own)) for own in (first, second))
    return float(np.sum(a * b) / max(np.sqrt(np.sum(a**2) * np.sum(b**2)), np.finfo(float).tiny))
