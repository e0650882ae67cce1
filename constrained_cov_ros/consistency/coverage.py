"""Counts the poses that should have been scored, and why some were not."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints

NO_TRUTH = "no truth at their time"
NO_COVARIANCE = "no covariance on an axis that truth measures"
OUT_OF_ORDER = "stamp out of order"
REJECTED = "rejected"


@dataclass
class Coverage:
    set_aside: Counter[str] = field(default_factory=Counter)  # poses, by cause
    _offered: int = 0  # poses that arrived and could be read
    _claimed: int = 0  # those, and rejected estimates, up to the last scored pose

    def unscored(self, rejected: int) -> int:
        """Poses since the last that was scored."""
        return max(self._offered + rejected - self._claimed, 0)

    def claim(self, offered: Ints, rejected: Ints, owners: Ints) -> Floats:
        """For each scored pose, how many it stands for: itself, and the unscored ones before it.

        `offered` has each estimate's new poses, and `rejected` the count up to it. `owners` are
        the estimates of the scored poses, rising.
        """
        totals = self._offered + np.cumsum(offered)
        self._offered = int(totals[-1])
        later_in_estimate = np.searchsorted(owners, owners, "right") - np.arange(len(owners)) - 1
        reached = np.maximum.accumulate(
            np.append(self._claimed, (totals + rejected)[owners] - later_in_estimate)
        )
        self._claimed = int(reached[-1])
        return np.diff(reached).astype(float)

    def note(self, cause: str, poses: int) -> None:
        """A negative number takes back poses whose truth has come after all."""
        if poses:
            self.set_aside[cause] += poses

    def causes(self, rejected: int) -> Counter[str]:
        return self.set_aside + Counter({REJECTED: rejected})
