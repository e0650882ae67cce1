"""Finds stretches of large errors, which a long average would dilute.

A pose's surprise is minus the logarithm of the chance of an error as large as its own, if the
sigmas are too small by the tolerance and the errors have heavy tails. It is then 1 on average.
Page's cumulative sum proposes the stretches in which it is more, and the verdict decides on them.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc, fdtrc, gammaincc

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.statistics.residuals import Residuals

_TAIL_DOF = 5  # Errors may have the tails of Student's t with so many degrees of freedom.
_ALLOWANCE = 1.5  # The sum grows where the surprise is above this: a sigma half too small.
_SLACK = 10.0  # A stretch ends when its sum has fallen this far from its peak.
_LEAST_SUM = 3.0  # Below this, no stretch could prove anything.
_MOST_KEPT = 1000


@dataclass(frozen=True)
class Burst:
    stamp: int  # of its first pose
    start: int  # nanoseconds since the run began
    end: int
    poses: int = 0
    peak: float = 0.0  # the root of its largest NEES, in sigmas
    surprise: float = 0.0

    def chance(self, poses: float, independent_share: float) -> float:
        """Return the chance of a stretch like this anywhere among so many honest poses."""
        draws = max(self.poses * independent_share, 1)
        places = max(poses * independent_share, 1)
        return places * float(gammaincc(draws, draws * self.surprise / self.poses))

    def as_dict(self) -> dict[str, Any]:
        return {
            "start": self.start / SECOND,
            "duration": (self.end - self.start) / SECOND,
            "stamp": self.stamp / SECOND,
            "poses": self.poses,
            "peak": self.peak,
        }


class BurstFinder:
    """`found` holds the stretches so far. The last of them may still be growing."""

    def __init__(self, tolerance: float) -> None:
        self._tolerance = tolerance
        self.found: list[Burst] = []
        self._begun = Burst(0, 0, 0)
        self._state = 0.0, 0.0, 0, 0.0  # the sum, its peak, the poses, and their largest NEES

    def add(self, residuals: Residuals) -> None:
        residuals = residuals[residuals.dof > 0]
        with np.errstate(over="ignore"):
            nees = np.fmin(np.sum(residuals.whitened**2, axis=1), 1e100)
        size, dof = nees / self._tolerance**2, residuals.dof
        heavy = fdtrc(dof, _TAIL_DOF, size / dof * _TAIL_DOF / (_TAIL_DOF - 2))
        gains = -np.log(np.maximum(heavy, chdtrc(dof, size))) - _ALLOWANCE
        (total, best, poses, largest), times = self._state, residuals.times.tolist()
        begun, grown = self._begun, {}
        for row, (gain, value) in enumerate(zip(gains.tolist(), nees.tolist(), strict=True)):
            if total == 0:
                if gain <= 0:
                    continue
                begun = Burst(int(residuals.stamps[row]), times[row], times[row])
                best, poses, largest = _LEAST_SUM, 0, 0.0
            total, poses, largest = total + gain, poses + 1, max(largest, value)
            if total > best:
                best, grown[begun] = total, (times[row], poses, largest, total)
            elif total <= max(best - _SLACK, 0):
                total = 0.0
        self._state, self._begun = (total, best, poses, largest), begun
        for burst, (end, poses, largest, total) in grown.items():
            if self.found and self.found[-1].start == burst.start:
                self.found.pop()
            elif len(self.found) == _MOST_KEPT:
                self.found.remove(min(self.found, key=lambda old: old.surprise - old.poses))
            surprise, peak = total + _ALLOWANCE * poses, math.sqrt(largest)
            self.found.append(replace(burst, end=end, poses=poses, peak=peak, surprise=surprise))

    def restart(self) -> None:
        """End the stretch that is growing, as a new lap does."""
        self._state = 0.0, 0.0, 0, 0.0
