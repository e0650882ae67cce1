"""A user's function and its derivatives, whose every answer is checked."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian.differences import hessian_from_jacobian, hessian_of, jacobian_of
from constrained_cov_ros.gaussian.linalg import checked_matrix, checked_vector

UserFunction = Callable[[Floats], ArrayLike]

# A forward difference over this share of a length keeps about four digits, even of a Jacobian in
# single precision. The step must also be well above the rounding of its coordinate.
_ROUGH_STEP, _LEAST_STEP = 1e-4, 1e-12


class CheckedFunction:
    """A function of one vector. Without `jacobian`, finite differences stand in for it."""

    def __init__(self, name: str, function: UserFunction, jacobian: UserFunction | None) -> None:
        if not callable(function) or not (jacobian is None or callable(jacobian)):
            raise ConstrainedCovError(f"{name} and its jacobian must be functions of one vector")
        self.name, self._function, self._jacobian = name, function, jacobian

    @property
    def has_jacobian(self) -> bool:
        return self._jacobian is not None

    def __call__(self, point: Floats, rows: int | None = None) -> Floats:
        return checked_vector(f"the value of {self.name}", self._call(self._function, point), rows)

    def jacobian(self, point: Floats, rows: int | None = None) -> Floats:
        if self._jacobian is None:
            return jacobian_of(self, point)
        shape, value = (rows or len(self(point)), len(point)), self._call(self._jacobian, point)
        if len(point) == 1:
            value = checked_vector("jacobian", value, shape[0])[:, None]
        return checked_matrix("jacobian", value, shape)

    def values(self, points: Floats, rows: int) -> Floats:
        """Evaluate it at each point. One call before must have shown the shape to be right."""
        found = _at_each(self._function, points, (rows,))
        return np.array([self(point, rows) for point in points]) if found is None else found

    def jacobians(self, points: Floats, rows: int) -> Floats:
        """Evaluate its Jacobian at each point, in the same way."""
        shape = rows, points.shape[1]
        found = _at_each(self._jacobian, points, shape) if self._jacobian else None
        return np.array([self.jacobian(at, rows) for at in points]) if found is None else found

    def hessian(self, point: Floats, weights: Floats) -> Floats:
        """Return the Hessian of weights @ function, to nearly all digits."""
        if self._jacobian is None:
            return hessian_of(self, point, weights)
        return hessian_from_jacobian(lambda at: self.jacobians(at, len(weights)), point, weights)

    def rough_hessians(
        self, point: Floats, jacobian: Floats, weights: Floats, reach: float
    ) -> Floats:
        """Return one for each row of `weights`, for use within `reach` of the point."""
        ahead = point + np.diag(np.maximum(_ROUGH_STEP * reach, _LEAST_STEP * np.abs(point)))
        changes = weights @ (self.jacobians(ahead, len(jacobian)) - jacobian)
        halves = changes.swapaxes(0, 1) / (2 * (ahead.diagonal() - point))[:, None]
        return halves + halves.swapaxes(1, 2)

    def _call(self, function: UserFunction, point: Floats) -> ArrayLike:
        try:
            return function(point.copy())
        except (IndexError, ValueError) as error:
            raise ConstrainedCovError(
                f"{self.name} or its jacobian failed on a vector of shape {point.shape}: {error}"
            ) from error


def _at_each(function: UserFunction, points: Floats, shape: tuple[int, ...]) -> Floats | None:
    """Check all answers at once. None means that they must be checked singly, to name the fault."""
    try:
        # Each answer is copied, as a function may fill the same array every time.
        answers = np.array([np.array(function(point)) for point in points.copy()])
        if answers.dtype.kind in "biuf" and np.isfinite(answers).all():
            return answers.reshape(len(points), *shape).astype(float, copy=False)
    except (IndexError, TypeError, ValueError):
        pass
    return None
