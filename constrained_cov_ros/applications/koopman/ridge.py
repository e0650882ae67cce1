"""Ridge regression whose penalties are chosen by cross-validation over stretches of time."""

from collections.abc import Callable
from itertools import product

import numpy as np
import scipy.linalg

from constrained_cov_ros.arrays import Bools, Floats, Ints

_STRETCHES = 5
_CHUNK = 1000
# Relative to each feature's sum of squares
_POLYNOMIAL_PENALTIES = (1e-11, 1e-8, 1e-5)
_FOURIER_PENALTIES = (1e2, 1.0, 1e-2, 1e-4, 1e-6)


def fit_ridge(
    rows_of: Callable[[Ints], tuple[Floats, Floats]], samples: Ints, is_fourier: Bools
) -> Floats:
    """Coefficients, a column per target. `rows_of` gives the features and targets of some samples.

    `samples` are in time order. Neighbours are alike, so whole stretches are held out, and every
    augmented copy of a sample stays in that sample's stretch.
    """
    count = len(is_fourier)
    moments = [_moments(rows_of, part) for part in np.array_split(samples, _STRETCHES)]
    total = np.sum(moments, axis=0)

    def solved(moment: Floats, penalties: tuple[float, float]) -> Floats:
        scale = np.sqrt(np.maximum(np.diag(total)[:count], 1e-300))[:, None]
        gram = moment[:count, :count] / scale / scale.T
        gram[np.diag_indices(count)] += np.where(is_fourier, penalties[1], penalties[0])
        factor = scipy.linalg.cho_factor(gram)
        return scipy.linalg.cho_solve(factor, moment[:count, count:] / scale) / scale

    def held_out_error(penalties: tuple[float, float]) -> float:
        error = 0.0
        for held_out in moments:
            misfit = np.vstack([solved(total - held_out, penalties), -np.eye(len(total) - count)])
            error += float(np.sum(misfit * (held_out @ misfit)))
        return error

    return solved(
        total, min(product(_POLYNOMIAL_PENALTIES, _FOURIER_PENALTIES), key=held_out_error)
    )


def _moments(rows_of: Callable[[Ints], tuple[Floats, Floats]], samples: Ints) -> Floats:
    chunks = (np.hstack(rows_of(samples[i : i + _CHUNK])) for i in range(0, len(samples), _CHUNK))
    return np.asarray(sum(rows.T @ rows for rows in chunks))
