"""What conditioning returns."""

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import (
    Floats,
    Ints,
    MatrixLike,
    finite_vector,
    index_vector,
    offsets_of,
    ranges,
)
from constrained_cov_ros.errors import (
    ConstrainedCovError,
    ConstrainedCovWarning,
    LimitError,
    UnobservableError,
)
from constrained_cov_ros.sparse import covariances
from constrained_cov_ros.sparse.blocks import Blocks
from constrained_cov_ros.sparse.covariances import Reading
from constrained_cov_ros.sparse.diagnosis import is_ill_conditioned, warnings_of
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.mahalanobis import Analyses, Mahalanobis, mahalanobis
from constrained_cov_ros.sparse.matrices import Checked
from constrained_cov_ros.sparse.precision import barred, rescaled
from constrained_cov_ros.sparse.problem import partition, rows_on
from constrained_cov_ros.sparse.second_opinion import SecondOpinion
from constrained_cov_ros.sparse.system import System


class SparseResult:
    """The conditioned Gaussian. It holds its own copy of the inputs, and hands out copies.

    A pickle or a deep copy holds those inputs and no factor, so loading it factors them again.

    Attributes:
        mean: The given mean (zero if none) plus `step`.
        step: The move onto the linearised constraints.
        dof: The rank of the covariance.
        unobservable: Numbers of the variables with infinite variance, where those are allowed.
        ill_conditioned: Whether that is for want of digits in the information matrix.
        relative_error: An estimate of the error of each entry of the covariance, against the
            product of its two sigmas. If a variance that is asked for turns out to have cancelled
            beyond repair, this rises, with a warning.
        extended: Whether plain doubles were short of digits, so that it has 32.
        warnings: What deserves a look, in words.
    """

    def __init__(
        self, system: System, mean: Floats, step: Floats, analyses: Analyses, warn: bool
    ) -> None:
        self._start(system.problem.limits, analyses, warn)
        self._system, self._problem = system, system.problem
        self.block_sizes: Ints = system.problem.sizes.astype(np.int64)
        self.offsets = offsets_of(self.block_sizes)
        self.step = step
        self.mean = mean + step
        self.dof = system.dof
        self.unobservable: list[int] = system.unobservable.tolist()
        self.extended = system.extended
        self.ill_conditioned = is_ill_conditioned(system)
        self._report(system)

    def _start(self, limits: Limits, analyses: Analyses, warn: bool) -> None:
        self._limits, self._analyses, self._warn = limits, analyses, warn
        self._refined: System | None = None
        self._all_blocks: Blocks | None = None
        self.unobservable = []
        self.relative_error = 0.0
        self.extended = self.ill_conditioned = False
        self.warnings: list[str] = []

    @property
    def rank(self) -> int:
        return self.dof

    @property
    def factor_size(self) -> int:
        """How many numbers the factor holds."""
        return self._system.plan.factor_size

    def blocks(self, variables: ArrayLike | None = None) -> Blocks:
        """The covariance of every variable, or of those listed, in that order.

        Listing a few inverts only the part of the factor that they depend on.
        """
        count = len(self.block_sizes)
        if variables is None:
            if self._all_blocks is None:
                self._all_blocks = self._invert(np.arange(count))
            return self._all_blocks.copy()
        asked = index_vector("variables", variables, count)
        if self._all_blocks is not None:
            return self._all_blocks.take(asked)
        distinct, positions = np.unique(asked, return_inverse=True)
        return self._invert(distinct).take(positions)

    def joint(self, variables: ArrayLike) -> Floats:
        """The dense joint covariance of these variables, in this order."""
        sizes = self._problem.sizes
        asked = index_vector("variables", variables, len(sizes))
        self._limits.require("max_joint_size", int(sizes[asked].sum()), "the joint size")
        if len(missing := np.intersect1d(asked, self._system.unobservable)):
            raise UnobservableError(missing)
        states = ranges(offsets_of(sizes)[asked], sizes[asked])
        return self._covariance_of(self._problem.selector(states))[0]

    def covariance_of(self, matrix: MatrixLike) -> Floats:
        """The dense covariance of matrix @ x, at the cost of at most one solve a row.

        It needs no gauge: a row is finite if it is determined, even where x is not. Any other row
        has infinite variance, and zeros beside it.
        """
        rows = self._rows("matrix", matrix)
        self._limits.require("max_joint_size", rows.csr.shape[0], "the number of rows in matrix")
        covariance = self._covariance_of(rows)
        covariance.set_apart(covariances.undetermined_rows(self._system, rows.csr), np.inf)
        return covariance[0]

    def leverages(
        self, whitened_jacobian: MatrixLike, factor_sizes: ArrayLike | None = None
    ) -> Blocks:
        """Jf @ covariance @ Jf.T for the rows Jf of every factor, from one selected inversion.

        Over all factors of the problem their traces add up to `dof`. They need no gauge, and are
        right to about `relative_error` of 1.

        Args:
            factor_sizes: The rows in each factor, or one count for all; by default 1.
        """
        rows = self._rows("whitened_jacobian", whitened_jacobian)
        count = rows.csr.shape[0]
        sizes = partition(
            "factor_sizes", factor_sizes, count, f"whitened_jacobian has {count} rows"
        )
        self._limits.require(
            "max_fill", np.sum(sizes.astype(float) ** 2), "the size of the leverages"
        )
        system = self._refined or self._system
        blocks = covariances.leverages(system, rows, sizes)
        if blocks is None:  # zeros in the Jacobian hid a pair of variables from the analysis
            widened = replace(self._problem, cliques=(rows, sizes))
            system = System(widened, self._analyses["leverages"], system.extended, system.ceilings)
            blocks = covariances.leverages(system, rows, sizes)
        assert blocks is not None
        _require_finite(blocks)
        blocks.set_apart(covariances.undetermined_rows(system, rows.csr), np.inf)
        return blocks

    def times_covariance(self, vector: ArrayLike) -> Floats:
        """covariance @ vector, at the cost of one solve."""
        return self._system.solve(finite_vector("vector", vector, self._problem.information.size))

    def mahalanobis(self, error: ArrayLike, indices: ArrayLike | None = None) -> Mahalanobis:
        """Of the whole state, or of the marginal over the scalar entries `indices`."""
        size = self._problem.information.size
        chosen = np.arange(size) if indices is None else index_vector("indices", indices, size)
        if np.bincount(chosen, minlength=1).max() > 1:
            raise ConstrainedCovError("indices must not repeat")
        values = finite_vector("error", error, len(chosen))
        return mahalanobis(self._system, values, chosen, self._analyses)

    def _rows(self, name: str, matrix: MatrixLike) -> Checked:
        information = self._problem.information
        return rows_on(name, matrix, information.name, information.size, self._limits)

    def _covariance_of(self, rows: Checked) -> Blocks:
        return self._read(lambda system: covariances.covariance_of(system, rows))

    def _invert(self, variables: Ints) -> Blocks:
        blocks = self._read(lambda system: covariances.marginals(system, variables))
        if self._system.nullity:
            lost = np.isin(variables, self._system.unobservable)
            blocks.set_apart(np.repeat(lost, blocks.sizes), np.inf)
        return blocks

    def _read(self, read: Callable[[System], Reading]) -> Blocks:
        """Reads again with more digits if a variance has cancelled beyond `relative_error`."""
        reading = read(self._system)
        _require_finite(reading.blocks)
        if reading.is_within(self._system.accuracy.total):
            return reading.blocks
        try:
            system = self._refined_system()
            refined = reading
            if system is not self._system:
                refined = read(system)
                _require_finite(refined.blocks)
            reading, fixed = refined, SecondOpinion(self._system).fixed(refined, read)
        except LimitError as limit:
            system, fixed = barred(self._system, limit), reading.vanished()
        self._report(system, reading.cancellation(fixed))
        blocks = reading.blocks
        blocks.set_apart(fixed, 0.0)
        if (lost := reading.vanished() & ~fixed).any():  # the most that it can be, with a warning
            blocks.set_apart(lost, reading.vanishing_level()[lost])
        return blocks

    def _refined_system(self) -> System:
        if self._refined is None:
            system = self._system
            if not system.extended:
                system = System(self._problem, system.analysis, extended=True)
            self._refined = rescaled(system)
        return self._refined

    def _report(self, system: System, cancellation: float = 0.0) -> None:
        error = max(system.accuracy.total, cancellation)
        self.relative_error = max(self.relative_error, error)
        for message in warnings_of(system, error):
            if message not in self.warnings:
                self.warnings.append(message)
                if self._warn:
                    warnings.warn(message, ConstrainedCovWarning, stacklevel=5)


def _require_finite(blocks: Blocks) -> None:
    if not np.isfinite(blocks.flat).all():
        raise ConstrainedCovError(
            "information is so small that the covariance is beyond the range of double precision"
        )
