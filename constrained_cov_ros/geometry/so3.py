"""Rotations in space. Leading axes count the rotations, and broadcast as NumPy's do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from transforms3d.euler import euler2quat, quat2euler

from constrained_cov_ros.arrays import Floats

# Below this angle a closed form loses more digits than two terms of its series leave out.
_SMALL_ANGLE = 1e-2
_NEXT, _AFTER_NEXT = [1, 2, 0], [2, 0, 1]


def skew(vectors: Floats) -> Floats:
    """skew(a) @ b = cross(a, b)."""
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., _AFTER_NEXT, _NEXT] = vectors
    matrices[..., _NEXT, _AFTER_NEXT] = -vectors
    return matrices


def _cross(a: Floats, b: Floats) -> Floats:
    """Several times faster than np.cross on the few rows of a live batch."""
    return a[..., _NEXT] * b[..., _AFTER_NEXT] - a[..., _AFTER_NEXT] * b[..., _NEXT]


@dataclass(frozen=True)
class SO3:
    """Unit quaternions in ROS's order. The tangent is the rotation vector."""

    xyzw: Floats

    @classmethod
    def normalised(cls, xyzw: Floats) -> "SO3":
        scaled = xyzw / np.abs(xyzw).max(axis=-1, keepdims=True)  # so that no square overflows
        return cls(scaled / np.sqrt(np.sum(scaled**2, axis=-1, keepdims=True)))

    @classmethod
    def exp(cls, vectors: Floats) -> "SO3":
        half = np.linalg.norm(vectors, axis=-1, keepdims=True) / 2
        return cls(np.concatenate([vectors * np.sinc(half / np.pi) / 2, np.cos(half)], axis=-1))

    @classmethod
    def about_z(cls, yaw: Floats) -> "SO3":
        xyzw = np.zeros((*np.shape(yaw), 4))
        xyzw[..., 2], xyzw[..., 3] = np.sin(yaw / 2), np.cos(yaw / 2)
        return cls(xyzw)

    @classmethod
    def from_matrix(cls, matrices: Floats) -> "SO3":
        from scipy.spatial.transform import Rotation  # slow to import, and seldom needed

        flat = np.array(matrices).reshape(-1, 3, 3)
        # Older SciPy has no empty Rotation.
        xyzw = Rotation.from_matrix(flat).as_quat() if len(flat) else np.empty((0, 4))
        return cls(xyzw.reshape(*matrices.shape[:-2], 4))

    @classmethod
    def from_rpy(cls, angles: Floats) -> "SO3":
        """Roll, pitch and yaw, about the fixed x, y and z axes in that order."""
        wxyz = [euler2quat(*row) for row in angles.reshape(-1, 3).tolist()]
        return cls(np.roll(np.reshape(wxyz, (*angles.shape[:-1], 4)), -1, axis=-1))

    def __getitem__(self, index: Any) -> "SO3":
        return SO3(self.xyzw[index])

    def __matmul__(self, other: "SO3") -> "SO3":
        a, b = self.xyzw[..., :3], other.xyzw[..., :3]
        v, w = self.xyzw[..., 3:], other.xyzw[..., 3:]
        scalar = v * w - np.sum(a * b, axis=-1, keepdims=True)
        return SO3(np.concatenate([v * b + w * a + _cross(a, b), scalar], axis=-1))

    def inverse(self) -> "SO3":
        return SO3(self.xyzw * [-1, -1, -1, 1])

    def apply(self, vectors: Floats) -> Floats:
        axis = self.xyzw[..., :3]
        turned = 2 * _cross(axis, vectors)
        return vectors + self.xyzw[..., 3:] * turned + _cross(axis, turned)

    def log(self) -> Floats:
        """The shorter way round."""
        vector, scalar = self.xyzw[..., :3], self.xyzw[..., 3:]
        half = np.arctan2(np.linalg.norm(vector, axis=-1, keepdims=True), np.abs(scalar))
        return vector * np.copysign(2 / np.sinc(half / np.pi), scalar)

    def towards(self, other: "SO3", share: Floats) -> "SO3":
        """That share of the way along the shorter arc."""
        cosine = np.sum(self.xyzw * other.xyzw, axis=-1)
        turns = np.arccos(np.minimum(np.abs(cosine), 1)) / np.pi
        early = (1 - share) * np.sinc((1 - share) * turns)
        late = np.copysign(share * np.sinc(share * turns), cosine)
        return SO3.normalised(early[..., None] * self.xyzw + late[..., None] * other.xyzw)

    def as_matrix(self) -> Floats:
        cross = skew(self.xyzw[..., :3])
        return np.eye(3) + 2 * (self.xyzw[..., 3, None, None] * cross + cross @ cross)

    def as_rpy(self) -> Floats:
        wxyz = np.roll(self.xyzw, 1, axis=-1).reshape(-1, 4)
        return np.reshape([quat2euler(row) for row in wxyz.tolist()], (*self.xyzw.shape[:-1], 3))

    @property
    def yaw(self) -> Floats:
        """The heading of the turned x axis."""
        x, y, z, w = (self.xyzw[..., k] for k in range(4))
        return np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)

    def world_from_rpy(self) -> Floats:
        """Jacobians from small changes of roll, pitch and yaw to a turn about the fixed axes."""
        yaw = self.yaw
        jacobians = np.zeros((*yaw.shape, 3, 3))
        jacobians[..., 0] = self.apply(np.array([1.0, 0.0, 0.0]))
        jacobians[..., 0, 1], jacobians[..., 1, 1] = -np.sin(yaw), np.cos(yaw)
        jacobians[..., 2, 2] = 1
        return jacobians


def left_jacobian(vectors: Floats) -> Floats:
    """J with exp(v + d) = exp(J d) exp(v) for small d."""
    angle = np.linalg.norm(vectors, axis=-1)[..., None, None]
    wide = np.maximum(angle, _SMALL_ANGLE)
    second = np.where(angle < _SMALL_ANGLE, 1 / 6 - angle**2 / 120, (wide - np.sin(wide)) / wide**3)
    cross = skew(vectors)
    return np.eye(3) + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross + second * cross @ cross
