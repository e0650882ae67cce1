"""Whole estimates of one pose each, as a filter sends them, scored as one batch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.marginals import Marginals, Variables, WorldMarginals
from constrained_cov_ros.posterior.solution import Solution

NUMBERS_APART = 2**32  # between one estimate's variables and the next's


@dataclass(frozen=True)
class Solutions:
    """See `Solved`. Each part `has_one_pose`, and all are in the same frames."""

    parts: Sequence[Solution]

    @property
    def frame_id(self) -> str:
        return self.parts[-1].frame_id

    @property
    def child_frame_id(self) -> str:
        return self.parts[-1].child_frame_id

    @property
    def warnings(self) -> list[str]:
        return self.parts[-1].warnings

    @property
    def seconds(self) -> float:
        return self.parts[-1].seconds

    @property
    def relative_error(self) -> float:
        return self.parts[-1].relative_error

    @cached_property
    def stamps(self) -> Ints:
        return np.array([part.estimate.stamp for part in self.parts])

    @property
    def unknown_covariance(self) -> list[str]:
        return [part.estimate.unknown_covariance for part in self.parts]

    @cached_property
    def variables(self) -> Variables:
        own = [part.variables for part in self.parts]
        joined, owners = Variables.joined(own), np.repeat(np.arange(len(own)), list(map(len, own)))
        return replace(joined, numbers=joined.numbers + owners * NUMBERS_APART, owners=owners)

    def __len__(self) -> int:
        return len(self.parts)

    def __getitem__(self, estimates: slice) -> "Solutions":
        return Solutions(self.parts[estimates])

    def names(self, numbers: Ints) -> list[str]:
        places = (divmod(number, NUMBERS_APART) for number in numbers.tolist())
        return [self.parts[owner].estimate.names[own] for owner, own in places]

    @cached_property
    def all_in_world(self) -> WorldMarginals:
        return WorldMarginals.joined([part.all_in_world for part in self.parts])

    def in_world(self, numbers: Ints) -> WorldMarginals:
        return self.all_in_world[np.searchsorted(self.variables.numbers, numbers)]

    def newest_poses(self) -> WorldMarginals:
        newest = (part.newest_poses() for part in self.parts)
        return WorldMarginals.joined([pose for pose in newest if pose is not None])

    def path(self, most: int) -> tuple[Ints, SE3]:
        return self.parts[-1].path(most)

    def marginals(self, index: int) -> Marginals:
        return self.parts[index].marginals(0)

    def joint(self, names: Sequence[str]) -> Floats:
        return self.parts[-1].joint(names)

    def relative(self, first: str, second: str) -> Floats:
        return self.parts[-1].relative(first, second)
