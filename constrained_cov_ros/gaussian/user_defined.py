"""Manifolds given by a function: as its zeros, or as its image."""

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian.differences import DIFFERENCE_TOLERANCE
from constrained_cov_ros.gaussian.functions import CheckedFunction, UserFunction
from constrained_cov_ros.gaussian.linalg import checked_vector, lengths, solve_rows
from constrained_cov_ros.gaussian.linear import whole
from constrained_cov_ros.gaussian.manifold import Manifold
from constrained_cov_ros.gaussian.newton import closest_point, rough_closest_points
from constrained_cov_ros.gaussian.search import Candidate, Nearest, descend


class ImplicitManifold(Manifold):
    """f(x) = 0, for an f that gives a number or a vector. Constraints may be redundant.

    Without `jacobian`, finite differences are used. Projection is a local search from the point.
    `ambient_dimension` is needed only inside a ProductManifold.
    """

    def __init__(
        self,
        f: UserFunction,
        jacobian: UserFunction | None = None,
        *,
        ambient_dimension: int | None = None,
    ) -> None:
        self._f = CheckedFunction("f", f, jacobian)
        if ambient_dimension is not None:
            whole("ambient_dimension", ambient_dimension, 1)
        self.ambient_dimension = ambient_dimension
        if jacobian is None:
            self.tolerance = DIFFERENCE_TOLERANCE

    def residual(self, point: Floats) -> Floats:
        return self._f(point)

    def jacobian_at(self, point: Floats) -> Floats:
        return self._f.jacobian(point)

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        return self._f.hessian(point, multipliers)

    def _project(self, point: Floats) -> Floats:
        if self._f.has_jacobian and (closest := closest_point(self._f, point)) is not None:
            return closest
        search = Nearest(self, point, np.eye(len(point)), "closest-point projection")
        return search.solve(np.zeros(len(point))).point

    def _rough_projections(self, points: Floats, centre: Floats, whitener: Floats) -> Floats:
        closest, is_done = rough_closest_points(self._f, points, centre, whitener)
        if not is_done.all():
            closest[~is_done] = super()._rough_projections(points[~is_done], centre, whitener)
        return closest

    def _rough_curvatures(self, point: Floats, multipliers: Floats, reach: float) -> Floats:
        if not (self._f.has_jacobian and reach > 0):
            return super()._rough_curvatures(point, multipliers, reach)
        return self._f.rough_hessians(point, self._f.jacobian(point), multipliers, reach)


class ChartManifold(Manifold):
    """The points chart(u), for coordinates u.

    Args:
        chart: From coordinates to a point.
        guess: The coordinates at which a projection starts its local search, or a function that
            gives them for a point.
        jacobian: Of the chart; by default finite differences.
        ambient_dimension: Needed only inside a ProductManifold, when `guess` is a function.
    """

    tolerance = DIFFERENCE_TOLERANCE

    def __init__(
        self,
        chart: UserFunction,
        guess: ArrayLike | UserFunction,
        jacobian: UserFunction | None = None,
        *,
        ambient_dimension: int | None = None,
    ) -> None:
        self._chart, self._guess = CheckedFunction("chart", chart, jacobian), guess
        self.ambient_dimension = ambient_dimension
        if not callable(guess):
            self.ambient_dimension = len(self._chart(checked_vector("guess", guess)))

    def coordinates(self, point: ArrayLike) -> Floats:
        """Of the closest point."""
        target = self.checked("point", point)
        guess = self._guess(target) if callable(self._guess) else self._guess
        return descend(self._candidate(checked_vector("guess", guess), target), "projection").point

    def residual(self, point: Floats) -> Floats:
        """The offset from the closest point, along each normal there."""
        coordinates = self.coordinates(point)
        return self._local(coordinates)[1].T @ (point - self._chart(coordinates))

    def jacobian_at(self, point: Floats) -> Floats:
        return self._local(self.coordinates(point))[1].T

    def curvature(self, point: Floats, multipliers: Floats) -> Floats:
        """Only its part along the manifold, which is all that is ever used."""
        coordinates = self.coordinates(point)
        inverse, normals = self._local(coordinates)
        return -inverse.T @ self._chart.hessian(coordinates, normals @ multipliers) @ inverse

    def _project(self, point: Floats) -> Floats:
        return self._chart(self.coordinates(point))

    def _local(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The pseudo-inverse of the chart's Jacobian, and orthonormal normals."""
        tangents = self._chart.jacobian(coordinates).T
        inverse, normals = solve_rows(tangents, lengths(tangents), self.tolerance)
        if normals.shape[1] != len(normals) - len(coordinates):
            raise ConstrainedCovError(f"the chart is singular at coordinates {coordinates}")
        return inverse.T, normals

    def _candidate(self, coordinates: Floats, target: Floats) -> Candidate:
        offset = (
            checked_vector("the value of chart", self._chart(coordinates), len(target)) - target
        )
        tangents, scales, axes = np.linalg.svd(self._local(coordinates)[0].T, full_matrices=False)
        basis = axes.T * scales

        def hessian() -> Floats:
            curvature = self._chart.hessian(coordinates, offset)
            return np.eye(len(coordinates)) + basis.T @ curvature @ basis

        def moved(step: Floats) -> Candidate:
            return self._candidate(coordinates + basis @ step, target)

        return Candidate(coordinates, offset, basis, tangents.T @ offset, hessian, moved)
