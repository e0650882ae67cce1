"""How many independent samples a sum of squares is worth.

A mean square of n independent Gaussian errors has the relative variance 2 / n. Correlation in
time and heavy tails both raise that variance, and the effective degrees of freedom are the n that
would give it. Each function takes a table for each run, with a row for each bin and a column for
each series, and runs are independent of one another.
"""

from collections.abc import Sequence

import numpy as np
from scipy.fft import dct

from constrained_cov_ros.arrays import Floats

_TINY = 1e-300


def dof_by_correlation(sums: Sequence[Floats], widths: Sequence[int], energy: Floats) -> Floats:
    """Return the degrees of freedom of Gaussian errors, from their sums and their sum of squares.

    The cosine modes of a correlated series are nearly independent, and one of variance v holds
    v z^2. Satterthwaite's rule then gives (sum v)^2 / sum v^2, and E z^4 = 3. Unlike a lag-one
    correlation, this sees an error that hardly changes over the whole run, and counts it once.
    What lies within the bins is taken to be spread as thinly as the fastest modes are.
    """
    shares = [
        np.minimum(dct(own, axis=0, norm="ortho") ** 2 / width, energy) / np.maximum(energy, _TINY)
        for own, width in zip(sums, widths, strict=True)
    ]
    every, fastest = np.vstack(shares), np.vstack([own[len(own) // 2 :] for own in shares])
    within_bins = np.maximum(1 - every.sum(axis=0), 0)
    unevenness = np.sum(every**2, axis=0) / 3 + within_bins * fastest.mean(axis=0)
    return np.maximum(1 / np.maximum(unevenness, _TINY) - 2, 1)


def dof_by_scatter(squares: Sequence[Floats], expected: Sequence[Floats], most: Floats) -> Floats:
    """Return the degrees of freedom that the squares' own scatter shows, which heavy tails lower.

    The scatter is measured over times in which the errors decorrelate, as `most` says.
    """
    energy, weight = (sum(own.sum(axis=0) for own in parts) for parts in (squares, expected))
    variance, bins = 0.0, sum(map(len, squares))
    for own, due in zip(squares, expected, strict=True):
        departures = own / np.maximum(energy, _TINY) - due / weight
        power = np.cumsum(dct(departures, axis=0, norm="ortho") ** 2, axis=0)
        slow = np.minimum(np.ceil(most * len(own) / (2 * bins)), len(own) - 1).astype(np.int64)
        variance += power[slow, np.arange(len(slow))] * len(own) / np.maximum(slow, 1)
    return np.clip(2 / np.maximum(variance, _TINY), 1, most)
