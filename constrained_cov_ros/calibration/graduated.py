"""A fit with a high breakdown point, from which the search for bad factors can start.

Each factor gets the weight of a Cauchy kernel whose width is twice the median misfit of its kind.
The kernel is wide while the fit is poor and narrows as the majority comes to fit, as in graduated
non-convexity, but it needs no schedule and no true scale.
"""

from collections.abc import Callable

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.calibration.fit import LEAST_REDUNDANCY, Fit

_MOST_ROUNDS = 20
_SETTLED = 0.02  # mean change in the logarithms of the weights
_FAINT = 1e-8  # a weight that places what nothing else does, and bends nothing
_WIDTH = 2**2  # of the kernel, in median squares
_FAR = 3**2  # likewise; sound factors that lie beyond it are let back in by their own test


def outlying(
    fit_with: Callable[[Floats], Fit], kinds: Ints, trusted: Bools, weights: Floats, unit: float
) -> Bools:
    """Flag the factors that lie far from a fit to the majority.

    Args:
        fit_with: Takes a weight for each factor.
        trusted: These keep their full weight, and the first fit rests on them alone.
        weights: Those of the first fit, if no factor is trusted.
        unit: The variance of a sound row, roughly.
    """
    weights = np.maximum(trusted if trusted.any() else weights, _FAINT)
    for _ in range(_MOST_ROUNDS):
        fit = fit_with(weights)
        sizes = fit.problem.factor_sizes
        squares = fit.squares / weights / sizes / unit
        # A factor's own pull must not narrow the kernel, or half would come to fit exactly.
        spare = np.add.reduceat(fit.redundancies, fit.problem.first_rows) / sizes
        misfits, medians = squares / np.maximum(spare, LEAST_REDUNDANCY) ** 2, np.zeros(len(sizes))
        for kind in np.unique(kinds):
            medians[kinds == kind] = max(np.median(misfits[kinds == kind]), _FAINT)
        kernel = 1 / (1 + squares / (_WIDTH * medians))
        before, weights = weights, np.where(trusted, 1, kernel / np.maximum(medians, 1))
        weights = np.maximum(weights, _FAINT**2)
        if np.mean(np.abs(np.log(weights / before))) < _SETTLED:
            break
    return (squares > _FAR * medians) & ~trusted
