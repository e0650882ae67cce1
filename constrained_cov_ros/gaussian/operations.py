"""Marginalising projects a Gaussian onto a manifold. Conditioning slices it there."""

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian import nonlinearity
from constrained_cov_ros.gaussian.distribution import Gaussian
from constrained_cov_ros.gaussian.information import InformationGaussian
from constrained_cov_ros.gaussian.linalg import independent_columns, lengths, principal_axes
from constrained_cov_ros.gaussian.linear import LinearManifold
from constrained_cov_ros.gaussian.manifold import Manifold
from constrained_cov_ros.gaussian.retracted import ManifoldGaussian
from constrained_cov_ros.gaussian.search import Nearest

_SIGMAS = np.sqrt(3)  # of a sigma point from the mean; this matches a normal's fourth moment


def marginalize(
    gaussian: Gaussian | InformationGaussian, manifold: Manifold, method: str = "tangent"
) -> Gaussian:
    """The distribution of the manifold's closest point to x.

    Args:
        method: "tangent" projects onto the tangent plane at the closest point to the mean.
            "sigma_points" projects 2 rank + 1 points onto the manifold itself, and so allows for
            the mean's distance from it. On a linear manifold both are exact.

    Returns:
        A ManifoldGaussian, unless the manifold is linear.
    """
    prior = _prior(gaussian, manifold, method, ("tangent", "sigma_points"))
    if isinstance(manifold, LinearManifold):
        return manifold.marginalize(prior)
    if isinstance(gaussian, ManifoldGaussian) and gaussian.manifold == manifold:
        return gaussian
    point = closest = manifold.project(prior.mean)
    if method == "sigma_points":
        point, prior_in_plane = _sigma_points(prior, manifold, point)
    else:
        prior_in_plane = prior
    tangent = manifold.tangent_plane(point).marginalize(prior_in_plane)
    figure = nonlinearity.of_marginal(prior, manifold, closest, tangent, method == "sigma_points")
    return ManifoldGaussian(manifold, point, tangent, prior.nonlinearity + figure)


def condition(
    gaussian: Gaussian | InformationGaussian, manifold: Manifold, method: str = "tangent"
) -> Gaussian:
    """The density of x restricted to the manifold, and normalised there.

    Args:
        method: "tangent" slices with the tangent plane at the closest point to the mean.
            "laplace" finds the most probable point of the manifold, and adds the constraints'
            curvature to the information there. On a linear manifold both are exact.

    Returns:
        A ManifoldGaussian, unless the manifold is linear.
    """
    methods = ("tangent", "laplace")
    if isinstance(gaussian, InformationGaussian) and isinstance(manifold, LinearManifold):
        _require_method(method, methods)
        return gaussian.condition(manifold)
    prior = _prior(gaussian, manifold, method, methods)
    if isinstance(manifold, LinearManifold):
        return manifold.condition(prior)
    if isinstance(gaussian, ManifoldGaussian) and gaussian.manifold == manifold:
        return gaussian
    point = manifold.project(prior.mean)
    if method == "laplace":
        point, tangent = _laplace(prior, manifold, point)
    else:
        tangent = manifold.tangent_plane(point).condition(prior)
    figure = nonlinearity.of_conditional(prior, manifold, point, tangent)
    return ManifoldGaussian(manifold, point, tangent, prior.nonlinearity + figure)


def _require_method(method: str, methods: tuple[str, str]) -> None:
    if method not in methods:
        raise ConstrainedCovError(
            f"method must be {methods[0]!r} or {methods[1]!r}, not {method!r}"
        )


def _prior(gaussian: object, manifold: object, method: str, methods: tuple[str, str]) -> Gaussian:
    _require_method(method, methods)
    if isinstance(gaussian, InformationGaussian):
        gaussian = gaussian.gaussian()
    if not (isinstance(gaussian, Gaussian) and isinstance(manifold, Manifold)):
        raise ConstrainedCovError(
            f"a Gaussian and a manifold are needed, not {type(gaussian).__name__} and "
            f"{type(manifold).__name__}"
        )
    if manifold.ambient_dimension not in (None, gaussian.dimension):
        raise ConstrainedCovError(
            f"wrong shape: the Gaussian has dimension {gaussian.dimension}, but the manifold's "
            f"ambient dimension (its Jacobian's columns) is {manifold.ambient_dimension}"
        )
    return gaussian.flat()


def _sigma_points(prior: Gaussian, manifold: Manifold, centre: Floats) -> tuple[Floats, Gaussian]:
    """The new point of tangency, and the projected points' spread about it.

    This is the central-difference form, which has no negative weight in any dimension.
    """
    axes = _SIGMAS * principal_axes(prior.factor)
    ahead, behind = (
        np.reshape([manifold.project(prior.mean + sign * axis) for axis in axes], axes.shape)
        - centre
        for sign in (1, -1)
    )
    slopes, bends = (ahead - behind) / (2 * _SIGMAS), (ahead + behind) / (2 * _SIGMAS**2)
    point = manifold.project(centre + bends.sum(axis=0))
    basis = manifold.tangent_basis(point)
    spread = basis.T @ np.vstack([slopes, np.sqrt(_SIGMAS**2 - 1) * bends]).T
    # Differences of points are only as exact as the points.
    sizes = lengths(spread) + 1e-4 * np.abs(basis.T) @ np.abs(centre)
    return point, Gaussian._of(point, basis @ independent_columns(spread, sizes, 1e-10))


def _laplace(prior: Gaussian, manifold: Manifold, start: Floats) -> tuple[Floats, Gaussian]:
    search = Nearest(manifold, prior.mean, prior.factor, "constrained mode")
    mode = search.solve(prior.whitener @ (start - prior.mean))
    manifold.tangent_plane(mode.point).warn_of_empty_rows()
    values, vectors = np.linalg.eigh(mode.hessian())
    return mode.point, Gaussian._of(mode.point, mode.basis @ vectors / np.sqrt(values))
