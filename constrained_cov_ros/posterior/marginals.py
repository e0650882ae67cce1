"""What the pipeline and the outputs see of conditioned estimates, whichever form they came in."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, outer
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.table import Table

_CANCELLED = 3e-8  # twice the root of epsilon: a sigma below this share of its terms is round-off


@dataclass(frozen=True)
class Variables(Table):
    """Those that have a geometry and a finite covariance."""

    numbers: Ints  # rising
    owners: Ints  # which estimate of the batch holds each
    kinds: Ints
    stamps: Ints
    tracked: Bools  # compared with the true pose; the others may be landmarks


@dataclass(frozen=True)
class WorldMarginals(Table):
    """Variables on the six world axes."""

    poses: SE3
    covariances: Floats  # zero on the axes that are not estimated, and where unknown
    estimated: Bools
    kinds: Ints

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(diagonals(self.covariances))

    def errors(self, truth: SE3) -> Floats:
        """Truth minus estimate, in the chart of each one's kind."""
        errors = np.zeros((len(self), 6))
        for kind in set(self.kinds.tolist()):
            geometry, rows = GEOMETRY[Kind(kind)], np.flatnonzero(self.kinds == kind)
            errors[rows[:, None], geometry.axes] = geometry.world_error(
                self.poses[rows], truth[rows]
            )
        return errors

    def without_bound(self, axes: Bools) -> "WorldMarginals":
        """With an infinite variance on these axes."""
        infinite = axes[..., None] & np.eye(6, dtype=bool)
        return replace(self, covariances=np.where(infinite, np.inf, self.covariances))

    def calibrated(self, scales: Sequence[float], floors: Sequence[float]) -> "WorldMarginals":
        """An axis that has no variance gets no floor: it is fixed, or not estimated."""
        if not (scales or floors):
            return self
        scaled = self.covariances * outer(np.array(scales or [1.0] * 6))
        added = np.square(floors or [0.0] * 6) * (self.sigmas > 0)
        return replace(self, covariances=scaled + added[:, :, None] * np.eye(6))


@dataclass(frozen=True)
class Marginals:
    """One estimate's recovered variables in their own coordinates, as Covariances.msg has them."""

    names: list[str]
    kinds: Ints
    sizes: Ints
    stamps: Ints
    mean: Floats
    covariances: Floats
    unobservable: list[str]
    dof: int
    relative_error: float
    solve_seconds: float


class Solved(Protocol):
    """A batch of conditioned estimates: a Solution, Solutions, or PoseSolutions."""

    @property
    def frame_id(self) -> str: ...

    @property
    def child_frame_id(self) -> str: ...

    @property
    def stamps(self) -> Ints:
        """Of each estimate."""

    @property
    def unknown_covariance(self) -> list[str]:
        """For each estimate, why it says nothing of its uncertainty; empty if it does."""

    @property
    def warnings(self) -> list[str]: ...

    @property
    def seconds(self) -> float:
        """That one estimate took to condition."""

    @property
    def relative_error(self) -> float: ...

    @property
    def variables(self) -> Variables: ...

    def __len__(self) -> int: ...

    def __getitem__(self, estimates: slice) -> "Solved": ...

    def names(self, numbers: Ints) -> list[str]: ...

    def in_world(self, numbers: Ints) -> WorldMarginals:
        """Of some of `variables`, in rising order."""

    def newest_poses(self) -> WorldMarginals | None:
        """One for each estimate. Nothing is `estimated` where the covariance is unknown."""

    def path(self, most: int) -> tuple[Ints, SE3]:
        """Some poses of the last estimate, evenly spread, with their stamps."""

    def marginals(self, index: int) -> Marginals: ...

    def joint(self, names: Sequence[str]) -> Floats:
        """Of the last estimate, as `relative` is."""

    def relative(self, first: str, second: str) -> Floats: ...


def propagate(jacobians: Floats, covariances: Floats) -> Floats:
    """J C J' for each, with exact zeros where a variance cancels to round-off."""
    with np.errstate(over="ignore", invalid="ignore"):
        moved = jacobians @ covariances @ np.ascontiguousarray(jacobians.transpose(0, 2, 1))
        sigmas = np.sqrt(np.abs(diagonals(covariances)))
        noise = (_CANCELLED * np.einsum("nij,nj->ni", np.abs(jacobians), sigmas)) ** 2
    return np.where(outer(diagonals(moved) > noise), moved, 0.0)
