"""How far off a pose may be, with a given probability: what navigation calls protection levels."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from constrained_cov_ros.arrays import Floats, diagonals
from constrained_cov_ros.posterior.marginals import WorldMarginals

BOUND_NAMES = ("horizontal", "vertical", "heading")
BOUND_AXES = ([0, 1], [2], [5])
_SHAPES = np.linspace(0, 1, 129)  # an ellipse's minor axis over its major one
_ANGLES = (np.arange(64) + 0.5) * np.pi / 128


@dataclass(frozen=True)
class ErrorBound:
    """The rule that turns a covariance into bounds.

    Attributes:
        scales: Multiply the three bounds that Gaussian errors would have.
        is_calibrated: Whether the scales were fitted to enough errors for this probability.
    """

    probability: float = 0.99
    scales: tuple[float, ...] = (1.0, 1.0, 1.0)
    is_calibrated: bool = False

    def of(self, world: WorldMarginals) -> Floats:
        """Return a row of `BOUND_NAMES` for each pose, infinite where it states no uncertainty."""
        variances = diagonals(world.covariances)
        is_unknown = np.isinf(variances) | ~variances.any(axis=1, keepdims=True)
        is_unknown[:, [0, 1, 5]] |= ~world.estimated[:, [0, 1, 5]]  # A planar pose's z is exact.
        xx, yy, zz, _, _, yaw = np.where(is_unknown, 0, variances).T
        middle, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, world.covariances[:, 0, 1])
        major, minor = np.sqrt(middle + spread), np.sqrt(np.maximum(middle - spread, 0))
        shapes = np.divide(minor, major, out=np.zeros_like(major), where=major > 0)
        radii = _radii(self.probability)
        bounds = np.column_stack(
            [major * np.interp(shapes, _SHAPES, radii), *(radii[0] * np.sqrt([zz, yaw]))]
        )
        is_unknown[:, 0] |= is_unknown[:, 1]
        return np.where(is_unknown[:, [0, 2, 5]], np.inf, bounds * self.scales)


def bounded_errors(errors: Floats) -> Floats:
    """Return the sizes that the bounds are of, from errors on the six axes."""
    return np.column_stack([np.linalg.norm(errors[:, axes], axis=1) for axes in BOUND_AXES])


@lru_cache(maxsize=8)
def _radii(probability: float) -> Floats:
    """Return the radius that holds a Gaussian of each shape, in sigmas of its major axis.

    A share mean(exp(-r^2 / 2 v)) lies outside r, with v = cos^2 a + shape^2 sin^2 a over all
    angles a. Its logarithm is convex in r^2, so Newton's method rises to it from the scalar case.
    """
    rates = 0.5 / (np.cos(_ANGLES) ** 2 + np.outer(_SHAPES, np.sin(_ANGLES)) ** 2)
    squares = np.full(len(_SHAPES), ndtri((1 - probability) / 2) ** 2)
    for _ in range(6):
        terms = np.exp(-squares[:, None] * rates)
        outside, slope = terms.mean(axis=1), np.mean(terms * rates, axis=1)
        squares += np.log(outside / (1 - probability)) * outside / slope
    return np.sqrt(squares)
