"""Plain poses with a covariance, as most estimators publish them, conditioned as arrays."""

import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import EPSILON, Bools, Floats, Ints, diagonals
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES
from constrained_cov_ros.posterior.error_model import ErrorModel, Growth
from constrained_cov_ros.posterior.marginals import Marginals, Twists, Variables, WorldMarginals
from constrained_cov_ros.posterior.plain_covariance import read_covariances, world_from_stated
from constrained_cov_ros.posterior.pose_constraints import Conditioned, PoseConstraints
from constrained_cov_ros.posterior.poses import FARTHEST, SHORTEST_QUATERNION, Poses
from constrained_cov_ros.posterior.whitening import restricted
from constrained_cov_ros.table import Table

_LEVEL = 1e-12  # z, qx and qy of a pose that is planar by construction
_HORIZONTAL = np.arange(6) < 2


@dataclass(frozen=True)
class PlainPoses(Table):
    """Each row is an estimate of one variable."""

    stamps: Ints
    world: WorldMarginals
    twists: Twists
    given: Poses  # as they came, but with their twists conditioned
    conditioned: Conditioned
    stated: Bools  # the axes that came with a variance
    loose: Bools  # those that came marked as not estimated
    blank: Bools  # whether the covariance came as all zeros
    constraint_names: list[str]
    frame_id: str
    child_frame_id: str
    seconds: float  # for each

    @property
    def _has_variance(self) -> Bools:
        learnt = self.world.learnt
        return self.stated if learnt is None else self.stated | (diagonals(learnt) > 0)

    def unknown_covariance(self) -> list[str]:
        reasons = (
            "",
            "the pose covariance marks every axis as unknown or not estimated",
            "the pose covariance is all zero, which means unknown",
        )
        return [
            reasons[code] for code in (~self._has_variance.any(axis=1) * (1 + self.blank)).tolist()
        ]

    def variables(self) -> Variables:
        count = len(self)
        return Variables(
            np.zeros(count, np.int64),
            np.arange(count),
            np.full(count, self.child_frame_id or "pose", dtype=object),
            self.world.kinds,
            self.stamps,
            self.stamps >= 0,
            self.world.estimated & ~self._has_variance,
        )

    def as_published(self) -> WorldMarginals:
        """Return the poses with an infinite variance on the axes that came without one."""
        unused = ~self.stated & (self.stated | self.loose).any(axis=1, keepdims=True)
        # Off the plane, zeros mean a planar pose, and so does marking all three axes as unused.
        loose = self.loose[:, OFF_PLANE_AXES]
        spatial = self.stated[:, OFF_PLANE_AXES].any(axis=1) | (loose.any(1) & ~loose.all(1))
        unused[:, OFF_PLANE_AXES] &= np.reshape(spatial, (-1, 1))
        return replace(self.world, estimated=self.stated).without_bound(unused)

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
            EPSILON,
            self.seconds,
        )


class PoseReader:
    """Reads one stream of plain poses, whose past tells a placeholder from a variance."""

    def __init__(
        self,
        constraints: PoseConstraints,
        unused_variance: float,
        rotation_covariance: str,
        model: ErrorModel | None = None,
    ) -> None:
        self._growth = Growth(model) if model and model.axes.any() else None
        self._constraints, self._unused_variance = constraints, unused_variance
        self._convention = rotation_covariance
        self._ever_stated: Bools = np.zeros(6, bool)
        self._first_place: Floats | None = None

    def read(self, poses: Poses) -> tuple[PlainPoses, NDArray[np.object_]]:
        """Return the poses that can be used, and for every pose why it cannot, or ""."""
        started = time.perf_counter()
        faults, poses = _pose_faults(poses), self._constraints.on_twists(poses)
        values = np.where((faults == "")[:, None], poses.xyz_xyzw, SE3.identity().xyz_xyzw)
        given = SE3.of(values[:, :3], SO3.normalised(values[:, 3:]))

        # robot_localization's two_d_mode holds z, roll and pitch at zero, with any variance.
        level = (np.abs(given.xyz_xyzw[:, 2:5]).max(axis=1) < _LEVEL) & (not poses.spatial)
        spare = level[:, None] & np.isin(range(6), OFF_PLANE_AXES)
        past = self._ever_stated, self._has_moved(poses.xyz_xyzw[:, :2])
        read = read_covariances(poses.covariances, self._unused_variance, spare, *past)
        self._ever_stated, roots = read.ever_stated[-1], read.roots
        if self._convention != "world":
            whole = read.stated[:, 3:].all(axis=1)  # A lone yaw is the same in every convention.
            roots[whole] = world_from_stated(given.rotation[whole], self._convention) @ roots[whole]
        # A column that is zero in the root is free to carry an axis that is only loosely known.
        roots = roots + np.sqrt(read.loose * ~spare)[:, :, None] * np.eye(6)
        conditioned = self._constraints.condition(given, roots, read.stated)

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
        roots, marked = conditioned.roots, read.loose > 0
        covariances = restricted(roots @ roots.transpose(0, 2, 1), read.stated)
        # Errors are measured whatever the covariance says, on all axes but the placeholders.
        known = read.stated | (read.ever_stated & ~spare)
        estimated = np.where(known.any(axis=1, keepdims=True), known | _HORIZONTAL, ~spare)
        is_bare_position = (marked & ~known)[:, 3:].all(axis=1) & ~marked[:, :3].any(axis=1)
        estimated[is_bare_position, 3:] = False
        kinds = np.where(level, Kind.POSE2_WORLD, Kind.POSE3_ROS)
        plain = PlainPoses(
            poses.stamps,
            WorldMarginals(given, covariances, estimated, kinds),
            self._twists(poses, spare),
            poses,
            conditioned,
            read.stated,
            marked,
            np.count_nonzero(poses.covariances, axis=(1, 2)) == 0,
            self._constraints.names,
            poses.frame_id,
            poses.child_frame_id,
            (time.perf_counter() - started) / len(poses),
        )
        usable = faults == ""
        return self._with_learnt(plain if usable.all() else plain[usable]), faults

    def _with_learnt(self, plain: PlainPoses) -> PlainPoses:
        if self._growth is None or len(plain) == 0:
            return plain
        learnt = self._growth.covariances(plain.stamps, plain.world.poses)
        learnt = restricted(learnt, plain.world.estimated & self._growth.axes)
        return replace(plain, world=replace(plain.world, learnt=learnt))

    def _has_moved(self, places: Floats) -> Bools:
        """Flag x and y where they differ from the stream's first pose."""
        if self._first_place is None:
            self._first_place = places[0].copy()
        return np.pad(places != self._first_place, ((0, 0), (0, 4)))

    def _twists(self, poses: Poses, spare: Bools) -> Twists:
        """Read the twists. An impossible one counts as missing, and costs the pose nothing."""
        values, covariances = poses.twists, poses.twist_covariances
        if values is None or covariances is None or not covariances.any():
            return Twists.missing(len(poses))
        read = read_covariances(covariances, self._unused_variance, spare)
        usable = (np.abs(values) < FARTHEST) & (read.faults == "")[:, None]
        return Twists(
            np.where(usable, values, 0),
            restricted(read.matrices, usable),
            np.zeros(len(poses), bool),
        )


def _pose_faults(poses: Poses) -> NDArray[np.object_]:
    sizes, faults = np.abs(poses.xyz_xyzw), np.full(len(poses), "", dtype=object)
    faults[sizes[:, :3].max(axis=1) > FARTHEST] = (
        f"pose is more than {FARTHEST:g} m from the origin"
    )
    faults[sizes[:, 3:].max(axis=1) < SHORTEST_QUATERNION] = "pose has a zero quaternion"
    faults[~np.isfinite(sizes).all(axis=1)] = "pose is not finite"
    return np.where(poses.faults == "", faults, poses.faults)
