"""The tables that a Posterior is made of, with a row for each variable."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, outer
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.table import Table

_CANCELLED = 3e-8  # twice the root of epsilon: a sigma below this share of its terms is round-off


@dataclass(frozen=True)
class Variables(Table):
    """The variables that have a geometry and a finite covariance."""

    numbers: Ints  # within their estimate
    owners: Ints  # which estimate of the batch holds each
    names: NDArray[np.object_]
    kinds: Ints
    stamps: Ints
    tracked: Bools  # compared with the true pose; the others may be landmarks
    unstated: Bools  # the axes that are estimated, but came with no variance


@dataclass(frozen=True)
class Twists(Table):
    """Velocities vx vy vz wx wy wz. An axis that is not estimated has no variance."""

    values: Floats
    covariances: Floats
    on_world: Bools  # whether they are on the world's axes, and not on the body's

    @classmethod
    def missing(cls, count: int) -> "Twists":
        nothing = np.broadcast_to(0.0, (count, 6, 6))
        return cls(nothing[:, 0], nothing, np.zeros(count, bool))


@dataclass(frozen=True)
class WorldMarginals(Table):
    """Variables on the six world axes."""

    poses: SE3
    covariances: Floats  # zero on the axes that are not estimated, and where unknown
    estimated: Bools
    kinds: Ints
    learnt: Floats | None = None  # covariances that a calibration puts in their place

    @property
    def sigmas(self) -> Floats:
        return np.sqrt(diagonals(self.covariances))

    def errors(self, truth: SE3) -> Floats:
        """Return truth minus estimate, in the chart of each one's kind."""
        errors = np.zeros((len(self), 6))
        for kind in set(self.kinds.tolist()):
            geometry, rows = GEOMETRY[Kind(kind)], np.flatnonzero(self.kinds == kind)
            errors[rows[:, None], geometry.axes] = geometry.world_error(
                self.poses[rows], truth[rows]
            )
        return errors

    def without_bound(self, axes: Bools) -> "WorldMarginals":
        """Return these variables with an infinite variance on the given axes."""
        infinite = axes[..., None] & np.eye(6, dtype=bool)
        return replace(self, covariances=np.where(infinite, np.inf, self.covariances))

    def calibrated(self, scales: Sequence[float], floors: Sequence[float]) -> "WorldMarginals":
        """Apply the calibration. An axis with no variance is fixed or unused, so has no floor."""
        if self.learnt is not None:
            has = diagonals(self.learnt) > 0
            covariances = np.where(outer(~has), self.covariances, self.learnt)
            own = WorldMarginals(self.poses, covariances, self.estimated | has, self.kinds)
            return own.calibrated(scales, floors)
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


def propagate(jacobians: Floats, covariances: Floats) -> Floats:
    """Return J C J' for each, with exact zeros where a variance cancels to round-off."""
    with np.errstate(over="ignore", invalid="ignore"):
        moved = jacobians @ covariances @ np.ascontiguousarray(jacobians.transpose(0, 2, 1))
        sigmas = np.sqrt(np.abs(diagonals(covariances)))
        noise = (_CANCELLED * np.einsum("nij,nj->ni", np.abs(jacobians), sigmas)) ** 2
    return np.where(outer(diagonals(moved) > noise), moved, 0.0)
