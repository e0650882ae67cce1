"""Covariances read from a system, each with the round-off that its variances may hold."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of, ranges
from constrained_cov_ros.sparse.blocks import Blocks
from constrained_cov_ros.sparse.matrices import Checked, checked, kernel_errors
from constrained_cov_ros.sparse.system import LEAST_MOTION, System

# Epsilons of a gross variance, as measured against multiple precision. A double-double operation
# rounds several times.
NOISE, _EXTENDED_NOISE = 2, 16
_ZERO = 100  # times the noise; a variance below that has no digit to trust


@dataclass(frozen=True)
class Reading:
    blocks: Blocks
    noise: Floats | None = None  # by diagonal entry; None if nothing can have cancelled

    def variances(self) -> Floats:
        return self.blocks.diagonal()

    def vanishing_level(self) -> Floats:
        return np.zeros(int(self.blocks.sizes.sum())) if self.noise is None else _ZERO * self.noise

    def vanished(self) -> Bools:
        """Variances that are lost in their noise: zero, or too small for these coordinates."""
        if self.noise is None:
            return np.zeros(int(self.blocks.sizes.sum()), dtype=bool)
        return (self.variances() <= self.vanishing_level()) & (self.noise > 0)

    def beyond(self, error: float) -> Bools:
        """Variances that have cancelled beyond this relative error."""
        if self.noise is None:
            return np.zeros(int(self.blocks.sizes.sum()), dtype=bool)
        least = max(1 / error, _ZERO) * self.noise
        return (self.variances() <= least) & (least > 0)

    def is_within(self, error: float) -> bool:
        return self.noise is None or not self.beyond(error).any()

    def cancellation(self, fixed: Bools | None = None) -> float:
        """The worst relative error from noise, apart from the variances known to be zero."""
        if self.noise is None:
            return 0.0
        counted = self.noise > 0 if fixed is None else (self.noise > 0) & ~fixed
        noise = self.noise[counted]
        with np.errstate(invalid="ignore"):
            shares = noise / np.maximum(self.variances()[counted], noise)
        return float(np.max(shares, initial=0, where=np.isfinite(shares)))


def marginals(system: System, variables: Ints) -> Reading:
    """By selected inversion. `variables` rise strictly."""
    problem = system.problem
    sizes = problem.sizes[variables].astype(np.int64)
    problem.limits.require("max_fill", int(sizes @ sizes), "the size of the covariance blocks")
    wanted = np.zeros(len(problem.sizes), dtype=np.uint8)
    wanted[variables] = 1
    gross = np.zeros(problem.information.size) if system.factor.independent_links else None
    with kernel_errors():
        blocks = Blocks(system.factor.blocks(wanted, gross, _least_gross(system)), sizes)
    if gross is None:
        return Reading(blocks)
    is_all = len(variables) == len(wanted)
    states = slice(None) if is_all else ranges(offsets_of(problem.sizes)[variables], sizes)
    if system.boost_removal:
        blocks.add_outer_products(system.boost_removal.restored.T[states])
    return Reading(blocks, _noise(system, gross[states]))


def covariance_of(system: System, matrix: Checked) -> Reading:
    """As a single block, by solves along the paths from the matrix's columns to the roots.

    Where links may have cancelled a variance, a solve through the whole factor tells by how much.
    """
    reading = _solved(system, matrix, everywhere=False)
    if system.factor.independent_links and (doubted := reading.beyond(system.accuracy.total)).any():
        rows = checked("matrix", matrix.csr[doubted], system.problem.limits)
        assert reading.noise is not None
        reading.noise[doubted] = _solved(system, rows, everywhere=True).noise
    return reading


def _solved(system: System, matrix: Checked, everywhere: bool) -> Reading:
    least_gross, max_work = (
        1 if everywhere else _least_gross(system),
        system.problem.limits.max_work,
    )
    with kernel_errors():
        covariance, gross = system.factor.covariance_of(
            matrix.view, everywhere, least_gross, max_work
        )
    blocks = Blocks(covariance.ravel(), np.array([len(gross)]))
    if system.boost_removal:
        blocks.add_outer_products(matrix.csr @ system.boost_removal.restored.T)
    return Reading(blocks, _noise(system, gross))


def leverages(system: System, rows: Checked, sizes: Ints) -> Blocks | None:
    """None if the factor's pattern lacks a pair of variables that one run of rows needs."""
    with kernel_errors():
        flat = system.factor.leverages(system.problem.row_groups(rows, sizes))
    if flat is None:
        return None
    blocks = Blocks(flat, sizes)
    if system.boost_removal:
        blocks.add_outer_products(rows.csr @ system.boost_removal.restored.T)
    return blocks


def undetermined_rows(system: System, matrix: sp.csr_matrix) -> Bools:
    """Rows that change along a null direction by more than that direction's own error."""
    found = np.zeros(matrix.shape[0], dtype=bool)
    if not system.null:
        return found
    sizes, scale = abs(matrix), system.reduction.scale
    error = min(10 * system.accuracy.total, 1e-3)
    for state, _, _ in system.null:
        noise = error * np.abs(state) + LEAST_MOTION * np.abs(state / scale).max() * scale
        found |= np.abs(matrix @ state) > sizes @ noise
    return found


def _least_gross(system: System) -> float:
    """Only a whole solve shows which states bear on weak links. Plain doubles have none."""
    return max(system.accuracy.multiplier, 1) ** 2 if system.extended else 1


def _noise(system: System, gross: Floats) -> Floats:
    return (_EXTENDED_NOISE if system.extended else NOISE) * system.thresholds.epsilon * gross
