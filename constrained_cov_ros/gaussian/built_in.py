"""Spheres, rotation matrices, and products of manifolds."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian.linalg import checked_vector
from constrained_cov_ros.gaussian.linear import LinearManifold, whole
from constrained_cov_ros.gaussian.manifold import Manifold


@dataclass(frozen=True)
class Sphere(Manifold):
    """|x| = radius. Sphere(2) is the unit circle, and Sphere(4) holds the unit quaternions."""

    ambient_dimension: int
    radius: float = 1.0

    def __post_init__(self) -> None:
        whole("ambient_dimension", self.ambient_dimension, 1)
        if checked_vector("radius", self.radius, 1)[0] <= 0:
            raise ConstrainedCovError(f"radius must be positive, not {self.radius}")

    def residual(self, point: Floats) -> Floats:
        return np.array([(point @ point - self.radius**2) / 2])

    def jacobian_at(self, point: Floats) -> Floats:
        return np.array([point])

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        return multipliers[0] * np.eye(len(point))

    def _project(self, point: Floats) -> Floats:
        length = np.hypot.reduce(point, initial=0.0)
        if length <= 1e-14 * self.radius:
            raise ConstrainedCovError(
                "the closest point is not unique: this is the centre of the circle or sphere"
            )
        return point / length * self.radius


@dataclass(frozen=True)
class Rotations(Manifold):
    """SO(size): R' R = I and det R = 1. A point is R.ravel(), row after row."""

    size: int = 3

    def __post_init__(self) -> None:
        object.__setattr__(self, "ambient_dimension", whole("size", self.size, 2) ** 2)

    def residual(self, point: Floats) -> Floats:
        matrix = point.reshape(self.size, self.size)
        return (matrix.T @ matrix - np.eye(self.size))[np.triu_indices(self.size)]

    def jacobian_at(self, point: Floats) -> Floats:
        half = np.einsum("ki,jl->ijkl", point.reshape(self.size, self.size), np.eye(self.size))
        rows = (half + half.swapaxes(0, 1))[np.triu_indices(self.size)]
        return rows.reshape(len(rows), -1)

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        weights = np.zeros((self.size, self.size))
        weights[np.triu_indices(self.size)] = multipliers
        return np.kron(np.eye(self.size), weights + weights.T)

    def _project(self, point: Floats) -> Floats:
        left, values, right = np.linalg.svd(point.reshape(self.size, self.size))
        sign = np.sign(np.linalg.det(left @ right))
        if values[-2] + sign * values[-1] <= 1e-14 * values[0]:
            raise ConstrainedCovError(
                "the closest rotation is not unique: the matrix is a reflection, or of too low rank"
            )
        left[:, -1] *= sign
        return (left @ right).ravel()


class ProductManifold(Manifold):
    """Points of each part, one after another. A number stands for that many free coordinates."""

    def __init__(self, *parts: Manifold | int) -> None:
        self.parts = [
            part
            if isinstance(part, Manifold)
            else LinearManifold(np.zeros((0, whole("a part that is no manifold", part, 1))))
            for part in parts
        ]
        sizes = [part.ambient_dimension or 0 for part in self.parts]
        if not sizes or not all(sizes):
            raise ConstrainedCovError("a product needs parts, each with an ambient_dimension")
        self._ends = np.cumsum(sizes)
        self.ambient_dimension = sum(sizes)
        self.tolerance = max(part.tolerance for part in self.parts)

    def residual(self, point: Floats) -> Floats:
        return np.concatenate([part.residual(piece) for part, piece in self._pieces(point)])

    def jacobian_at(self, point: Floats) -> Floats:
        return block_diag(*(part.jacobian_at(piece) for part, piece in self._pieces(point)))

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        blocks = []
        for part, piece in self._pieces(point):
            own, multipliers = np.split(multipliers, [len(part.residual(piece))])
            blocks.append(part.curvature(piece, own))
        return block_diag(*blocks)

    def _project(self, point: Floats) -> Floats:
        return np.concatenate([part.project(piece) for part, piece in self._pieces(point)])

    def _rough_projections(self, points: Floats, centre: Floats, whitener: Floats) -> Floats:
        shares = (np.hsplit(array, self._ends[:-1]) for array in (points, centre, whitener))
        pieces = zip(self.parts, *shares, strict=True)
        return np.hstack([part._rough_projections(*own) for part, *own in pieces])

    def _pieces(self, point: Floats) -> list[tuple[Manifold, Floats]]:
        return list(zip(self.parts, np.split(point, self._ends[:-1]), strict=True))
