"""Rigid motions in space. Leading axes count the poses, and broadcast as NumPy's do."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, taken
from constrained_cov_ros.geometry.se2 import SE2
from constrained_cov_ros.geometry.so3 import SO3, left_jacobian

AXES = ("x", "y", "z", "roll", "pitch", "yaw")
TWIST_AXES = ("vx", "vy", "vz", "wx", "wy", "wz")
PLANAR_AXES, OFF_PLANE_AXES = [0, 1, 5], [2, 3, 4]


@dataclass(frozen=True)
class SE3:
    """a_from_b @ b_from_c is a_from_c. The tangent is translation, then rotation."""

    xyz_xyzw: Floats

    @classmethod
    def of(cls, position: Floats, rotation: SO3) -> "SE3":
        return cls(np.concatenate([position, rotation.xyzw], axis=-1))

    @classmethod
    def identity(cls, *shape: int) -> "SE3":
        return cls.from_positions(np.zeros((*shape, 3)))

    @classmethod
    def exp(cls, twists: Floats) -> "SE3":
        turn = twists[..., 3:]
        return cls.of((left_jacobian(turn) @ twists[..., :3, None])[..., 0], SO3.exp(turn))

    @classmethod
    def from_positions(cls, positions: Floats) -> "SE3":
        """Of two or three coordinates."""
        values = np.zeros((*positions.shape[:-1], 7))
        values[..., : positions.shape[-1]], values[..., 6] = positions, 1
        return cls(values)

    @classmethod
    def from_planar(cls, xy_yaw: Floats) -> "SE3":
        values = np.zeros((*xy_yaw.shape[:-1], 7))
        values[..., :2], values[..., 3:] = xy_yaw[..., :2], SO3.about_z(xy_yaw[..., 2]).xyzw
        return cls(values)

    @classmethod
    def from_numbers(cls, values: Sequence[float] | Floats) -> "SE3":
        """One pose from nothing, x y yaw, x y z roll pitch yaw, or x y z qx qy qz qw."""
        numbers = np.array(values if len(values) else (0, 0, 0), dtype=float)
        if len(numbers) == 3:
            return cls.from_planar(numbers)
        rotation = SO3.from_rpy if len(numbers) == 6 else SO3.normalised
        return cls.of(numbers[:3], rotation(numbers[3:]))

    @property
    def position(self) -> Floats:
        return self.xyz_xyzw[..., :3]

    @property
    def rotation(self) -> SO3:
        return SO3(self.xyz_xyzw[..., 3:])

    def __len__(self) -> int:
        return len(self.xyz_xyzw)

    def __getitem__(self, index: Any) -> "SE3":
        return SE3(taken(self.xyz_xyzw, index))

    def __matmul__(self, other: "SE3") -> "SE3":
        return SE3.of(self.apply(other.position), self.rotation @ other.rotation)

    def inverse(self) -> "SE3":
        back = self.rotation.inverse()
        return SE3.of(back.apply(-self.position), back)

    def apply(self, points: Floats) -> Floats:
        return self.position + self.rotation.apply(points)

    def log(self) -> Floats:
        turn = self.rotation.log()
        shift = np.linalg.solve(left_jacobian(turn), self.position[..., None])[..., 0]
        return np.concatenate([shift, turn], axis=-1)

    def towards(self, other: "SE3", share: Floats) -> "SE3":
        """Straight in position, and along the shorter arc in rotation."""
        position = self.position + share[..., None] * (other.position - self.position)
        return SE3.of(position, self.rotation.towards(other.rotation, share))

    def moved(self, steps: Floats) -> "SE3":
        """Along and about the fixed axes, as ROS's covariances have it."""
        return SE3.of(self.position + steps[..., :3], SO3.exp(steps[..., 3:]) @ self.rotation)

    def step_to(self, other: "SE3") -> Floats:
        """The inverse of `moved`."""
        turn = (other.rotation @ self.rotation.inverse()).log()
        return np.concatenate([other.position - self.position, turn], axis=-1)

    def as_planar(self) -> SE2:
        return SE2.of(self.position[..., :2], self.rotation.yaw)

    def as_xyz_rpy(self) -> Floats:
        return np.concatenate([self.position, self.rotation.as_rpy()], axis=-1)
