"""What differs between poses in the plane and in space. Every array has one item per row.

A step moves a pose along the world axes, and turns it about them.
"""

from abc import ABC, abstractmethod

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import SO3, skew
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.geometry.se2 import quarter_turned, rotation_matrices

_SERIES_ANGLE = 0.1  # rad; below it the closed forms lose more digits than their series do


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

    @abstractmethod
    def rotation_logarithm(self, mismatch: Floats, frame: Floats) -> tuple[Floats, Floats]:
        """The same, as angle times axis."""

    @abstractmethod
    def shift_logarithm(self, shift: Floats, turn: Floats) -> tuple[Floats, Floats]:
        """The position part of a pose's logarithm, and its Jacobian for `shift` and `turn`."""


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

    rotation_logarithm = rotation_error

    def shift_logarithm(self, shift: Floats, turn: Floats) -> tuple[Floats, Floats]:
        padded = np.pad(shift, ((0, 0), (0, 1))), np.pad(turn, ((0, 0), (2, 0)))
        logarithm, jacobian = SPACES[3].shift_logarithm(*padded)
        return logarithm[:, :2], jacobian[:, :2, [0, 1, 5]]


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

    def rotation_logarithm(self, mismatch: Floats, frame: Floats) -> tuple[Floats, Floats]:
        turn = SO3.from_matrix(mismatch).log()
        return turn, _inverse_left_jacobian(turn) @ frame

    def shift_logarithm(self, shift: Floats, turn: Floats) -> tuple[Floats, Floats]:
        inverse, (weight, slope) = _inverse_left_jacobian(turn), _second_order(turn)
        cross, lever = skew(turn), skew(shift)
        once = times(cross, shift)
        by_turn = lever / 2 - weight * (skew(once) + cross @ lever)
        by_turn += slope * times(cross, once)[:, :, None] * turn[:, None]
        return times(inverse, shift), np.concatenate([inverse, by_turn], axis=2)


def _inverse_left_jacobian(turns: Floats) -> Floats:
    """I - K / 2 + c K K, where K is the cross product with the turn."""
    cross = skew(turns)
    return np.eye(3) - cross / 2 + _second_order(turns)[0] * (cross @ cross)


def _second_order(turns: Floats) -> tuple[Floats, Floats]:
    """That c, and its derivative by the angle, over the angle."""
    squared = np.sum(turns**2, axis=1)[:, None, None]
    is_small = squared < _SERIES_ANGLE**2
    half = np.where(is_small, 1, np.sqrt(squared) / 2)
    ratio = half / np.tan(half)
    weight = (1 - ratio) / (2 * half) ** 2
    slope = (ratio**2 + ratio + half**2 - 2) / (2 * half) ** 4
    return (
        np.where(is_small, 1 / 12 + squared / 720 + squared**2 / 30240, weight),
        np.where(is_small, 1 / 360 + squared / 7560, slope),
    )


def _quaternions(rotations: Floats) -> Floats:
    """With qw >= 0."""
    quaternions = SO3.from_matrix(rotations).xyzw
    return np.where(quaternions[:, 3:] < 0, -quaternions, quaternions)


def times(matrices: Floats, vectors: Floats) -> Floats:
    return np.einsum("nij,nj->ni", matrices, vectors)


def transposed(matrices: Floats) -> Floats:
    return matrices.transpose(0, 2, 1)


SPACES: dict[int, Space] = {2: _Plane(), 3: _Volume()}
