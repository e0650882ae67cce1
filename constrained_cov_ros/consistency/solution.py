"""An estimate together with its conditioned covariances."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.consistency import poses
from constrained_cov_ros.consistency.estimate import Estimate
from constrained_cov_ros.errors import ConstrainedCovError, UnobservableError
from constrained_cov_ros.geometry.kinds import GEOMETRY, Geometry, Kind
from constrained_cov_ros.sparse import Blocks, Conditioner, SparseResult


@dataclass(frozen=True)
class Placed:
    """Variables in world terms, one per row."""

    poses: Floats
    covariances: Floats  # 6 x 6 on the world axes, zero on those not estimated
    estimated: Bools  # which axes those are


@dataclass(frozen=True)
class Solution:
    estimate: Estimate
    result: SparseResult
    mean: Floats  # on the linearised constraints, stored like the estimate's
    recovered: Ints  # rising numbers of the variables that `blocks` holds
    blocks: Blocks
    seconds: float

    @property
    def warnings(self) -> list[str]:
        lost = self.result.unobservable
        return [f"unobservable: {self.estimate.describe(lost)}"] * bool(lost) + self.result.warnings

    def drawable(self) -> Ints:
        """The recovered variables that have a geometry and a finite covariance."""
        variables = self.recovered[self.estimate.kinds[self.recovered] != Kind.VECTOR]
        return variables[~np.isin(variables, self.result.unobservable)]

    def placed(self, variables: Ints) -> Placed:
        """`variables` are drawable, in rising order."""
        count = len(variables)
        placed = Placed(np.zeros((count, 7)), np.zeros((count, 6, 6)), np.zeros((count, 6), bool))
        for geometry, group in self.estimate.groups(variables):
            rows, axes = np.searchsorted(variables, group), np.array(geometry.axes)
            core = self.estimate.core(self.mean, geometry, group)
            own = self.blocks.corners(np.searchsorted(self.recovered, group), geometry.size)
            placed.poses[rows] = geometry.pose(core)
            world = propagate(geometry.world_from_own(core), own)
            placed.covariances[np.ix_(rows, axes, axes)] = world
            placed.estimated[rows[:, None], axes] = True
        if (unused := ~self.estimate.estimated_axes).any():
            placed.covariances[:, unused] = placed.covariances[:, :, unused] = 0
            placed.estimated[:, unused] = False
        if self.estimate.unknown_covariance:
            placed.covariances[:] = 0
        return placed

    def joint(self, names: Sequence[str]) -> Floats:
        """Of the named variables, each in its own coordinates."""
        if not names:
            raise ConstrainedCovError("names is empty")
        try:
            return self.result.joint(self.estimate.numbers(names))
        except UnobservableError as error:
            message = f"unobservable: {self.estimate.describe(error.variables)}"
            raise UnobservableError(error.variables, message) from None

    def relative(self, first: str, second: str) -> Floats:
        """The covariance of `second` as seen from `first`.

        From a pose, it is of position and then rotation, on that pose's axes. Otherwise it is of
        the difference.
        """
        joint, estimate = self.joint([first, second]), self.estimate
        a, b = estimate.numbers([first, second])
        base, target = (GEOMETRY.get(Kind(estimate.kinds[v])) for v in (a, b))
        if base and target and (base.has_rotation or base.axes != target.axes):
            jacobian = self._relative_jacobian(base, a, target, b)
        elif estimate.sizes[a] == estimate.sizes[b] and base is target:
            jacobian = np.kron([-1, 1], np.eye(estimate.sizes[a]))
        else:
            raise ConstrainedCovError(f"{first} and {second} are too unlike to have a difference")
        return propagate(jacobian[None], joint[None])[0]

    def _relative_jacobian(self, base: Geometry, a: int, target: Geometry, b: int) -> Floats:
        located, lifts = [], []
        for geometry, variable in ((base, a), (target, b)):
            core = self.estimate.core(self.mean, geometry, np.array([variable]))
            lift = np.zeros((6, self.estimate.sizes[variable]))
            lift[geometry.axes, : geometry.size] = geometry.world_from_own(core)[0]
            located.append(geometry.pose(core))
            lifts.append(lift)
        lever = np.eye(6)
        lever[:3, 3:] = -poses.skew(located[1][:, :3] - located[0][:, :3])[0]
        base_from_world = np.kron(np.eye(2), poses.rotation_of(located[0]).as_matrix()[0].T)
        spatial = bool({2, 3} & {*base.axes, *target.axes})
        axes = [0, 1, 2][: 2 + spatial] * target.has_position
        axes += ([3, 4, 5] if spatial else [5]) * target.has_rotation
        return (base_from_world @ np.hstack([-lever @ lifts[0], lifts[1]]))[axes]


def propagate(jacobians: Floats, covariances: Floats) -> Floats:
    """J C J' for each, with exact zeros where a variance cancels to round-off."""
    with np.errstate(over="ignore", invalid="ignore"):
        moved = jacobians @ covariances @ jacobians.transpose(0, 2, 1)
        sigmas = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
        noise = (3e-8 * np.einsum("nij,nj->ni", np.abs(jacobians), sigmas)) ** 2
    real = np.diagonal(moved, axis1=1, axis2=2) > noise
    return np.where(real[:, :, None] & real[:, None, :], moved, 0.0)


def solve(
    estimate: Estimate,
    conditioner: Conditioner | None = None,
    recover: str = "all",
    patterns: Sequence[str] = (),
) -> Solution:
    """Conditions the estimate, and recovers "all" variables, the "newest", or the "named"."""
    started = time.perf_counter()
    result = (conditioner or Conditioner()).condition(
        estimate.information,
        estimate.jacobian,
        estimate.sizes,
        residual=estimate.residual,
        curvature=estimate.curvature,
    )
    recovered: Ints
    if recover == "all":
        recovered, blocks = np.arange(len(estimate.kinds)), result.blocks()
    else:
        recovered = _chosen(estimate, patterns if recover == "named" else None)
        blocks = result.blocks(recovered)
    mean = estimate.moved(result.step)
    return Solution(estimate, result, mean, recovered, blocks, time.perf_counter() - started)


def _chosen(estimate: Estimate, patterns: Sequence[str] | None) -> Ints:
    if patterns is None:
        newest = estimate.newest_pose()
        if newest is None and len(track := estimate.track_variables):
            newest = int(track[np.argmax(estimate.stamps[track])])
        return np.array([len(estimate.kinds) - 1 if newest is None else newest])
    return np.flatnonzero(
        [any(fnmatchcase(name, pattern) for pattern in patterns) for name in estimate.names]
    )
