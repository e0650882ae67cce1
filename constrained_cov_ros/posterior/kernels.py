"""Robust kernels shrink the residuals that they weight, so those say little of the noise."""

import numpy as np
import scipy.sparse as sp
from scipy.special import betainc, chdtri, fdtri

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.factors import Factors, scaled_rows
from constrained_cov_ros.sparse import Conditioner

CLIPPED = "the residuals look clipped by a robust kernel whose weights were not given"
_LOST = 1e-3  # share of sound factors that are taken for outliers; the cost loses 1 % with them
_ALIKE = 0.1  # chance that two independent residuals are as close as those that count as alike
_ALLOWED = 1.5 * _ALIKE  # since the residuals of one fit are not quite independent
_AS_LONG = 0.05  # in the logarithm; a rotation's Jacobian changes less than this with its error
_RISK = 1e-6  # of a false finding, in each of the thousands of estimates of a run


def unweighted_cost(estimate: Estimate, conditioner: Conditioner) -> tuple[float, int, int]:
    """Return the least cost without the kernels and their outliers, its rows and its unknowns."""
    factors = estimate.factors
    assert factors and factors.unweighted and factors.unweighted.residuals is not None
    rows, residuals = factors.unweighted.whitened_jacobian, factors.unweighted.residuals
    unknowns = rows.shape[1] - (0 if estimate.jacobian is None else estimate.jacobian.shape[0])  # type: ignore[union-attr]
    kept = np.repeat(_inliers(factors, unknowns), factors.sizes)
    rows, residuals = scaled_rows(rows, kept), residuals * kept
    result = conditioner.condition_least_squares(
        rows, estimate.jacobian, estimate.sizes, residuals, residual=estimate.residual
    )
    cost, count, _ = Factors(rows, residuals + rows @ result.step).summary()
    return cost, count, result.dof


def _inliers(factors: Factors, unknowns: int) -> Bools:
    """Take factors in by rising misfit, until the next is too large for the noise of those in.

    Only one that its kernel has weighted down can be an outlier, and most spare rows are not.
    """
    assert factors.unweighted and factors.weights is not None
    sizes, firsts = factors.sizes, offsets_of(factors.sizes)[:-1]
    squares = np.add.reduceat(np.square(factors.unweighted.residuals), firsts)  # type: ignore[arg-type]
    distinct, which = np.unique(sizes, return_inverse=True)
    misfits = squares / chdtri(distinct, _LOST)[which]
    misfits *= np.minimum.reduceat(factors.weights, firsts) < 1
    order = np.argsort(misfits)
    spare = np.cumsum(sizes[order]) - unknowns
    is_last = np.append(misfits[order][1:], np.inf) * spare > np.cumsum(squares[order])
    is_last &= spare >= spare[-1] / 2
    return misfits <= misfits[order[np.argmax(is_last) if is_last.any() else -1]]


def look_clipped(
    rows: sp.csr_matrix, residuals: Floats, sizes: Ints, groups: Ints | None, spare: float
) -> bool:
    """Say whether the factors of some kind bear the mark of a robust kernel.

    A kernel scales a factor's residual and its Jacobian by one function of that residual. Factors
    whose Jacobians are equally long then have equal residuals, which noise of no size gives.

    Args:
        spare: How many more rows there are than unknowns.
    """
    firsts = offsets_of(sizes)[:-1]
    owners = np.repeat(np.repeat(np.arange(len(sizes)), sizes), np.diff(rows.indptr))
    with np.errstate(over="ignore", divide="ignore"):
        lengths = np.round(np.log(np.bincount(owners, rows.data**2, len(sizes))) / _AS_LONG)
        squares = np.add.reduceat(residuals**2, firsts)
    kinds = sizes + (0 if groups is None else (groups[firsts] + 1) * (sizes.max() + 1))
    # Ties are broken by chance, because neighbours in time may share their errors.
    chance = np.random.default_rng(0).random(len(sizes))
    order = np.lexsort((chance, lengths, kinds))
    order = order[squares[order] > 0]
    # A bias makes residuals alike too, but gives them one sign.
    first, second, signs = order[:-1], order[1:], np.add.reduceat(residuals, firsts) > 0
    is_pair = (kinds[first] == kinds[second]) & (signs[first] != signs[second])
    first, second = first[is_pair], second[is_pair]
    distinct, which = np.unique(sizes[first], return_inverse=True)
    ratio = fdtri(distinct, distinct, (1 + _ALIKE) / 2)[which]
    alike = (squares[first] < ratio * squares[second]) & (squares[second] < ratio * squares[first])
    # Some kernels leave most factors alone. Those that they weight are the shortest of their kind.
    starts, kind, counts = np.unique(kinds[first], True, True, True)[1:]
    is_short = np.arange(len(kind)) - starts[kind] < counts[kind] / 2
    kind, alike = np.append(kind, kind[is_short] + len(counts)), np.append(alike, alike[is_short])
    # Residuals are independent only as far as there are rows to spare.
    worth = max(spare, 0) / len(residuals)
    hits, misses = worth * np.bincount(kind, alike), worth * np.bincount(kind, ~alike)
    return bool(np.any(betainc(hits[hits > 0], misses[hits > 0] + 1, _ALLOWED) < _RISK))
