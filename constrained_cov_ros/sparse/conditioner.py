"""Entry points of the sparse engine."""

from collections import defaultdict

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Floats, MatrixLike, finite_vector
from constrained_cov_ros.errors import (
    ConstrainedCovError,
    IndefiniteError,
)
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.contradictions import require_feasible
from constrained_cov_ros.sparse.diagnosis import refusal_of, require_observable_if_semidefinite
from constrained_cov_ros.sparse.information import Information
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.mahalanobis import Analyses
from constrained_cov_ros.sparse.precision import FULL_ACCURACY, factored
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.result import SparseResult

_LONGEST_STEP = 1e150  # its square must still be a number
# Errors that plain doubles may leave. An information matrix has seldom more digits to give.
_INFORMATION_TOLERANCE = 1e-9
# For estimators, which want speed: the estimate is on the safe side by a digit or more, so this
# leaves about six. A step needs fewer, as the next one corrects it.
COVARIANCE_TOLERANCE, STEP_TOLERANCE = 5e-6, 1e-3


class Conditioner:
    """Conditions one problem after another, and keeps its analysis while the pattern lasts.

    Args:
        limits: Bounds on the size of a problem.
        allow_unobservable: Give undetermined variables infinite variance instead of refusing.
        warn: Issue each of `result.warnings` as a ConstrainedCovWarning too.
    """

    def __init__(
        self, *, limits: Limits | None = None, allow_unobservable: bool = False, warn: bool = True
    ) -> None:
        self.limits = limits or Limits()
        self.allow_unobservable = allow_unobservable
        self.warn = warn
        self._analyses: Analyses = defaultdict(_kernel.Analysis)

    @property
    def analyses(self) -> int:
        """How many symbolic analyses its calls have needed."""
        return self._analyses["covariance"].count

    def condition(
        self,
        information: MatrixLike,
        jacobian: MatrixLike | None = None,
        block_sizes: ArrayLike | None = None,
        mean: ArrayLike | None = None,
        residual: ArrayLike | None = None,
        *,
        curvature: MatrixLike | None = None,
        gradient: ArrayLike | None = None,
    ) -> SparseResult:
        """Conditions N(mean, inv(information)) on jacobian @ (x - mean) + residual = 0.

        Args:
            information: n x n, symmetric or one triangle. It may be singular.
            jacobian: m x n, of the constraints f(x) = 0. Rows may be redundant.
            block_sizes: The size of each variable, or one size for all; by default 1.
            mean: Where the problem was linearised; by default zero.
            residual: f(mean); by default zero.
            curvature: The sum over constraints of multiplier times Hessian. It is added to the
                information, and may be indefinite.
            gradient: Of the cost at `mean`. With it, `result.step` is a Gauss-Newton step.
        """
        matrix = Information.of("information", information, self.limits)
        if curvature is not None:
            matrix = matrix.plus(curvature, self.limits)
        problem = Problem.of(
            matrix, jacobian, block_sizes, residual, self.limits, _INFORMATION_TOLERANCE
        )
        slope = None if gradient is None else finite_vector("gradient", gradient, matrix.size)
        return self._conditioned(problem, mean, slope)

    def condition_least_squares(
        self,
        whitened_jacobian: MatrixLike,
        jacobian: MatrixLike | None = None,
        block_sizes: ArrayLike | None = None,
        residuals: ArrayLike | None = None,
        *,
        mean: ArrayLike | None = None,
        residual: ArrayLike | None = None,
        curvature: MatrixLike | None = None,
        tolerance: float = FULL_ACCURACY,
    ) -> SparseResult:
        """As `condition` with the information J'J, but keeps the digits that forming it loses.

        Args:
            whitened_jacobian: J, of the whitened residuals r; the cost is |r + J step|^2.
            residuals: r. With them, `result.step` is a Gauss-Newton step.
            residual: Of the constraints, as in `condition`.
            tolerance: Plain doubles are used if their estimated error is below this, for they are
                several times faster.
        """
        if not (isinstance(tolerance, int | float | np.floating) and 0 <= tolerance < 1):
            raise ConstrainedCovError(f"tolerance must be from 0 to below 1, not {tolerance!r}")
        matrix = Information.of_root(whitened_jacobian, self.limits)
        assert matrix.root
        root, slope = matrix.root.csr, None
        if residuals is not None:
            slope = root.T @ finite_vector("residuals", residuals, root.shape[0])
        if curvature is not None:
            matrix = matrix.plus(curvature, self.limits)
        problem = Problem.of(matrix, jacobian, block_sizes, residual, self.limits, tolerance)
        return self._conditioned(problem, mean, slope)

    def _conditioned(
        self, problem: Problem, mean: ArrayLike | None, slope: Floats | None
    ) -> SparseResult:
        size = problem.information.size
        centre = np.zeros(size) if mean is None else finite_vector("mean", mean, size)
        try:
            system = factored(problem, self._analyses["covariance"])
        except IndefiniteError:
            require_observable_if_semidefinite(problem)
            raise
        if system.nullity and not self.allow_unobservable:
            raise refusal_of(system)
        with np.errstate(all="ignore"):
            step = finite_vector("the conditioned mean", system.step(slope), size)
            if np.abs(step).max() > _LONGEST_STEP:
                raise ConstrainedCovError(
                    f"the residual or gradient moves the mean by over {_LONGEST_STEP:g}"
                )
            require_feasible(system, step, centre)
        return SparseResult(system, centre, step, self._analyses, self.warn)


def condition_sparse(
    information: MatrixLike,
    jacobian: MatrixLike | None = None,
    block_sizes: ArrayLike | None = None,
    mean: ArrayLike | None = None,
    residual: ArrayLike | None = None,
    *,
    curvature: MatrixLike | None = None,
    gradient: ArrayLike | None = None,
    limits: Limits | None = None,
    allow_unobservable: bool = False,
) -> SparseResult:
    """`Conditioner.condition` for a single problem."""
    return Conditioner(limits=limits, allow_unobservable=allow_unobservable).condition(
        information, jacobian, block_sizes, mean, residual, curvature=curvature, gradient=gradient
    )


def condition_least_squares(
    whitened_jacobian: MatrixLike,
    jacobian: MatrixLike | None = None,
    block_sizes: ArrayLike | None = None,
    residuals: ArrayLike | None = None,
    *,
    mean: ArrayLike | None = None,
    residual: ArrayLike | None = None,
    curvature: MatrixLike | None = None,
    tolerance: float = FULL_ACCURACY,
    limits: Limits | None = None,
    allow_unobservable: bool = False,
) -> SparseResult:
    """`Conditioner.condition_least_squares` for a single problem."""
    conditioner = Conditioner(limits=limits, allow_unobservable=allow_unobservable)
    return conditioner.condition_least_squares(
        whitened_jacobian,
        jacobian,
        block_sizes,
        residuals,
        mean=mean,
        residual=residual,
        curvature=curvature,
        tolerance=tolerance,
    )
