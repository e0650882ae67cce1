"""Reads a pose's 6 x 6 covariance as estimators and sensors really fill it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Bools, Floats, diagonals, outer
from constrained_cov_ros.geometry import AXES, SO3
from constrained_cov_ros.posterior.whitening import correlation_modes
from constrained_cov_ros.table import Table

# RTAB-Map's "unused or lost", which its odometry doubles when it starts afresh, and Gazebo's.
_SENTINELS = (9999.0, 19998.0, 99999.0)
# A variance this close to zero is round-off or a first guess, and not yet an estimate.
# robot_localization starts at 1e-9, and AMCL at the round-off of its particles' spread.
NEAR_ZERO = 1e-8
_FINEST = 1e-12  # stands in for a variance that has fallen to zero
_TIGHTEST, _LOOSEST = 1e-100, 1e100  # variances whose squares and inverses still fit a double
# Eigenvalues of the correlation matrix. Many filters compute in single precision.
_NULL, _ROUND_OFF = 1e-10, 1e-5
_ASYMMETRY = 1e-3  # of a correlation, as left by printing few digits
_UPPER = np.triu(np.ones((6, 6), bool), 1)


@dataclass(frozen=True)
class PlainCovariances(Table):
    roots: Floats  # root @ root.T is the covariance of the stated axes
    stated: Bools  # the axes that have a usable variance
    ever_stated: Bools  # those that have had one so far
    loose: Floats  # the variances of axes that are marked as not estimated; elsewhere zero
    faults: NDArray[np.object_]  # why a covariance is impossible; empty if it is not

    @property
    def matrices(self) -> Floats:
        return self.roots @ self.roots.transpose(0, 2, 1)


def read_covariances(
    covariances: Floats,
    unused_variance: float,
    spare: Bools | None = None,
    stated_before: Bools | None = None,
    has_moved: Bools | bool = False,
) -> PlainCovariances:
    """Tell each axis's variance from a mark for an axis that is not estimated.

    Args:
        spare: Axes that are known to be placeholders, whatever their variances.
        stated_before: For an estimator's stream, the axes that it has estimated so far. On those,
            a variance that grows past `unused_variance` or falls to zero is still a variance.
        has_moved: Axes whose value has changed, so that a zero is no placeholder there either.
    """
    given = diagonals(covariances)
    variances = np.nan_to_num(given, nan=0.0, posinf=_LOOSEST, neginf=-_LOOSEST)
    # ROS marks a missing covariance by -1 in the first entry, or by zeros, and MAVLink by NaN.
    absent = (variances[:, 0] == -1) | ~variances.any(axis=1)
    variances[absent] = 0
    sentinel, unused = is_unused(variances, _LOOSEST), is_unused(variances, unused_variance)
    wanted = np.ones_like(unused) if spare is None else ~spare
    ever_stated = (variances > NEAR_ZERO) & ~unused & wanted
    if stated_before is not None:
        ever_stated = stated_before | np.logical_or.accumulate(ever_stated, axis=0)
        unused &= sentinel | ~ever_stated
        # A bare position has infinite variances of rotation, whether or not it has any others.
        is_blank = ((variances == 0) | (variances >= _LOOSEST)).all(axis=1)
        is_zero = (given <= _TIGHTEST) & (given > -NEAR_ZERO) & ~is_blank[:, None]
        variances[is_zero & (ever_stated | has_moved)] = _FINEST
    stated = (variances > _TIGHTEST) & ~unused & wanted

    sigmas = np.sqrt(np.where(stated, variances, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        correlations = np.where(outer(stated), covariances / outer(sigmas), 0)
    correlations = np.clip(np.nan_to_num(correlations), -2, 2)
    correlations[:, range(6), range(6)] = stated
    values, vectors, faults = _modes(correlations)
    if len(rows := np.flatnonzero(faults != "")):  # Round-off has no correlations to believe.
        real = outer(variances[rows] > NEAR_ZERO) | np.eye(6, dtype=bool)
        values[rows], vectors[rows], faults[rows] = _modes(correlations[rows] * real)
    largest = np.where(unused, 0, variances).max(axis=1, initial=0)
    for row in np.flatnonzero(variances.min(axis=1) < -np.maximum(_NULL * largest, NEAR_ZERO)):
        axis = np.argmin(variances[row])
        faults[row] = f"covariance has variance {variances[row, axis]:g} on {AXES[axis]}"
    roots = vectors * np.sqrt(np.where(values > _NULL, values, 0))[:, None, :]
    loose = np.where(unused, np.minimum(variances, _LOOSEST), 0)
    return PlainCovariances(
        (sigmas * stated)[:, :, None] * roots, stated, ever_stated, loose, faults
    )


def is_unused(variances: Floats, unused_variance: float) -> Bools:
    """Flag the variances that mark an axis as not estimated, or not measured."""
    return np.isin(variances, _SENTINELS) | (variances >= min(unused_variance, _LOOSEST))


def _modes(correlations: Floats) -> tuple[Floats, Floats, NDArray[np.object_]]:
    """Return the eigenvalues and eigenvectors of each matrix, and why it is impossible, or ""."""
    faults = np.full(len(correlations), "", dtype=object)
    values, vectors = correlation_modes(_symmetric(correlations, faults))
    faults[(values.min(axis=1) < -_ROUND_OFF) & (faults == "")] = (
        "covariance is indefinite: its correlations are impossible"
    )
    return values, vectors, faults


def _symmetric(correlations: Floats, faults: NDArray[np.object_]) -> Floats:
    mirrored = correlations.transpose(0, 2, 1)
    one_triangle = np.logical_not(correlations[:, _UPPER].any(1) & mirrored[:, _UPPER].any(1))
    differs = np.abs(correlations - mirrored).max(axis=(1, 2), initial=0) > _ASYMMETRY
    faults[differs & ~one_triangle] = "covariance is not symmetric"
    doubled = one_triangle[:, None, None] & (_UPPER | _UPPER.T)
    return (correlations + mirrored) * np.where(doubled, 1, 0.5)


def world_from_stated(rotations: SO3, convention: str) -> Floats:
    """Return the Jacobians from a `rotation_covariance` convention to ROS's fixed axes, 6 x 6."""
    jacobians = np.tile(np.eye(6), (len(rotations.xyzw), 1, 1))
    if convention != "world":
        turn = rotations.as_matrix() if convention == "body" else rotations.world_from_rpy()
        jacobians[:, 3:, 3:] = turn
    return jacobians
