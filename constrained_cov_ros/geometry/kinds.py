"""State kinds: how a mean is stored, and what the matrices' coordinates mean.

Every method takes many variables at once, one per row, without their lifted features.
World axes are ROS's: x, y, z, then rotations about the fixed x, y and z axes.
"""

from enum import IntEnum

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry.se2 import rotated, rotation_matrices, wrap
from constrained_cov_ros.geometry.se3 import SE3
from constrained_cov_ros.geometry.so3 import SO3, skew


class Kind(IntEnum):
    """The numbers are those of constrained_cov_msgs/Estimate."""

    VECTOR = 0
    POINT2 = 1
    POINT3 = 2
    POSE2_WORLD = 3
    POSE2_BODY = 4
    POSE2_COS_SIN = 5
    POSE3_GTSAM = 6
    POSE3_ROS = 7
    POSITION_QUATERNION = 8
    ROTATION2 = 9
    ROTATION3 = 10
    NAV_STATE = 11


class Geometry:
    """The base class is a point: its coordinates are the world axes themselves."""

    unit_part: slice | None = None  # stored numbers that must not all be zero

    def __init__(self, axes: tuple[int, ...], size: int = 0, stored: int = 0) -> None:
        self.axes = list(axes)  # the world axes that it estimates
        self.size = size or len(axes)
        self.stored = stored or self.size
        self.pose_size = self.size  # the coordinates after these are of its velocity
        self.has_position = 0 in axes
        self.has_rotation = 5 in axes

    def pose(self, mean: Floats) -> SE3:
        return SE3.from_positions(mean)

    def world_from_own(self, mean: Floats) -> Floats:
        """Jacobians from own coordinates to `axes`."""
        return np.tile(np.eye(self.size), (len(mean), 1, 1))

    def world_error(self, pose: SE3, truth: SE3) -> Floats:
        """Truth minus estimate along `axes`, in the chart in which the estimate is Gaussian."""
        if 3 in self.axes:
            return pose.step_to(truth)[:, self.axes]
        error = np.zeros((len(pose), 6))
        error[:, :3] = truth.position - pose.position
        error[:, 5] = wrap(truth.rotation.yaw - pose.rotation.yaw)
        return error[:, self.axes]

    def error(self, mean: Floats, truth: SE3) -> Floats:
        """The same in own coordinates."""
        world = self.world_error(self.pose(mean), truth)
        return np.einsum("nji,nj->ni", self.world_from_own(mean), world)

    def moved(self, mean: Floats, step: Floats) -> Floats:
        return mean + step


class _Pose2World(Geometry):
    def pose(self, mean: Floats) -> SE3:
        return SE3.from_planar(mean)


class _Pose2Body(_Pose2World):
    """A heading error swings the position along an arc, which the logarithm straightens."""

    def world_from_own(self, mean: Floats) -> Floats:
        jacobian = super().world_from_own(mean)
        jacobian[:, :2, :2] = rotation_matrices(mean[:, 2])
        return jacobian

    def world_error(self, pose: SE3, truth: SE3) -> Floats:
        planar = pose.as_planar()
        twist = (planar.inverse() @ truth.as_planar()).log()
        return np.column_stack([rotated(planar.yaw, twist[:, :2]), twist[:, 2]])

    def moved(self, mean: Floats, step: Floats) -> Floats:
        return mean + np.einsum("nij,nj->ni", self.world_from_own(mean), step)


class _Pose2CosSin(Geometry):
    unit_part = slice(2, 4)

    def pose(self, mean: Floats) -> SE3:
        return SE3.from_planar(np.column_stack([mean[:, :2], np.arctan2(mean[:, 3], mean[:, 2])]))

    def world_from_own(self, mean: Floats) -> Floats:
        jacobian = np.zeros((len(mean), 3, 4))
        jacobian[:, 0, 0] = jacobian[:, 1, 1] = 1
        jacobian[:, 2, 2:] = mean[:, [3, 2]] * [-1, 1] / np.sum(mean[:, 2:] ** 2, axis=1)[:, None]
        return jacobian

    def error(self, mean: Floats, truth: SE3) -> Floats:
        yaw = truth.rotation.yaw
        return np.column_stack([truth.position[:, :2], np.cos(yaw), np.sin(yaw)]) - mean


class _Rotation2(Geometry):
    def pose(self, mean: Floats) -> SE3:
        return SE3.from_planar(np.pad(mean, ((0, 0), (2, 0))))


class _Pose3Ros(Geometry):
    """Also the base of every kind whose stored mean ends in a quaternion."""

    unit_part = slice(-4, None)

    def pose(self, mean: Floats) -> SE3:
        return SE3.of(SE3.from_positions(mean[:, :-4]).position, SO3.normalised(mean[:, -4:]))

    def moved(self, mean: Floats, step: Floats) -> Floats:
        world = np.einsum("nij,nj->ni", self.world_from_own(mean), step)
        rotation = SO3.exp(world[:, -3:]) @ self.pose(mean).rotation
        return np.column_stack([mean[:, :-4] + world[:, :-3], rotation.xyzw])


class _Pose3Gtsam(_Pose3Ros):
    def world_from_own(self, mean: Floats) -> Floats:
        jacobian = np.zeros((len(mean), 6, 6))
        jacobian[:, :3, 3:] = jacobian[:, 3:, :3] = self.pose(mean).rotation.as_matrix()
        return jacobian

    def world_error(self, pose: SE3, truth: SE3) -> Floats:
        twist = (pose.inverse() @ truth).log()
        return np.hstack([pose.rotation.apply(twist[:, :3]), pose.rotation.apply(twist[:, 3:])])


class _NavState(_Pose3Ros):
    """GTSAM's: steps in rotation, position and velocity, each on the body's axes.

    It is stored as x y z, a quaternion, and the velocity on the world's axes.
    """

    unit_part = slice(3, 7)

    def __init__(self) -> None:
        super().__init__((0, 1, 2, 3, 4, 5), size=9, stored=10)
        self.pose_size = 6

    def pose(self, mean: Floats) -> SE3:
        return super().pose(mean[:, :7])

    def world_from_own(self, mean: Floats) -> Floats:
        jacobian = np.zeros((len(mean), 6, 9))
        jacobian[:, :3, 3:6] = jacobian[:, 3:, :3] = self.pose(mean).rotation.as_matrix()
        return jacobian

    def moved(self, mean: Floats, step: Floats) -> Floats:
        velocity = mean[:, 7:] + self.pose(mean).rotation.apply(step[:, 6:])
        return np.hstack([super().moved(mean[:, :7], step), velocity])


class _Rotation3(_Pose3Ros):
    def world_from_own(self, mean: Floats) -> Floats:
        return self.pose(mean).rotation.as_matrix()


class _PositionQuaternion(_Pose3Ros):
    def world_from_own(self, mean: Floats) -> Floats:
        quaternion = 2 * mean[:, 3:] / np.sum(mean[:, 3:] ** 2, axis=1)[:, None]
        jacobian = np.zeros((len(mean), 6, 7))
        jacobian[:, :3, :3] = np.eye(3)
        jacobian[:, 3:, 3:6] = quaternion[:, 3, None, None] * np.eye(3) + skew(quaternion[:, :3])
        jacobian[:, 3:, 6] = -quaternion[:, :3]
        return jacobian

    def error(self, mean: Floats, truth: SE3) -> Floats:
        aligned = truth.xyz_xyzw.copy()
        aligned[np.sum(aligned[:, 3:] * mean[:, 3:], axis=1) < 0, 3:] *= -1
        return aligned - mean

    def moved(self, mean: Floats, step: Floats) -> Floats:
        return mean + step


_PLANAR, _SPATIAL = (0, 1, 5), (0, 1, 2, 3, 4, 5)

# A plain vector has no geometry: all of it counts as features.
GEOMETRY: dict[Kind, Geometry] = {
    Kind.POINT2: Geometry((0, 1)),
    Kind.POINT3: Geometry((0, 1, 2)),
    Kind.POSE2_WORLD: _Pose2World(_PLANAR),
    Kind.POSE2_BODY: _Pose2Body(_PLANAR),
    Kind.POSE2_COS_SIN: _Pose2CosSin(_PLANAR, size=4),
    Kind.POSE3_GTSAM: _Pose3Gtsam(_SPATIAL, stored=7),
    Kind.POSE3_ROS: _Pose3Ros(_SPATIAL, stored=7),
    Kind.POSITION_QUATERNION: _PositionQuaternion(_SPATIAL, size=7),
    Kind.ROTATION2: _Rotation2((5,)),
    Kind.ROTATION3: _Rotation3((3, 4, 5), stored=4),
    Kind.NAV_STATE: _NavState(),
}


def _by_kind(attribute: str) -> np.ndarray:
    return np.array([getattr(GEOMETRY.get(kind), attribute, 0) for kind in Kind], dtype=np.int64)


CORE_SIZE = _by_kind("size")
EXTRA_STORED = _by_kind("stored") - CORE_SIZE
HAS_POSITION = _by_kind("has_position").astype(bool)
HAS_ROTATION = _by_kind("has_rotation").astype(bool)
