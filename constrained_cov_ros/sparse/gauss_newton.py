"""Sparse least squares under equality constraints, by Gauss-Newton steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.conditioner import STEP_TOLERANCE


@dataclass(frozen=True)
class Linearization:
    """Of: minimise |residual|^2 subject to constraint = 0."""

    residual: Floats  # whitened
    jacobian: sp.csr_matrix
    constraint: Floats
    constraint_jacobian: sp.csr_matrix

    @cached_property
    def information(self) -> sp.csr_matrix:
        return (self.jacobian.T @ self.jacobian).T.tocsr()

    @cached_property
    def gradient(self) -> Floats:
        return self.jacobian.T @ self.residual

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def violation(self) -> float:
        return float(np.abs(self.constraint).sum())


Point = TypeVar("Point")  # a vector, or anything that `retract` can move


@dataclass(frozen=True)
class Optimum(Generic[Point]):
    state: Point
    linearization: Linearization  # at `state`
    iterations: int
    converged: bool


def minimise(
    linearize: Callable[[Point], Linearization],
    state: Point,
    block_sizes: Ints,
    *,
    retract: Callable[[Any, Floats], Any] = np.add,
    conditioner: Conditioner | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-3,
) -> Optimum[Point]:
    """Stop after a step shorter than `tolerance` sigmas, or when no step helps any more."""
    conditioner = conditioner or Conditioner(warn=False)
    current, penalty = linearize(state), 0.0
    for iteration in range(1, max_iterations + 1):
        step = conditioner.condition_least_squares(
            current.jacobian,
            current.constraint_jacobian,
            block_sizes,
            current.residual,
            residual=current.constraint,
            tolerance=STEP_TOLERANCE,
        ).step
        squared_length = float(np.sum((current.jacobian @ step) ** 2))
        if squared_length < tolerance**2:
            state = retract(state, step)
            return Optimum(state, linearize(state), iteration, True)
        # The exact penalty function falls along the step if the penalty outweighs its cost.
        if current.violation > 0:
            predicted_rise = 2 * float(current.gradient @ step) + squared_length
            penalty = max(penalty / 2, 2 * predicted_rise / current.violation)
        merit = current.cost + penalty * current.violation
        for share in 0.5 ** np.arange(12):
            moved = retract(state, share * step)
            trial = linearize(moved)
            if trial.cost + penalty * trial.violation < merit:
                break
        else:
            return Optimum(state, current, iteration, squared_length < 1)
        state, current = moved, trial
    return Optimum(state, current, max_iterations, False)


def sparse_rows(blocks: Sequence[tuple[Ints, Floats]], columns: int) -> sp.csr_matrix:
    """Stack blocks of rows, each given as equally shaped arrays of columns and values."""
    lengths = np.concatenate([np.full(len(values), values.shape[1]) for _, values in blocks])
    indptr = np.concatenate([[0], np.cumsum(lengths)])
    indices = np.concatenate([np.broadcast_to(at, values.shape).ravel() for at, values in blocks])
    data = np.concatenate([values.ravel() for _, values in blocks])
    return sp.csr_matrix((data, indices, indptr), shape=(len(lengths), columns))
