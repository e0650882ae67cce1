"""Whether the noise of a group is correlated from one measurement to the next.

Residuals are correlated even where noise is not, since the fit spreads each error over its
neighbours. So the products of successive residuals are compared with those of simulated white
noise, and what a wrong scale would explain is taken out.
"""

import numpy as np
import scipy.sparse as sp
from scipy.special import ndtri

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of, ranges
from constrained_cov_ros.calibration.components import gram, inverse, simulated_residuals
from constrained_cov_ros.calibration.fit import Fit, LinearProblem
from constrained_cov_ros.sparse.problem import partition

_FEWEST_PAIRS = 30  # for the test's normal approximation
_HARMLESS = 0.1  # a smaller correlation changes the sigma of a long average by under a tenth
_LARGEST_FACTOR = 15  # rows, as of an IMU factor with its biases
# A variable that this many rows of a group measure, this far apart, lasts: a landmark, not a pose.
_LASTING_ROWS, _LASTING_SPAN = 20, 100


def correlations(
    fit: Fit, groups: Ints, series: Ints, tested: Bools, false_alarm: float
) -> tuple[Floats, Bools]:
    """By group: that of successive errors (NaN if unknown), and whether it is real and matters."""
    found, matters = np.full(len(tested), np.nan), np.zeros(len(tested), dtype=bool)
    rows = np.flatnonzero(fit.counted)
    rows = rows[np.lexsort((series[rows], groups[rows]))]
    follows = (np.diff(groups[rows]) == 0) & (np.diff(series[rows]) == 0)
    earlier, later = rows[:-1][follows], rows[1:][follows]
    pairs = np.bincount(groups[later], minlength=len(tested))
    chosen = np.flatnonzero(tested & (pairs >= _FEWEST_PAIRS))
    if not len(chosen):
        return found, matters

    members = groups == chosen[:, None]

    def parts(errors: Floats) -> Floats:
        neighbours = np.zeros(len(errors))
        neighbours[earlier] = errors[later]
        neighbours[later] += errors[earlier]
        return np.vstack([errors * members, neighbours * members])

    def statistics(errors: Floats) -> Floats:
        return np.einsum("ki,i->k", parts(errors), errors)

    simulated = simulated_residuals(fit)
    covariance = inverse(np.mean([gram(fit, parts(errors)) for errors in simulated], axis=0))
    expected = np.mean([statistics(errors) for errors in simulated], axis=0)
    excess = covariance @ (statistics(fit.errors * fit.counted) - expected)
    variance, lagged = 1 + excess[: len(chosen)], excess[len(chosen) :]
    sigmas = np.sqrt(2 * (1 + 1 / len(simulated)) * np.diag(covariance)[len(chosen) :])
    found[chosen] = np.clip(lagged / np.maximum(variance, np.abs(lagged) + 1e-12), -1, 1)
    real = np.abs(lagged) > -ndtri(false_alarm / 2 / len(chosen)) * sigmas
    matters[chosen] = real & (np.abs(found[chosen]) > _HARMLESS)
    return found, matters


def series_of(problem: LinearProblem, groups: Ints) -> Ints:
    """A label that rows share if they measure one axis of the same lasting variables."""
    count, states = problem.rows.shape
    sizes = partition("block_sizes", problem.block_sizes, states, f"there are {states} states")
    owners = np.repeat(np.arange(len(sizes)), sizes)
    entries = problem.rows.tocoo()
    touched = sp.csr_matrix((np.ones(entries.nnz), (entries.row, owners[entries.col]))).tocoo()
    rows, variables = touched.row, touched.col
    marks = np.random.default_rng(0).integers(2**32, size=len(sizes))  # their sums name sets

    factor_sizes = problem.factor_sizes
    if factor_sizes.max() == 1:  # then a short run of rows on the same variables is one factor
        changes = np.flatnonzero(np.diff(np.bincount(rows, marks[variables], count))) + 1
        factor_sizes = np.diff([0, *changes, count])
    axes = ranges(np.zeros_like(factor_sizes), factor_sizes)
    if problem.factor_sizes.max() == 1:
        axes *= np.repeat(factor_sizes <= _LARGEST_FACTOR, factor_sizes)

    keys = groups[rows] * len(sizes) + variables
    order = np.argsort(keys, kind="stable")
    _, use, uses = np.unique(keys, return_inverse=True, return_counts=True)
    ends = offsets_of(uses)
    spans = rows[order[ends[1:] - 1]] - rows[order[ends[:-1]]]
    lasting = ((uses >= _LASTING_ROWS) & (spans >= _LASTING_SPAN))[use]
    return np.bincount(rows, marks[variables] * lasting, count).astype(np.int64) + axes
