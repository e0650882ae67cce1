"""Reads a pose's 6 x 6 covariance as estimators and sensors really fill it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Bools, Floats, diagonals, outer
from constrained_cov_ros.geometry import AXES, SO3
from constrained_cov_ros.posterior.whitening import correlation_modes
from constrained_cov_ros.table import Table

# RTAB-Map's "unused or lost". Its odometry doubles that when it starts afresh.
_UNUSED_MARKS = (9999.0, 19998.0)
_TIGHTEST, _LOOSEST = 1e-100, 1e100  # variances whose squares and inverses still fit a double
# Eigenvalues of the correlation matrix. Many filters compute in single precision.
_NULL, _ROUND_OFF = 1e-10, 1e-5
_ASYMMETRY = 1e-3  # of a correlation, as left by printing few digits
_UPPER = np.triu(np.ones((6, 6), bool), 1)


@dataclass(frozen=True)
class PlainCovariances(Table):
    roots: Floats  # root @ root.T is the covariance of the stated axes
    stated: Bools  # the axes that have a usable variance
    loose: Floats  # the variances of axes that are marked as not estimated; elsewhere zero
    faults: NDArray[np.object_]  # why a covariance is impossible; empty if it is not

    @property
    def matrices(self) -> Floats:
        return self.roots @ self.roots.transpose(0, 2, 1)


def read_covariances(
    covariances: Floats, unused_variance: float, spare: Bools | None = None
) -> PlainCovariances:
    """The `spare` axes are known to be placeholders, whatever their variances."""
    variances = np.nan_to_num(diagonals(covariances), nan=0.0, posinf=_LOOSEST, neginf=-_LOOSEST)
    # ROS marks a missing covariance by -1 in the first entry, and MAVLink by NaN.
    absent = (variances[:, 0] == -1) | (np.isnan(covariances[:, 0, 0]) & ~variances.any(axis=1))
    variances[absent] = 0
    unused = (variances >= unused_variance) | np.isin(variances, _UNUSED_MARKS)
    stated = (variances > _TIGHTEST) & ~unused
    if spare is not None:
        stated &= ~spare

    faults = np.full(len(covariances), "", dtype=object)
    sigmas = np.sqrt(np.where(stated, variances, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        correlations = np.where(outer(stated), covariances / outer(sigmas), 0)
    correlations = _symmetric(np.clip(np.nan_to_num(correlations), -2, 2), faults)
    values, vectors = correlation_modes(correlations)
    faults[(values.min(axis=1) < -_ROUND_OFF) & (faults == "")] = (
        "covariance is indefinite: its correlations are impossible"
    )
    largest = np.where(unused, 0, variances).max(axis=1, initial=0)
    for row in np.flatnonzero(variances.min(axis=1) < -_NULL * largest):
        axis = np.argmin(variances[row])
        faults[row] = f"covariance has variance {variances[row, axis]:g} on {AXES[axis]}"
    roots = vectors * np.sqrt(np.where(values > _NULL, values, 0))[:, None, :]
    loose = np.where(unused, np.minimum(variances, _LOOSEST), 0)
    return PlainCovariances((sigmas * stated)[:, :, None] * roots, stated, loose, faults)


def _symmetric(correlations: Floats, faults: NDArray[np.object_]) -> Floats:
    mirrored = correlations.transpose(0, 2, 1)
    one_triangle = np.logical_not(correlations[:, _UPPER].any(1) & mirrored[:, _UPPER].any(1))
    differs = np.abs(correlations - mirrored).max(axis=(1, 2), initial=0) > _ASYMMETRY
    faults[differs & ~one_triangle] = "covariance is not symmetric"
    doubled = one_triangle[:, None, None] & (_UPPER | _UPPER.T)
    return (correlations + mirrored) * np.where(doubled, 1, 0.5)


def world_from_stated(rotations: SO3, convention: str) -> Floats:
    """Jacobians from a `rotation_covariance` convention to ROS's fixed axes, 6 x 6."""
    jacobians = np.tile(np.eye(6), (len(rotations.xyzw), 1, 1))
    if convention != "world":
        turn = rotations.as_matrix() if convention == "body" else rotations.world_from_rpy()
        jacobians[:, 3:, 3:] = turn
    return jacobians
