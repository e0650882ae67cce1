"""A batch of estimates with their covariances, whatever they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import EPSILON, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.marginals import Marginals, Twists, Variables, WorldMarginals
from constrained_cov_ros.posterior.plain_poses import PlainPoses
from constrained_cov_ros.posterior.solution import Solution
from constrained_cov_ros.posterior.velocities import twists_of

_FEW_VARIABLES = 100  # An estimate with more is worth scoring by itself.


@dataclass(frozen=True)
class Posterior:
    """What the monitor and the outputs see of conditioned estimates.

    Attributes:
        stamps: The time of each estimate.
        unknown_covariance: For each estimate, why it says nothing of its uncertainty, or "".
        variables, world, twists: A row for each variable that has a place, estimate by estimate.
        seconds: How long one estimate took to condition.
        solutions: The whole estimates, which also know the covariances between their variables.
        plain: In their place, the poses of an estimator that publishes only a covariance.
    """

    stamps: Ints
    unknown_covariance: list[str]
    variables: Variables
    world: WorldMarginals
    twists: Twists
    frame_id: str
    child_frame_id: str
    seconds: float
    solutions: tuple[Solution, ...] = ()
    plain: PlainPoses | None = None

    @classmethod
    def of_solution(cls, solution: Solution) -> "Posterior":
        estimate, variables = solution.estimate, solution.variables()
        return cls(
            np.array([estimate.stamp]),
            [estimate.unknown_covariance],
            variables,
            solution.in_world(variables.numbers),
            twists_of(solution, variables),
            estimate.frame_id,
            estimate.child_frame_id,
            solution.seconds,
            (solution,),
        )

    @classmethod
    def of_poses(cls, plain: PlainPoses) -> "Posterior":
        return cls(
            plain.stamps,
            plain.unknown_covariance(),
            plain.variables(),
            plain.world,
            plain.twists,
            plain.frame_id,
            plain.child_frame_id,
            plain.seconds,
            plain=plain,
        )

    @classmethod
    def joined(cls, parts: Sequence["Posterior"]) -> "Posterior":
        """Make one batch of whole estimates, each of which `can_follow` the first."""
        firsts = np.cumsum([0, *map(len, parts[:-1])])
        variables = Variables.joined([part.variables for part in parts])
        shifts = np.repeat(firsts, [len(part.variables) for part in parts])
        return replace(
            parts[-1],
            stamps=np.concatenate([part.stamps for part in parts]),
            unknown_covariance=[why for part in parts for why in part.unknown_covariance],
            variables=replace(variables, owners=variables.owners + shifts),
            world=WorldMarginals.joined([part.world for part in parts]),
            twists=Twists.joined([part.twists for part in parts]),
            solutions=tuple(solution for part in parts for solution in part.solutions),
        )

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, estimates: slice) -> "Posterior":
        start, stop, _ = estimates.indices(len(self))
        if stop - start == len(self):
            return self
        rows = slice(*np.searchsorted(self.variables.owners, [start, stop]).tolist())
        variables = self.variables[rows]
        return replace(
            self,
            stamps=self.stamps[estimates],
            unknown_covariance=self.unknown_covariance[estimates],
            variables=replace(variables, owners=variables.owners - start),
            world=self.world[rows],
            twists=self.twists[rows],
            solutions=self.solutions[estimates],
            plain=self.plain and self.plain[estimates],
        )

    @property
    def is_filter(self) -> bool:
        """Whether each estimate has one pose and little else, as a filter's has."""
        if not self.solutions:
            return True
        last, variables = self.solutions[-1], self.variables
        if len(last.recovered) > _FEW_VARIABLES:
            return False
        poses = variables.numbers[variables.tracked & (variables.owners == len(self) - 1)]
        return poses.tolist() == last.estimate.track_variables.tolist() and len(poses) == 1

    def can_follow(self, first: "Posterior") -> bool:
        """Say whether these estimates can be scored in one batch that begins with `first`."""
        is_alike = (self.frame_id, self.child_frame_id) == (first.frame_id, first.child_frame_id)
        return is_alike and bool(self.solutions) and self.is_filter

    @property
    def latest_stamps(self) -> Ints:
        """The time of each estimate's newest variable, which truth has to reach."""
        return np.array([one.estimate.stamps.max() for one in self.solutions] or self.stamps)

    @property
    def relative_error(self) -> float:
        return self.solutions[-1].result.relative_error if self.solutions else EPSILON

    @property
    def warnings(self) -> list[str]:
        return self.solutions[-1].warnings if self.solutions else []

    def newest_poses(self) -> WorldMarginals | None:
        """Return a pose for each estimate, with an infinite variance where it has none."""
        if self.plain:
            return self.plain.as_published()
        found = [pose for one in self.solutions if (pose := one.newest_pose()) is not None]
        return WorldMarginals.joined(found) if found else None

    def marginals(self, index: int) -> Marginals:
        return self.plain.marginals(index) if self.plain else self.solutions[index].marginals()

    def path(self, most: int) -> tuple[Ints, SE3]:
        """Return some poses of the last estimate, evenly spread, and their stamps."""
        if self.solutions:
            return self.solutions[-1].path(most)
        return self.stamps[-1:], self.world.poses[-1:]

    def joint(self, names: Sequence[str]) -> Floats:
        """Return the covariance of the named variables of the last estimate."""
        if self.solutions:
            return self.solutions[-1].joint(names)
        marginals = self.marginals(-1)
        if not names:
            raise ConstrainedCovError("names is empty")
        if unknown := [name for name in names if name not in marginals.names]:
            raise ConstrainedCovError(f"the estimate has no {listing('variable', unknown)}")
        block = marginals.covariances.reshape(marginals.sizes[0], -1)
        return np.tile(block, (len(names), len(names)))

    def relative(self, first: str, second: str) -> Floats:
        """Return the covariance of one variable of the last estimate as seen from another."""
        if self.solutions:
            return self.solutions[-1].relative(first, second)
        self.joint([first, second])  # There is only one variable, so this checks the names.
        return np.zeros_like(self.joint([first]))
