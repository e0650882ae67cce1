"""What differs between poses in the plane and in space. Every array has one item per row.

A step moves a pose along the world axes, and turns it about them.
"""

from abc import ABC, abstractmethod

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import SO3, skew
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.geometry.se2 import quarter_turned, rotation_matrices


class Space(ABC):
    dimension: int
    pose_size: int  # coordinates of a step
    identity: tuple[float, ...]  # as a pose is stored
    pose_kind: Kind
    point_kind: Kind

    @abstractmethod
    def rotations(self, stored: Floats) -> Floats:
        """The rotation matrices of stored poses."""

    @abstractmethod
    def stored(self, positions: Floats, rotations: Floats) -> Floats:
        """Poses from their parts."""

    @abstractmethod
    def lever(self, vectors: Floats) -> Floats:
        """The Jacobians of vectors with respect to a turn."""

    @abstractmethod
    def rotation_error(self, mismatch: Floats, frame: Floats) -> tuple[Floats, Floats]:
        """Of mismatch = frame @ rotation, in radians, and its Jacobian for a turn of `rotation`."""


class _Plane(Space):
    dimension, pose_size, identity = 2, 3, (0.0, 0.0, 0.0)
    pose_kind, point_kind = Kind.POSE2_WORLD, Kind.POINT2

    def rotations(self, stored: Floats) -> Floats:
        return rotation_matrices(stored[:, 2])

    def stored(self, positions: Floats, rotations: Floats) -> Floats:
        return np.column_stack([positions, np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0])])

    def lever(self, vectors: Floats) -> Floats:
        return quarter_turned(vectors)[:, :, None]

    def rotation_error(self, mismatch: Floats, frame: Floats) -> tuple[Floats, Floats]:
        return np.arctan2(mismatch[:, 1, :1], mismatch[:, 0, :1]), np.ones((len(frame), 1, 1))


class _Volume(Space):
    dimension, pose_size, identity = 3, 6, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
    pose_kind, point_kind = Kind.POSE3_ROS, Kind.POINT3

    def rotations(self, stored: Floats) -> Floats:
        return SO3.normalised(stored[:, 3:]).as_matrix()

    def stored(self, positions: Floats, rotations: Floats) -> Floats:
        return np.column_stack([positions, _quaternions(rotations)])

    def lever(self, vectors: Floats) -> Floats:
        return -skew(vectors)

    def rotation_error(self, mismatch: Floats, frame: Floats) -> tuple[Floats, Floats]:
        """Twice the quaternion's vector part: g2o's error, scaled to radians."""
        vector, scalar = np.split(_quaternions(mismatch), [3], axis=1)
        return 2 * vector, (scalar[:, :, None] * np.eye(3) - skew(vector)) @ frame


def _quaternions(rotations: Floats) -> Floats:
    """With qw >= 0."""
    quaternions = SO3.from_matrix(rotations).xyzw
    return np.where(quaternions[:, 3:] < 0, -quaternions, quaternions)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return matrices.transpose(0, 2, 1)


SPACES: dict[int, Space] = {2: _Plane(), 3: _Volume()}
