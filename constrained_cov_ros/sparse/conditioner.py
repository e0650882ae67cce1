"""Entry points of the sparse engine."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import MatrixLike, finite_vector
from constrained_cov_ros.errors import (
    ConstrainedCovError,
    IndefiniteError,
    UnobservableError,
)
from constrained_cov_ros.sparse.contradictions import require_feasible
from constrained_cov_ros.sparse.diagnosis import (
    STIFF_REMOVAL,
    refusal_of,
    require_observable_if_semidefinite,
)
from constrained_cov_ros.sparse.growing.changes import Addend, Change, Grown
from constrained_cov_ros.sparse.growing.result import GrownResult
from constrained_cov_ros.sparse.growing.tracker import Factored, Tracker
from constrained_cov_ros.sparse.information import Information
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.mahalanobis import fresh_analyses
from constrained_cov_ros.sparse.precision import FULL_ACCURACY, factored
from constrained_cov_ros.sparse.problem import INFORMATION_TOLERANCE, Posed, Problem
from constrained_cov_ros.sparse.result import SparseResult

_LONGEST_STEP = 1e150  # its square must still be a number
_FEWEST_STATES_TO_COMPARE = 1000  # a smaller problem is factored in less time than that takes
# For estimators, which want speed: the estimate is on the safe side by a digit or more, so this
# leaves about six. A step needs fewer, as the next one corrects it.
COVARIANCE_TOLERANCE, STEP_TOLERANCE = 5e-6, 1e-3


class Conditioner:
    """Conditions one problem after another, and keeps what the next may share with the last.

    That is the analysis while the pattern lasts, and most of the factor while the problem grows.
    Threads may share one; their calls take turns. A pickle or a copy keeps the last problem.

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
        self._last: Grown | None = None
        self._sides = (False, False)  # of the diagonal, on which the last whole matrix has entries
        self._start()

    def _start(self) -> None:
        """Make all that a copy does not take over."""
        self._lock = threading.RLock()
        self._analyses, self._tracker = fresh_analyses(), Tracker()
        self._last_grown: GrownResult | None = None

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            own = "_lock", "_analyses", "_tracker", "_last_grown"
            return {name: value for name, value in vars(self).items() if name not in own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()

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
            matrix, jacobian, block_sizes, residual, self.limits, INFORMATION_TOLERANCE
        )
        slope = None if gradient is None else finite_vector("gradient", gradient, matrix.size)
        posed = Posed.of(problem, mean, slope)
        with self._lock:
            return self._as_grown(posed) or self._conditioned(posed)

    def update(
        self,
        information: MatrixLike,
        jacobian: MatrixLike | None = None,
        block_sizes: ArrayLike | None = None,
    ) -> SparseResult:
        """Adds to the last problem, and conditions the sum. If that is refused, nothing is added.

        Args:
            information: The change, at the new full size; symmetric or one triangle.
            jacobian: New rows of constraints, whose residuals are zero.
            block_sizes: Of the new variables, which come last. Their mean is zero.
        """
        with self._lock:
            if (last := self._last) is None:
                raise ConstrainedCovError("update adds to the last problem; call condition first")
            change = Change.of(information, jacobian, block_sizes, last.size, self.limits)
            if tree := self._tracker.advance(last, change):
                grown = last.plus(change, tree.addend, tree.epsilon)
                return self._kept(grown, self._from_tree(grown, tree))
            grown = last.plus(change, Addend.of(change), change.information.epsilon)
            try:
                return self._conditioned(grown.posed)
            except (IndefiniteError, UnobservableError) as error:
                if np.any(change.information.stored.csr.diagonal() < 0):
                    error.args = (f"{error}. If the problem should be sound: {STIFF_REMOVAL}",)
                raise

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
        with self._lock:
            return self._conditioned(Posed.of(problem, mean, slope))

    def _as_grown(self, posed: Posed) -> SparseResult | None:
        """If the problem is the last one with a few more terms."""
        last = self._last
        if last is None or last.addends or last.size < _FEWEST_STATES_TO_COMPARE:
            return None
        change = Change.between(last.base.problem, posed.problem)
        if not (change and (tree := self._tracker.advance(last, change))):
            return None
        # A change in one triangle is symmetric by itself, but not as a part of a whole matrix.
        if any(tree.sides) and tree.sides != self._sides:
            return None
        result = self._from_tree(grown := Grown.of(posed), tree)
        with np.errstate(all="ignore"):
            if not np.abs(result.step).max() <= _LONGEST_STEP:
                return None
        return self._kept(grown, result)

    def _from_tree(self, grown: Grown, tree: Factored) -> GrownResult:
        earlier = self._last_grown.all_marginals if self._last_grown else None
        return GrownResult(grown, tree, earlier, self._analyses, self.warn)

    def _kept(self, grown: Grown, result: GrownResult) -> GrownResult:
        self._last, self._last_grown = grown, result
        self._tracker.confirm()  # last, so that Ctrl-C between the two only drops the tree
        return result

    def _conditioned(self, posed: Posed) -> SparseResult:
        self._tracker.drop()
        self._last_grown = None
        problem, centre, slope = posed.problem, posed.centre, posed.slope
        size, matrix = problem.information.size, problem.information.matrix
        sides = matrix.sides if matrix else (False, False)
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
        result = SparseResult(system, centre, step, self._analyses, self.warn)
        self._last, self._sides = Grown.of(posed), sides
        return result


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
