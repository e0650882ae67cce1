"""A scale and a floor for each axis's sigma, by maximum likelihood.

The errors are taken to have the covariance  S C S + F F + truth's noise,  where C is what the
estimator states, and the scales S and the floors F are diagonal.
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, diagonals, outer
from constrained_cov_ros.consistency.comparison import compare
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.whitening import restricted

_JITTER = 1e-9  # of each variance, for covariances that constraints have made singular
# A floor may not take over altogether: when the estimator says that it is lost, that must show.
_LEAST_SCALE = 0.1  # of the scale that would do with no floor
_REACH = 1e4  # how far a scale or a floor may move from its start
_NO_FLOOR = 0.1  # of the smallest scaled sigma, to which it would add under a percent
_DIGITS = 3


@dataclass(frozen=True)
class Correction:
    scales: tuple[float, ...] = (1.0,) * 6
    floors: tuple[float, ...] = (0.0,) * 6

    def applied(self, world: WorldMarginals) -> WorldMarginals:
        return world.calibrated(self.scales, self.floors)

    def without(self, axes: list[int]) -> "Correction":
        return Correction(
            tuple(1.0 if axis in axes else value for axis, value in enumerate(self.scales)),
            tuple(0.0 if axis in axes else value for axis, value in enumerate(self.floors)),
        )


class Errors:
    """Of poses against their truth."""

    def __init__(self, world: WorldMarginals, truth: TruthAt) -> None:
        comparison = compare(world, truth)
        self._used = used = comparison.sigmas > 0
        self._errors = comparison.scored_errors * used
        self._stated, self._noise = (restricted(c, used) for c in (world.covariances, truth.noise))

    def misfit(self, correction: Correction) -> float:
        """The negative log likelihood of one degree of freedom."""
        return self._misfit(np.array(correction.scales), np.array(correction.floors))[0]

    def fitted(self, *, with_floors: bool) -> Correction:
        """An axis that has no errors is left as it is."""
        from scipy.optimize import minimize  # slow to import, and seldom needed

        used, variances = self._used, diagonals(self._stated)
        counts = np.maximum(used.sum(axis=0), 1)
        ratios = np.sum(self._errors**2 / np.where(used, variances, 1), axis=0) / counts
        scales = np.where(ratios > 0, np.sqrt(ratios), 1)
        # Half of the smaller errors' size, from which a floor can still rise or fall.
        floors = with_floors * np.sqrt(np.median(self._errors**2, axis=0)) / 2
        start, reach = np.append(scales, floors), np.log(_REACH)
        least = np.log(np.minimum(_LEAST_SCALE, 1 / scales)) if with_floors else np.full(6, -reach)

        def objective(moves: Floats) -> tuple[float, Floats]:
            return self._misfit(*np.split(start * np.exp(moves), 2))

        bounds = [(low, reach) for low in (*least, *[-reach] * 6)]
        moves = minimize(objective, np.zeros(12), jac=True, method="L-BFGS-B", bounds=bounds).x
        scales, floors = np.split(start * np.exp(moves), 2)
        smallest = np.sqrt(np.min(variances, axis=0, where=used, initial=np.inf))
        floors[floors < _NO_FLOOR * scales * smallest] = 0
        return Correction(rounded(scales), rounded(floors))

    def _misfit(self, scales: Floats, floors: Floats) -> tuple[float, Floats]:
        """And its gradient, by the logarithms of the scales and of the floors."""
        used, scaled = self._used, self._stated * outer(scales)
        added = floors**2 * used + _JITTER * diagonals(scaled) + ~used
        covariances = scaled + self._noise + added[:, :, None] * np.eye(6)
        weights = np.linalg.inv(covariances)
        pulls = np.einsum("nij,nj->ni", weights, self._errors)
        value = (np.sum(np.linalg.slogdet(covariances)[1]) + np.sum(pulls * self._errors)) / 2
        slopes = weights - outer(pulls)
        own = diagonals(slopes)
        by_scales = np.sum(slopes * scaled, axis=(0, 2)) + _JITTER * np.sum(
            own * diagonals(scaled), 0
        )
        by_floors = floors**2 * np.sum(own * used, axis=0)
        dof = max(int(used.sum()), 1)
        return float(value / dof), np.append(by_scales, by_floors) / dof


def rounded(values: Floats) -> tuple[float, ...]:
    return tuple(float(f"{value:.{_DIGITS}g}") for value in values)
