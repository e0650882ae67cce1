"""The checked inputs of one conditioning problem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Floats, Ints, MatrixLike, finite_vector, integer_vector
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.information import Information
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.matrices import (
    Checked,
    RawCsr,
    checked,
    kernel_errors,
    without_view,
)

# Errors that plain doubles may leave. An information matrix has seldom more digits to give.
INFORMATION_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Problem:
    information: Information
    jacobian: Checked
    sizes: Ints
    residual: Floats
    limits: Limits
    tolerance: float  # a larger error is worth extended precision, if that would remove it
    cliques: tuple[Checked, Ints] | None = None  # runs of rows whose variables must share a front

    @classmethod
    def of(
        cls,
        information: Information,
        jacobian: MatrixLike | None,
        block_sizes: ArrayLike | None,
        residual: ArrayLike | None,
        limits: Limits,
        tolerance: float,
    ) -> "Problem":
        states, name = information.size, information.name
        if states == 0:
            raise ConstrainedCovError(f"{name} is empty")
        constraints = constraints_on(jacobian, name, states, limits)
        rows = constraints.csr.shape[0]
        values = np.zeros(rows) if residual is None else finite_vector("residual", residual, rows)
        sizes = variable_sizes(block_sizes, states, f"{name} has {states} states", limits)
        return cls(information, constraints, sizes, values, limits, tolerance)

    def __getstate__(self) -> dict[str, Any]:
        return without_view(self)

    @cached_property
    def view(self) -> _kernel.Information:
        information = self.information
        with kernel_errors():
            return _kernel.Information(
                information.matrix.view if information.matrix else None,
                information.root.view if information.root else None,
                self.sizes,
                information.gross_diagonal,
                self.limits.max_fill,
                self.limits.threads,
            )

    def selector(self, states: Ints) -> Checked:
        """The matrix that picks these states."""
        arrays = np.arange(len(states) + 1), states, np.ones(len(states))
        return checked(
            "indices", RawCsr((len(states), self.information.size), *arrays), self.limits
        )

    def row_groups(self, rows: Checked, sizes: Ints) -> _kernel.RowGroups:
        with kernel_errors():
            return _kernel.RowGroups(rows.view, sizes, self.view)


@dataclass(frozen=True)
class Posed:
    """A problem, where it was linearised, and the gradient of its cost there."""

    problem: Problem
    centre: Floats
    slope: Floats | None

    @classmethod
    def of(cls, problem: Problem, mean: ArrayLike | None, slope: Floats | None) -> "Posed":
        size = problem.information.size
        return cls(
            problem, np.zeros(size) if mean is None else finite_vector("mean", mean, size), slope
        )


def rows_on(name: str, matrix: MatrixLike, owner: str, states: int, limits: Limits) -> Checked:
    """A matrix that must have a column for each of the states of `owner`."""
    rows = checked(name, matrix, limits)
    if (columns := rows.raw.shape[1]) != states:
        raise ConstrainedCovError(f"{name} has {columns} columns, but {owner} has {states} states")
    return rows


def constraints_on(jacobian: MatrixLike | None, owner: str, states: int, limits: Limits) -> Checked:
    if jacobian is None or (isinstance(jacobian, list | tuple) and not jacobian):
        jacobian = RawCsr((0, states), np.zeros(1, np.int32), np.zeros(0, np.int32), np.zeros(0))
    return rows_on("jacobian", jacobian, owner, states, limits)


def variable_sizes(given: ArrayLike | None, states: int, whole: str, limits: Limits) -> Ints:
    sizes = partition("block_sizes", given, states, whole)
    limits.require("max_variable_size", sizes.max(initial=0), "the largest of block_sizes")
    return sizes


def partition(name: str, given: ArrayLike | None, total: int, whole: str) -> Ints:
    """Sizes that add up to `total`, from a list, one size for all, or None for ones."""
    if given is None:
        return np.ones(total, dtype=np.int32)
    if isinstance(given, int | np.integer):
        given = np.full(max(total // max(int(given), 1), min(total, 1)), given)
    sizes = integer_vector(name, given)
    if sizes.min(initial=1) < 1:
        raise ConstrainedCovError(f"{name} must be positive, but has {sizes.min()}")
    if (added := sizes.sum(dtype=float)) != total:
        raise ConstrainedCovError(f"{name} add up to {added:.0f}, but {whole}")
    return sizes.astype(np.int32)
