"""Covariances made safe to draw. RViz hides a shape for one negative eigenvalue, however small."""

import numpy as np

from constrained_cov_ros.arrays import Floats, diagonals
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.whitening import restricted

LARGEST_SIGMA = 1e3
_FLOOR = 1e-14  # of the largest eigenvalue: well above the round-off of the smallest
_SMALLEST_VARIANCE = 1e-18


def capped(covariances: Floats) -> Floats:
    """Shrink axes beyond LARGEST_SIGMA, and keep their correlations."""
    finite = np.nan_to_num(covariances)
    sigmas = np.sqrt(np.maximum(diagonals(finite), LARGEST_SIGMA**2))
    shrink = LARGEST_SIGMA / sigmas
    return finite * shrink[..., :, None] * shrink[..., None, :]


def pose_covariances(world: WorldMarginals) -> Floats:
    """Return ~/pose's covariances: positive definite, and huge where a variance is infinite.

    A planar pose has exact zeros off the plane, by which RViz draws it as 2D. A covariance that
    is unknown stays all zero, which is how ROS says so.
    """
    vague = np.isinf(world.sigmas)
    known = world.estimated & ~vague
    known[:, OFF_PLANE_AXES] &= world.sigmas[:, OFF_PLANE_AXES].any(axis=1, keepdims=True)
    covariances = capped(restricted(world.covariances, known))
    covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
    largest = diagonals(covariances).max(axis=1, keepdims=True)
    values = np.linalg.eigvalsh(covariances + (largest * ~known)[:, :, None] * np.eye(6))
    lift = np.maximum(np.maximum(_FLOOR * values[:, -1:], _SMALLEST_VARIANCE) - values[:, :1], 0)
    return covariances + (lift * known + vague * LARGEST_SIGMA**2)[:, :, None] * np.eye(6)


def ellipses(centres: Floats, covariances: Floats, points: int = 24, sigmas: float = 3) -> Floats:
    """Return outlines in 2D or 3D: one ring for each flat covariance, three for a solid one."""
    values, vectors = np.linalg.eigh(capped(covariances))
    radii = sigmas * np.sqrt(np.maximum(values, 0))
    half_axes = (vectors * radii[:, None, :]).transpose(0, 2, 1)
    angles = np.linspace(0, 2 * np.pi, points + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    rings = [centres[:, None] + circle @ half_axes[:, -2:]]
    if centres.shape[1] == 3:
        solid = radii[:, 0] > 1e-4 * radii[:, 2]
        rings += [centres[solid, None] + circle @ half_axes[solid][:, [0, k]] for k in (1, 2)]
    return np.concatenate(rings)
