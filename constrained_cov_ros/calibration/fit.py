"""A linear least-squares problem, and its fit under given weights.

With whitened Jacobian J and conditioned covariance S, the fit leaves the residuals P r, where
P = I - J S J' is a projection. The diagonal of P is each row's redundancy.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Bools, Floats, Ints, MatrixLike, finite_vector, offsets_of
from constrained_cov_ros.posterior.factors import scaled_rows
from constrained_cov_ros.sparse import Blocks, Conditioner

# Statistics need few digits, and plain doubles are several times faster than extended ones.
_ACCURACY = 1e-6
LEAST_REDUNDANCY = 10 * _ACCURACY  # less than this may be round-off


@dataclass(frozen=True)
class LinearProblem:
    """Minimise |residuals + rows @ step|^2 subject to jacobian @ step + residual = 0."""

    rows: sp.csr_matrix
    residuals: Floats
    factor_sizes: Ints
    jacobian: MatrixLike | None = None
    block_sizes: ArrayLike | None = None
    residual: ArrayLike | None = None

    @cached_property
    def first_rows(self) -> Ints:
        return offsets_of(self.factor_sizes)[:-1]

    @cached_property
    def used(self) -> Bools:
        """A row of zeros stands for an axis that is not measured."""
        return (np.asarray(abs(self.rows).sum(axis=1)).ravel() > 0) | (self.residuals != 0)


class Fit:
    """Of a problem whose rows are divided by `sigmas`, without the factors that are `left_out`.

    Attributes:
        rows: Divided by their sigmas, those left out too.
        errors: The residuals at the optimum, likewise.
        counted: The rows that take part.
    """

    def __init__(
        self, problem: LinearProblem, sigmas: Floats, left_out: Bools, conditioner: Conditioner
    ) -> None:
        self.problem, self.left_out = problem, left_out
        self.counted = problem.used & ~np.repeat(left_out, problem.factor_sizes)
        self.rows = scaled_rows(problem.rows, 1 / sigmas)
        residuals = finite_vector("residuals", problem.residuals / sigmas, len(sigmas))
        self.result = conditioner.condition_least_squares(
            scaled_rows(self.rows, self.counted),
            problem.jacobian,
            problem.block_sizes,
            residuals,
            residual=problem.residual,
            tolerance=_ACCURACY,
        )
        self.errors: Floats = residuals + self.rows @ self.result.step

    @cached_property
    def squares(self) -> Floats:
        """The squared length of each factor's errors."""
        return np.add.reduceat(self.errors**2, self.problem.first_rows)

    @cached_property
    def leverages(self) -> Blocks:
        return self.result.leverages(self.rows, self.problem.factor_sizes)

    @cached_property
    def redundancies(self) -> Floats:
        spare = 1 - self.leverages.flat[self.leverages.diagonal_entries()]
        return np.where(self.counted, np.maximum(spare, 0), 0)

    def projected(self, noises: Floats) -> Floats:
        """P times each row: the residuals that such noise would leave."""
        noises = noises * self.counted
        forces = (self.rows.T @ noises.T).T
        steps = np.column_stack([self.result.times_covariance(force) for force in forces])
        return noises - (self.rows @ steps).T * self.counted
