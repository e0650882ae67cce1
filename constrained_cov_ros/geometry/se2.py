"""Rigid motions in the plane. Leading axes count the poses, and broadcast as NumPy's do."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats


def wrap(angle: Floats) -> Floats:
    """Into [-pi, pi)."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def rotated(yaw: Floats | float, vectors: Floats) -> Floats:
    if np.ndim(yaw) == 0:  # several times faster for a single pose
        return vectors @ rotation_matrices(yaw).T
    cos, sin, x, y = np.cos(yaw), np.sin(yaw), vectors[..., 0], vectors[..., 1]
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def quarter_turned(vectors: Floats) -> Floats:
    """Anticlockwise. It is also how fast a vector moves per radian that it turns."""
    return vectors[..., ::-1] * [-1, 1]


def rotation_matrices(yaw: Floats | float) -> Floats:
    cos, sin = np.cos(yaw), np.sin(yaw)
    if cos.ndim == 0:
        return np.array([[cos, -sin], [sin, cos]])
    return np.stack([cos, -sin, sin, cos], axis=-1).reshape(*np.shape(yaw), 2, 2)


@dataclass(frozen=True)
class SE2:
    """The tangent is forward, left and yaw, as that of GTSAM's Pose2. Yaw is not wrapped."""

    xy_yaw: Floats

    @classmethod
    def of(cls, position: Floats, yaw: Floats) -> "SE2":
        return cls(np.concatenate([position, np.asarray(yaw)[..., None]], axis=-1))

    @classmethod
    def exp(cls, twists: Floats) -> "SE2":
        """The chord of an arc points half-way round the turn."""
        yaw = twists[..., 2]
        return cls.of(rotated(yaw / 2, twists[..., :2]) * _chord_per_arc(yaw), yaw)

    @property
    def position(self) -> Floats:
        return self.xy_yaw[..., :2]

    @property
    def yaw(self) -> Floats:
        return self.xy_yaw[..., 2]

    def __getitem__(self, index: Any) -> "SE2":
        return SE2(self.xy_yaw[index])

    def __matmul__(self, other: "SE2") -> "SE2":
        return SE2.of(self.apply(other.position), self.yaw + other.yaw)

    def inverse(self) -> "SE2":
        return SE2.of(rotated(-self.yaw, -self.position), -self.yaw)

    def apply(self, points: Floats) -> Floats:
        return self.position + rotated(self.yaw, points)

    def to(self, other: "SE2") -> "SE2":
        """`other` as seen from here: self.inverse() @ other, without losing digits far out."""
        return SE2.of(self.seen(other.position), other.yaw - self.yaw)

    def seen(self, points: Floats) -> Floats:
        """The inverse of `apply`."""
        return rotated(-self.yaw, points - self.position)

    def followed_by(self, moves: "SE2") -> "SE2":
        """This one pose, and then the pose after each move in turn."""
        yaw = self.yaw + np.cumsum(np.append(0, moves.yaw))
        legs = np.vstack([np.zeros(2), rotated(yaw[:-1], moves.position)])
        return SE2.of(self.position + np.cumsum(legs, axis=0), yaw)

    def log(self) -> Floats:
        yaw = wrap(self.yaw)
        return SE2.of(rotated(-yaw / 2, self.position) / _chord_per_arc(yaw), yaw).xy_yaw


def _chord_per_arc(yaw: Floats) -> Floats:
    return np.sinc(yaw / (2 * np.pi))[..., None]
