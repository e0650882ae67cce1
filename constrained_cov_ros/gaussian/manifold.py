"""What every manifold offers."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian.linalg import (
    RANK_TOLERANCE,
    checked_vector,
    lengths,
    solve_rows,
)

if TYPE_CHECKING:
    from constrained_cov_ros.gaussian.linear import LinearManifold


class Manifold(ABC):
    """The points x where residual(x) = 0.

    Points and tangent vectors are both in the coordinates of the surrounding space.
    """

    ambient_dimension: int | None  # None if points of any length are taken
    tolerance: float = RANK_TOLERANCE  # rows of the Jacobian that agree this well are dependent

    @abstractmethod
    def residual(self, point: Floats) -> Floats: ...

    @abstractmethod
    def jacobian_at(self, point: Floats) -> Floats:
        """Of the residual. Its rows may be redundant."""

    @abstractmethod
    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        """The sum of multiplier times Hessian over the residual's entries."""

    @abstractmethod
    def _project(self, point: Floats) -> Floats: ...

    def checked(self, name: str, point: ArrayLike) -> Floats:
        return checked_vector(name, point, self.ambient_dimension)

    def project(self, point: ArrayLike) -> Floats:
        """The closest point, in Euclidean distance. It is refused if there are several."""
        return self._project(self.checked("point", point))

    def tangent_basis(self, point: ArrayLike) -> Floats:
        """Orthonormal columns, at a point of the manifold."""
        return self._frame(self.checked("point", point))[1]

    def retract(self, point: ArrayLike, step: ArrayLike) -> Floats:
        """The closest point to point + step. On a sphere, this normalises."""
        start = self.checked("point", point)
        return self._project(start + checked_vector("step", step, len(start)))

    def inverse_retract(self, point: ArrayLike, other: ArrayLike) -> Floats:
        """The tangent vector at `point` that retracts to `other`."""
        start = self.checked("point", point)
        end = checked_vector("other", other, len(start))
        here, there = self.tangent_basis(start), self.tangent_basis(end)
        overlap = there.T @ here
        if here.shape == there.shape and np.all(np.linalg.svd(overlap)[1] > 1e-12):
            # start + step lies on the normal through end.
            step = here @ np.linalg.solve(overlap, there.T @ (end - start))
            miss = np.linalg.norm(self._project(start + step) - end)
            if miss <= 1e-6 * np.linalg.norm(end - start) + 1e-10 * np.linalg.norm(end) + 1e-14:
                return step
        raise ConstrainedCovError(
            f"no tangent vector at {start} retracts to {end}: it is too far, or off the manifold"
        )

    def bending(self, point: Floats, basis: Floats, normal: Floats) -> Floats:
        """K in the tangent `basis`: near point + normal, projection has slope inv(I + K)."""
        multipliers = self._frame(point)[0].T @ normal
        return basis.T @ self.curvature(point, multipliers) @ basis

    def tangent_plane(self, point: ArrayLike) -> "LinearManifold":
        """The linear manifold that touches this one at one of its points."""
        from constrained_cov_ros.gaussian.linear import TangentPlane  # a subclass

        return TangentPlane(self, self.checked("point", point))

    def _rough_projections(self, points: Floats, centre: Floats, whitener: Floats) -> Floats:
        """Project points of the tangent plane at `centre`.

        Each may be off by a few hundredths of its distance, both as it is and whitened.
        """
        return np.reshape([self._project(point) for point in points], points.shape)

    def _rough_curvatures(self, point: Floats, multipliers: Floats, reach: float) -> Floats:
        """Return `curvature` for each row, to a few digits, for use within `reach` of the point."""
        found = [self.curvature(point, row) for row in multipliers]
        return np.reshape(found, (len(multipliers), len(point), len(point)))

    def _frame(self, point: Floats) -> tuple[Floats, Floats]:
        jacobian = self.jacobian_at(point)
        return solve_rows(jacobian, lengths(jacobian), self.tolerance)
