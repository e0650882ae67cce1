"""Accounts for every pose, axis by axis: it was scored, or set aside for a cause."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.geometry import AXES

SCORED = "scored"
NO_TRUTH = "no truth at their time"
NO_COVARIANCE = "no covariance on an axis that truth measures"
START_UP = "a first variance near zero, before anything was estimated"
OUT_OF_ORDER = "stamp out of order"
REPEATED = "the stamp of the pose before"
REJECTED = "rejected"
# These two are not held against the run.
COPY = "a copy of the pose before"
FITTING = "used to start the fit of truth's offsets"
# Nor are these, which are of single axes.
NOT_ESTIMATED = "not estimated"
NOT_MEASURED = "not measured by truth"
CONSTRAINED = "fixed by a constraint"


def _no_axes() -> Ints:
    return np.zeros(len(AXES), np.int64)


@dataclass
class Counts:
    """Every estimate that was sent ends in exactly one of these."""

    served: int = 0
    skipped: int = 0
    rejected: int = 0
    lost: int = 0


@dataclass
class Ledger:
    """How many poses, and how many of each axis, have met each fate."""

    poses: Counter[str] = field(default_factory=Counter)
    axes: dict[str, Ints] = field(default_factory=lambda: defaultdict(_no_axes))

    def note(self, fate: str, poses: int) -> None:
        """Count whole poses. A negative number takes back poses whose truth has come after all."""
        if poses:
            self.poses[fate] += poses
            self.axes[fate] += poses

    def note_compared(self, fates: dict[str, Bools]) -> Bools:
        """Count poses that have truth. An axis meets the first of the fates that it is flagged for.

        Returns which poses are scored, on some axis, and lack a variance on none.
        """
        left = np.ones_like(fates[SCORED])
        met = {}
        for fate, flags in fates.items():
            met[fate], left = flags & left, left & ~flags
            self.axes[fate] += met[fate].sum(axis=0)
        starting = met[START_UP].any(axis=1)
        is_scored = met[SCORED].any(axis=1) & ~met[NO_COVARIANCE].any(axis=1) & ~starting
        self.poses[SCORED] += int(is_scored.sum())
        self.poses[START_UP] += int(starting.sum())
        self.poses[NO_COVARIANCE] += int(np.sum(~is_scored & ~starting))
        return np.asarray(is_scored)

    @property
    def offered(self) -> int:
        return sum(count for fate, count in self.poses.items() if fate not in (COPY, FITTING))

    @property
    def coverage(self) -> float:
        return self.poses[SCORED] / max(self.offered, 1)

    @property
    def set_aside(self) -> Counter[str]:
        return Counter({fate: n for fate, n in self.poses.items() if fate != SCORED and n > 0})

    def by_axis(self) -> dict[str, Any]:
        return {
            axis: {fate: int(counts[k]) for fate, counts in sorted(self.axes.items()) if counts[k]}
            for k, axis in enumerate(AXES)
        }
