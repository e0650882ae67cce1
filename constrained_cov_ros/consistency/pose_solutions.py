"""Plain poses with a covariance, as most estimators publish them, conditioned as arrays."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import EPSILON, Bools, Floats, Ints
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES
from constrained_cov_ros.posterior.marginals import Marginals, Variables, WorldMarginals
from constrained_cov_ros.posterior.plain_covariance import read_covariances, world_from_stated
from constrained_cov_ros.posterior.pose_constraints import Conditioned, PoseConstraints
from constrained_cov_ros.posterior.poses import FARTHEST, SHORTEST_QUATERNION, Poses
from constrained_cov_ros.posterior.whitening import restricted
from constrained_cov_ros.table import Table

_LEVEL = 1e-12  # z, qx and qy of a pose that is planar by construction


@dataclass(frozen=True)
class PoseSolutions(Table):
    """Each row is an estimate of one variable; see `Solved`."""

    stamps: Ints
    world: WorldMarginals
    conditioned: Conditioned
    stated: Bools  # the axes that came with a variance
    loose: Bools  # those that came marked as not estimated
    blank: Bools  # whether the covariance came as all zeros
    constraint_names: list[str]
    frame_id: str
    child_frame_id: str
    seconds: float  # for each

    @property
    def unknown_covariance(self) -> list[str]:
        reasons = (
            "",
            "the pose covariance marks every axis as unknown or not estimated",
            "the pose covariance is all zero, which means unknown",
        )
        return [reasons[code] for code in (~self.stated.any(axis=1) * (1 + self.blank)).tolist()]

    @property
    def relative_error(self) -> float:
        return EPSILON

    @property
    def warnings(self) -> list[str]:
        return []

    @property
    def variables(self) -> Variables:
        numbers = np.arange(len(self))
        return Variables(numbers, numbers, self.world.kinds, self.stamps, self.stamps >= 0)

    def names(self, numbers: Ints) -> list[str]:
        return [self.child_frame_id or "pose"] * len(numbers)

    def in_world(self, numbers: Ints) -> WorldMarginals:
        return self.world[numbers]

    def newest_poses(self) -> WorldMarginals:
        unused = ~self.stated & (self.stated | self.loose).any(axis=1, keepdims=True)
        # Off the plane, zeros mean a planar pose, and so does marking all three axes as unused.
        loose = self.loose[:, OFF_PLANE_AXES]
        spatial = self.stated[:, OFF_PLANE_AXES].any(axis=1) | (loose.any(1) & ~loose.all(1))
        unused[:, OFF_PLANE_AXES] &= np.reshape(spatial, (-1, 1))
        return replace(self.world, estimated=self.stated).without_bound(unused)

    def path(self, most: int) -> tuple[Ints, SE3]:
        return self.stamps[-1:], self.world.poses[-1:]

    def marginals(self, index: int) -> Marginals:
        kind, pose = Kind(self.world.kinds[index]), self.world.poses[index]
        root = self.conditioned.roots[index][GEOMETRY[kind].axes]
        lengths = np.linalg.norm(root, axis=1, keepdims=True)
        return Marginals(
            [self.child_frame_id or "pose"],
            np.array([kind]),
            np.array([len(root)]),
            self.stamps[[index]],
            pose.as_planar().xy_yaw if kind == Kind.POSE2_WORLD else pose.xyz_xyzw,
            (root @ root.T).ravel(),
            [],
            int(np.linalg.matrix_rank(root / np.where(lengths > 0, lengths, 1), 1e-6)),
            self.relative_error,
            self.seconds,
        )

    def joint(self, names: Sequence[str]) -> Floats:
        marginals = self.marginals(-1)
        if not names:
            raise ConstrainedCovError("names is empty")
        if unknown := [name for name in names if name not in marginals.names]:
            raise ConstrainedCovError(f"the estimate has no {listing('variable', unknown)}")
        block = marginals.covariances.reshape(marginals.sizes[0], -1)
        return np.tile(block, (len(names), len(names)))

    def relative(self, first: str, second: str) -> Floats:
        self.joint([first, second])  # there is only one variable, so this checks the names
        return np.zeros_like(self.joint([first]))


def solve_poses(
    poses: Poses, settings: MonitorSettings, constraints: PoseConstraints
) -> tuple[PoseSolutions, NDArray[np.object_]]:
    """The poses that can be used, and for every pose why it cannot; empty if it can."""
    started = time.perf_counter()
    faults = _pose_faults(poses)
    values = np.where((faults == "")[:, None], poses.xyz_xyzw, SE3.identity().xyz_xyzw)
    given = SE3.of(values[:, :3], SO3.normalised(values[:, 3:]))

    # robot_localization's two_d_mode holds z, roll and pitch at zero, with any variance.
    level = (np.abs(given.xyz_xyzw[:, 2:5]).max(axis=1) < _LEVEL) & (not poses.spatial)
    spare = level[:, None] & np.isin(range(6), OFF_PLANE_AXES)
    read = read_covariances(poses.covariances, settings.unused_variance, spare)
    roots = read.roots
    if settings.rotation_covariance != "world":
        whole = read.stated[:, 3:].all(axis=1)  # a lone yaw is the same in every convention
        turn = world_from_stated(given.rotation[whole], settings.rotation_covariance)
        roots[whole] = turn @ roots[whole]
    # A column that is zero in the root is free to carry an axis that is only loosely known.
    roots = roots + np.sqrt(read.loose * ~spare)[:, :, None] * np.eye(6)
    conditioned = constraints.condition(given, roots, read.stated)

    faults = np.where(faults == "", read.faults, faults)
    usable = faults == ""
    faults[usable & conditioned.contradictory] = (
        "contradictory constraints: no pose that the covariance allows satisfies them all"
    )
    faults[usable & conditioned.gimbal_locked] = (
        "angles cannot be constrained at a pitch of 90 degrees"
    )
    if len(moved := np.flatnonzero(conditioned.touched)):
        given.xyz_xyzw[moved] = given[moved].moved(conditioned.steps[moved]).xyz_xyzw
    roots = conditioned.roots
    covariances = restricted(roots @ roots.transpose(0, 2, 1), read.stated)
    # With no covariance at all, errors are still measured on every axis that the pose has.
    estimated = np.where(read.stated.any(axis=1, keepdims=True), read.stated, ~spare)
    marked = read.loose > 0
    estimated[marked[:, 3:].all(axis=1) & ~marked[:, :3].any(axis=1), 3:] = False  # a bare position
    kinds = np.where(level, Kind.POSE2_WORLD, Kind.POSE3_ROS)
    solutions = PoseSolutions(
        poses.stamps,
        WorldMarginals(given, covariances, estimated, kinds),
        conditioned,
        read.stated,
        read.loose > 0,
        np.count_nonzero(poses.covariances, axis=(1, 2)) == 0,
        constraints.names,
        poses.frame_id,
        poses.child_frame_id,
        (time.perf_counter() - started) / len(poses),
    )
    usable = faults == ""
    return solutions if usable.all() else solutions[usable], faults


def _pose_faults(poses: Poses) -> NDArray[np.object_]:
    sizes, faults = np.abs(poses.xyz_xyzw), np.full(len(poses), "", dtype=object)
    faults[sizes[:, :3].max(axis=1) > FARTHEST] = (
        f"pose is more than {FARTHEST:g} m from the origin"
    )
    faults[sizes[:, 3:].max(axis=1) < SHORTEST_QUATERNION] = "pose has a zero quaternion"
    faults[~np.isfinite(sizes).all(axis=1)] = "pose is not finite"
    return np.where(poses.faults == "", faults, poses.faults)
