"""Finds short stretches of large errors, which a long average would dilute."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, gammaincc

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.evidence import DOF, NEES, WORLD
from constrained_cov_ros.consistency.verdict import ALARM, Episode

_FEWEST_GAUSSIAN = 10  # poses; a shorter burst must be beyond even heavy tails
_SLACK = 10  # good poses that end a burst, about
_FEWEST_LOOKS = 300  # a run that has only begun will go on
# A unit-variance Student's t with 5 dof has P(square > q) below _T5_TAIL / q^2.5.
_T5_TAIL, _HEAVY_ALARM = 5.3, 0.008


@dataclass
class _Burst:
    stamp: int
    start: int
    score: float = 0.0
    best: float = 0.0
    poses: int = 0
    nees: float = 0.0
    log_nees: float = 0.0
    change: float = 0.0  # of the whitened errors from pose to pose, squared
    peak: float = 0.0
    is_reported: bool = False


class BurstDetector:
    """Page's cumulative sum proposes a stretch, and a test that allows for correlation decides."""

    def __init__(self) -> None:
        self._burst: _Burst | None = None
        self._seen = 0
        self._last: Floats = np.zeros((1, 6))

    def add(self, labels: Ints, evidence: Floats, samples_per_pose: float) -> list[Episode]:
        """Episodes that have begun or grown. `samples_per_pose` is of the poses before these."""
        found: dict[int, Episode] = {}
        nees, dof = evidence[:, NEES], evidence[:, DOF]
        whitened, self._last = np.vstack([self._last, evidence[:, WORLD]]), evidence[-1:, WORLD]
        first, self._seen = self._seen, self._seen + len(nees)
        limits = dof + 2 * (2 * dof) ** 0.5  # two sigmas above the mean
        if self._burst is None and not (nees > limits).any():
            return []
        changes = np.sum(np.diff(whitened, axis=0) ** 2, axis=1)
        rows = zip(*(part.tolist() for part in (labels, nees, dof, limits, changes)), strict=True)
        for number, ((stamp, time), value, rank, limit, change) in enumerate(rows, first + 1):
            if self._burst is None and value <= limit:
                continue
            burst = self._burst = self._burst or _Burst(stamp, time)
            # Capped, so that one wild pose does not claim the good ones after it.
            burst.score += min(value - limit, limit)
            burst.poses, burst.peak = burst.poses + 1, max(burst.peak, value)
            burst.nees, burst.change = burst.nees + value, burst.change + change
            burst.log_nees += math.log(max(value, 1e-300))
            if burst.score <= max(burst.best - _SLACK * limit, 0):
                self._burst = None
            elif burst.score > burst.best:
                burst.best = burst.score
                burst.is_reported = burst.is_reported or _is_proof(
                    burst, rank, samples_per_pose, number
                )
                if burst.is_reported:
                    peak = math.sqrt(burst.peak)
                    found[burst.start] = Episode(burst.stamp, burst.start, time, burst.poses, peak)
        return list(found.values())


def _is_proof(burst: _Burst, rank: float, samples_per_pose: float, seen: int) -> bool:
    """By the geometric mean, which is never above the mean, and which one pose cannot carry."""
    typical = math.exp(burst.log_nees / burst.poses)
    # Its own lag-one correlation counts too: that of a random walk grows as the run goes on.
    squared = max(1 - burst.change / (2 * burst.nees), 0) ** 2
    samples = max(min(samples_per_pose, (1 - squared) / (1 + squared)) * burst.poses, 1)
    looks = max(seen, _FEWEST_LOOKS)
    if burst.poses >= _FEWEST_GAUSSIAN:
        return bool(chdtrc(samples * rank, samples * typical) * looks < ALARM * burst.poses)
    # Fisher's way of joining the poses' chances.
    surprise = samples * (2.5 * math.log(typical) - math.log(rank * _T5_TAIL))
    return bool(gammaincc(samples, max(surprise, 0)) * looks < _HEAVY_ALARM / samples**2)
