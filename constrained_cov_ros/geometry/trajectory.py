"""Poses in time."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.geometry.se3 import SE3


@dataclass(frozen=True)
class Brackets:
    """Where some times lie among rising stamps. At a stamp itself, before equals after."""

    before: Ints
    after: Ints
    share: Floats  # of the way from before to after
    gap: Ints  # between their stamps
    inside: Bools  # false past either end

    @classmethod
    def of(cls, known: Ints, stamps: Ints) -> "Brackets":
        """`known` is not empty."""
        after = np.minimum(np.searchsorted(known, stamps), len(known) - 1)
        before = np.where(known[after] == stamps, after, np.maximum(after - 1, 0))
        gap = known[after] - known[before]
        inside = (known[before] <= stamps) & (stamps <= known[after])
        share = np.where(inside, (stamps - known[before]) / np.maximum(gap, 1), 0)
        return cls(before, after, share, gap, inside)


@dataclass(frozen=True)
class Trajectory:
    stamps: Ints  # rising
    poses: SE3

    def at(self, stamps: Ints, max_gap: float) -> tuple[SE3, Bools]:
        """Poses at these times, and which are known: never past an end or across a longer gap.

        `max_gap` is in the unit of the stamps.
        """
        if len(self.stamps) == 0:
            return SE3.identity(len(stamps)), np.zeros(len(stamps), bool)
        where = Brackets.of(self.stamps, stamps)
        poses = self.poses[where.before].towards(self.poses[where.after], where.share)
        return poses, where.inside & (where.gap <= max_gap)
