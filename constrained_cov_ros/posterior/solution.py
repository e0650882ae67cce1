"""An estimate together with its conditioned covariances."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats, Ints, ranges, thinned
from constrained_cov_ros.errors import ConstrainedCovError, UnobservableError
from constrained_cov_ros.geometry import SE3, skew
from constrained_cov_ros.geometry.kinds import GEOMETRY, Geometry, Kind
from constrained_cov_ros.geometry.se3 import AXES, OFF_PLANE_AXES
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.marginals import Marginals, Variables, WorldMarginals, propagate
from constrained_cov_ros.posterior.whitening import whiten
from constrained_cov_ros.sparse import Blocks, Conditioner, Mahalanobis, SparseResult
from constrained_cov_ros.sparse.conditioner import COVARIANCE_TOLERANCE


@dataclass(frozen=True)
class Solution:
    """One whole estimate, conditioned on its constraints."""

    estimate: Estimate
    result: SparseResult
    mean: Floats  # on the linearised constraints, stored like the estimate's
    recovered: Ints  # rising numbers of the variables that `blocks` holds
    blocks: Blocks
    seconds: float

    @property
    def warnings(self) -> list[str]:
        lost = self.result.unobservable
        named = [self._undetermined(lost)] if lost else []
        return named + self.result.warnings + self.estimate.notes

    def _undetermined(self, variables: Sequence[int]) -> str:
        cause = "ill-conditioned" if self.result.ill_conditioned else "unobservable"
        return f"{cause}: {self.estimate.describe(variables)}"

    def variables(self) -> Variables:
        """Return the recovered variables that have a geometry and a finite covariance."""
        estimate = self.estimate
        numbers = self.recovered[estimate.kinds[self.recovered] != Kind.VECTOR]
        if lost := self.result.unobservable:
            numbers = numbers[~np.isin(numbers, lost)]
        stamps = estimate.stamps[numbers]
        is_tracked = np.bincount(estimate.track_variables, minlength=len(estimate.kinds)) > 0
        return Variables(
            numbers,
            np.zeros_like(numbers),
            np.array(estimate.names, dtype=object)[numbers],
            estimate.kinds[numbers],
            stamps,
            is_tracked[numbers] & (stamps >= 0),
            np.full((len(numbers), 6), bool(estimate.unknown_covariance)),
        )

    def poses(self, numbers: Ints) -> SE3:
        """Return the poses of any variables that have a geometry."""
        values = np.empty((len(self.estimate.kinds), 7))
        for geometry, group in self.estimate.groups(numbers):
            values[group] = geometry.pose(self.estimate.core(self.mean, geometry, group)).xyz_xyzw
        return SE3(values[numbers])

    def in_world(self, numbers: Ints) -> WorldMarginals:
        """Put some of `variables`, given by their rising numbers, on the six world axes."""
        count = len(numbers)
        covariances, estimated = np.zeros((count, 6, 6)), np.zeros((count, 6), bool)
        poses = np.empty((count, 7))
        for geometry, group in self.estimate.groups(numbers):
            rows, axes = np.searchsorted(numbers, group), np.array(geometry.axes)
            core = self.estimate.core(self.mean, geometry, group)
            own = self.blocks.corners(np.searchsorted(self.recovered, group), geometry.size)
            moved = propagate(geometry.world_from_own(core), own)
            covariances[rows[:, None, None], axes[:, None], axes] = moved
            estimated[rows[:, None], axes], poses[rows] = True, geometry.pose(core).xyz_xyzw
        if (unused := ~self.estimate.estimated_axes).any():
            covariances[:, unused] = covariances[:, :, unused] = 0
            estimated[:, unused] = False
        if self.estimate.unknown_covariance:
            covariances[:] = 0
        return WorldMarginals(SE3(poses), covariances, estimated, self.estimate.kinds[numbers])

    def path(self, most: int) -> tuple[Ints, SE3]:
        estimate, numbers = self.estimate, self.estimate.pose_variables
        numbers = numbers[np.argsort(estimate.stamps[numbers], kind="stable")]
        numbers = numbers[thinned(len(numbers), most)]
        stamps = estimate.stamps[numbers]
        return np.where(stamps < 0, estimate.stamp, stamps), self.poses(numbers)

    def marginals(self) -> Marginals:
        estimate, chosen, result = self.estimate, self.recovered, self.result
        stored = ranges(estimate.mean_offsets[chosen], np.diff(estimate.mean_offsets)[chosen])
        return Marginals(
            list(map(estimate.names.__getitem__, chosen.tolist())),
            estimate.kinds[chosen],
            estimate.sizes[chosen],
            estimate.stamps[chosen],
            self.mean[stored],
            self.blocks.flat,
            [estimate.names[variable] for variable in result.unobservable],
            result.dof,
            result.relative_error,
            self.seconds,
        )

    def newest_pose(self) -> WorldMarginals | None:
        newest = self.estimate.newest_pose()
        if newest is None or newest not in self.recovered:
            return None
        chosen = np.array([newest])
        estimate, kinds = self.estimate, self.estimate.kinds[chosen]
        own_axes = np.bincount(GEOMETRY[Kind(kinds[0])].axes, minlength=6) > 0
        if estimate.unknown_covariance or newest in self.result.unobservable:
            blank = WorldMarginals(
                self.poses(chosen), np.zeros((1, 6, 6)), np.zeros((1, 6), bool), kinds
            )
            return blank if estimate.unknown_covariance else blank.without_bound(own_axes)
        unused = own_axes & ~estimate.estimated_axes
        if unused[OFF_PLANE_AXES].all():
            unused[OFF_PLANE_AXES] = False
        return self.in_world(chosen).without_bound(unused)

    def distance(self, numbers: Ints, truth: SE3, measured: Bools) -> Mahalanobis:
        """Return the distance of these variables together from truth, on the `measured` axes."""
        estimate = self.estimate
        errors, entries = [], []
        for geometry, group in estimate.groups(numbers):
            rows = np.searchsorted(numbers, group)
            core = estimate.core(self.mean, geometry, group)
            missing = ~(measured[rows] & estimate.estimated_axes)[:, geometry.axes]
            known = np.ones((len(group), geometry.size), bool)
            if missing.any():
                known = ~np.any(geometry.world_from_own(core) * missing[:, :, None], axis=1)
            known[:, geometry.pose_size :] = False  # A true pose says nothing of a velocity.
            errors.append(geometry.error(core, truth[rows])[known])
            entries.append((estimate.offsets[group, None] + np.arange(geometry.size))[known])
        error, states = np.concatenate(errors), np.concatenate(entries)
        if len(numbers) != 1 or not 0 < len(states) <= len(AXES):
            return self.result.mahalanobis(error, states)
        # One variable's covariance is at hand, and saves two factorisations.
        own = states - estimate.offsets[numbers[0]]
        block = self.blocks[np.searchsorted(self.recovered, numbers[0])][own][:, own]
        whitened = whiten(error[None], block[None])
        return Mahalanobis.of(whitened.nees[0], int(whitened.rank[0]), float(whitened.outside[0]))

    def joint(self, names: Sequence[str]) -> Floats:
        """Return the covariance of the named variables, each in its own coordinates."""
        if not names:
            raise ConstrainedCovError("names is empty")
        try:
            return self.result.joint(self.estimate.numbers(names))
        except UnobservableError as error:
            raise UnobservableError(error.variables, self._undetermined(error.variables)) from None

    def relative(self, first: str, second: str) -> Floats:
        """Return the covariance of `second` as seen from `first`.

        From a pose, it is of position and then rotation, on that pose's axes. Otherwise it is of
        the difference. It needs no prior, if the measurements tie the two together.
        """
        estimate = self.estimate
        a, b = estimate.numbers([first, second])
        if estimate.parts[a] != estimate.parts[b]:
            raise ConstrainedCovError(f"{first} and {second} are in parts that no edge joins")
        base, target = (GEOMETRY.get(Kind(estimate.kinds[v])) for v in (a, b))
        if base and target and (base.has_rotation or base.axes != target.axes):
            jacobian = self._relative_jacobian(base, a, target, b)
        elif estimate.sizes[a] == estimate.sizes[b] and base is target:
            jacobian = np.kron([-1, 1], np.eye(estimate.sizes[a]))
        else:
            raise ConstrainedCovError(f"{first} and {second} are too unlike to have a difference")
        pair = np.array([a, b])
        states = ranges(estimate.offsets[pair], estimate.sizes[pair])
        arrays = np.ones(len(states)), states, np.arange(len(states) + 1)
        selector = sp.csr_matrix(arrays, shape=(len(states), estimate.offsets[-1]))
        covariance = self.result.covariance_of(sp.csr_matrix(jacobian) @ selector)
        if np.isinf(covariance).any():
            lost = [int(variable) for variable in np.intersect1d(pair, self.result.unobservable)]
            message = f"{self._undetermined(lost)}, and so is {second} as seen from {first}"
            raise UnobservableError(lost, message)
        return covariance

    def _relative_jacobian(self, base: Geometry, a: int, target: Geometry, b: int) -> Floats:
        # A free gauge drops out exactly only where the matrices were linearised.
        mean = self.estimate.mean if self.result.unobservable else self.mean
        located, lifts = [], []
        for geometry, variable in ((base, a), (target, b)):
            core = self.estimate.core(mean, geometry, np.array([variable]))
            lift = np.zeros((6, self.estimate.sizes[variable]))
            lift[geometry.axes, : geometry.size] = geometry.world_from_own(core)[0]
            located.append(geometry.pose(core))
            lifts.append(lift)
        lever = np.eye(6)
        lever[:3, 3:] = -skew(located[1].position - located[0].position)[0]
        base_from_world = np.kron(np.eye(2), located[0].rotation.as_matrix()[0].T)
        spatial = bool({2, 3} & {*base.axes, *target.axes})
        axes = [0, 1, 2][: 2 + spatial] * target.has_position
        axes += ([3, 4, 5] if spatial else [5]) * target.has_rotation
        return (base_from_world @ np.hstack([-lever @ lifts[0], lifts[1]]))[axes]


def solve(
    estimate: Estimate,
    conditioner: Conditioner | None = None,
    recover: str = "all",
    patterns: Sequence[str] = (),
) -> Solution:
    """Condition the estimate, and recover "all" variables, the "newest", or the "named"."""
    started = time.perf_counter()
    conditioner = conditioner or Conditioner()
    constraints = estimate.jacobian, estimate.sizes
    options = {"residual": estimate.residual, "curvature": estimate.curvature}
    if estimate.factors:
        result = conditioner.condition_least_squares(
            estimate.factors.whitened_jacobian,
            *constraints,
            **options,
            tolerance=COVARIANCE_TOLERANCE,
        )
    else:
        result = conditioner.condition(estimate.information, *constraints, **options)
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
