"""Normalised estimation error squared, for covariances that may be singular."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, outer
from constrained_cov_ros.sparse import _kernel

_NULL_CORRELATION = 1e-12
_MOST_KERNEL_AXES = 6


@dataclass(frozen=True)
class Whitened:
    errors: Floats  # of unit covariance; they change smoothly with the covariance
    rank: Ints  # of the covariance, whatever its units
    outside: Floats  # length of the error that the covariance rules out

    @property
    def nees(self) -> Floats:
        """e' pinv(C) e."""
        with np.errstate(over="ignore"):
            return np.sum(self.errors**2, axis=1)


def correlation_modes(correlations: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvalues and eigenvectors of each matrix, in no order."""
    if correlations.shape[-1] > _MOST_KERNEL_AXES:
        values, vectors = np.linalg.eigh(correlations)
        return values, vectors
    return _kernel.modes(np.ascontiguousarray(correlations, dtype=float))


def whiten(errors: Floats, covariances: Floats) -> Whitened:
    sigmas = np.sqrt(np.maximum(diagonals(covariances), 0))
    inverse = np.divide(1, sigmas, out=np.zeros_like(sigmas), where=sigmas > 0)
    values, vectors = correlation_modes(np.einsum("nij,ni,nj->nij", covariances, inverse, inverse))
    kept = values > _NULL_CORRELATION
    rank = kept.sum(axis=1)
    along = np.einsum("nij,ni->nj", vectors, errors * inverse)
    outside = errors * (sigmas == 0)
    # Where the range is tilted, the pseudo-inverse projects in the user's units.
    if len(tilted := np.flatnonzero(rank < np.count_nonzero(sigmas, axis=1))):
        basis = sigmas[tilted, :, None] * vectors[tilted] * kept[tilted, None, :]
        along[tilted] = np.einsum("nij,nj->ni", np.linalg.pinv(basis), errors[tilted])
        outside[tilted] = errors[tilted] - np.einsum("nij,nj->ni", basis, along[tilted])
    along = np.where(kept, along / np.sqrt(np.where(kept, values, 1)), 0)
    return Whitened(np.einsum("nij,nj->ni", vectors, along), rank, np.linalg.norm(outside, axis=1))


def restricted(covariances: Floats, axes: Bools) -> Floats:
    """Return the covariances with zeros on every other axis."""
    return np.where(outer(axes), covariances, 0.0)
