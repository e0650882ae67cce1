"""Estimates of the KL divergence, in nats, between a result and the exact distribution."""

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian.distribution import Gaussian
from constrained_cov_ros.gaussian.linalg import graded_qr, lengths, principal_axes
from constrained_cov_ros.gaussian.manifold import Manifold

# Gauss-Hermite quadrature of five points, without the middle one, from which misfits are measured.
_NODES, _WEIGHTS = np.delete(np.polynomial.hermite_e.hermegauss(5), 2, axis=1)
_WEIGHTS /= np.sqrt(2 * np.pi)


def of_marginal(
    prior: Gaussian, manifold: Manifold, point: Floats, result: Gaussian, exact_slope: bool
) -> float:
    """Half the mean square of the projection's second-order term, in the result's sigmas.

    `point` is the closest to the prior's mean. Unless `exact_slope`, the divergence that comes of
    taking the slope to be one is added.
    """
    inverse, basis = manifold._frame(point)
    normals, offset = graded_qr(basis)[0][:, basis.shape[1] :].T, prior.mean - point
    reach = float(np.max(lengths(prior.factor) + np.abs(offset)))
    bendings = basis.T @ manifold._rough_curvatures(point, normals @ inverse, reach) @ basis
    bending = np.tensordot(normals @ offset, bendings, 1)
    try:
        slope = np.linalg.inv(np.eye(len(bending)) + bending)
    except np.linalg.LinAlgError:
        return np.inf
    first_order = slope @ basis.T @ prior.factor
    whiten = result.whitener @ basis

    # The second-order term is the sum over normals k of (heights[k] @ z) * (bends[k] @ z).
    heights, bends = normals @ prior.factor, whiten @ slope @ bendings @ first_order
    crossed = bends @ heights.T
    mean_square = (
        np.sum(heights @ heights.T * np.tensordot(bends, bends, ((1, 2), (1, 2))))
        + np.sum(np.einsum("kik->i", crossed) ** 2)
        + np.einsum("kil,lik->", crossed, crossed)
    )
    if exact_slope:
        return float(mean_square / 2)
    ratios = np.maximum(np.linalg.svd(whiten @ first_order, compute_uv=False), 1e-100) ** -2
    return float(mean_square + np.sum(np.maximum(ratios - 1 - np.log(ratios), 0))) / 2


def of_conditional(prior: Gaussian, manifold: Manifold, point: Floats, result: Gaussian) -> float:
    """Half the variance of the error in log density, over five points on each principal axis.

    The result lies in the tangent plane at `point`.
    """
    steps = (_NODES[:, None] * principal_axes(result.factor)[:, None]).reshape(-1, len(point))
    points = np.concatenate([result.mean[None], result.mean + steps])
    try:
        closest = manifold._rough_projections(points, point, prior.whitener)
    except ConstrainedCovError:  # the result reaches where the retraction is not defined
        return np.inf
    costs = np.sum(((closest - prior.mean) @ prior.whitener.T) ** 2, axis=1) / 2
    misfits = (costs[1:] - costs[0]).reshape(-1, len(_NODES)) - _NODES**2 / 2
    return float(np.sum(misfits**2 @ _WEIGHTS - (misfits @ _WEIGHTS) ** 2)) / 2
