"""Adds changes to a matrix one after another, and counts the round-off that a removal lays bare."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints


class Entries(NamedTuple):
    """Entries of a lower triangle, each given once."""

    rows: Ints
    columns: Ints
    values: Floats


@dataclass(frozen=True)
class RoundOff:
    """What earlier sums may have lost of each diagonal entry, in epsilons.

    An entry off the diagonal has lost at most the geometric mean of its row's and its column's.

    Attributes:
        gathered: The sum of the values that the entry had before each change.
        cancelled: The same, up to the last change that made it smaller. Round-off from before then
            is no longer small beside the entry.
    """

    gathered: Floats
    cancelled: Floats

    def after(self, diagonal: Floats, changes: Sequence[Entries]) -> "RoundOff":
        """Count these changes to a matrix with this diagonal, which has the new full size."""
        gathered, cancelled = (
            padded(old, len(diagonal)) for old in (self.gathered, self.cancelled)
        )
        diagonal = diagonal.copy()
        for rows, columns, values in changes:
            states, amounts = rows[rows == columns], values[rows == columns]
            before = np.abs(diagonal[states])
            gathered[states] += before
            diagonal[states] += amounts
            fallen = states[np.abs(diagonal[states]) < before]
            cancelled[fallen] = gathered[fallen]
        return RoundOff(gathered, cancelled)


NO_ROUND_OFF = RoundOff(np.zeros(0), np.zeros(0))


def summed(lower: sp.csr_matrix, changes: Sequence[Entries]) -> sp.csr_matrix:
    """Add the changes in their order, so that a factor that is out takes no later one's digits."""
    if not any(len(change.values) for change in changes):
        return lower
    rows, columns, values = map(np.concatenate, zip(*changes, strict=True))
    places, entry = np.unique(rows.astype(np.int64) * lower.shape[1] + columns, return_inverse=True)
    touched = np.divmod(places, lower.shape[1])
    old = np.ravel(lower[touched])
    new = np.bincount(np.append(np.arange(len(old)), entry), np.append(old, values))
    taken, put = (sp.csr_matrix((part, touched), lower.shape) for part in (old, new))
    return lower - taken + put


def padded(vector: Floats, length: int) -> Floats:
    return np.append(vector, np.zeros(length - len(vector)))
