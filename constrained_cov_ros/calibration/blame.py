"""One bad factor bends the fit, so that its neighbours fail too. This tells them apart."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of, ranges
from constrained_cov_ros.calibration.factor_tests import FactorTests, chi_squares
from constrained_cov_ros.calibration.fit import Fit

_MOST_ROWS = 400  # each costs a solve
# Of factors that explain a misfit about equally well, a trusted one is not the one to blame.
_BENEFIT_OF_TRUST = 0.5
# Far below the worst misfit, statistics are not to be believed until that one is gone.
_ROUND_DEPTH = 0.02
_EXPLAINED = 0.1  # share of a misfit that may be left, as linearising a large one is rough


@dataclass(frozen=True)
class _Joint:
    """The residuals of some factors, all in the fit or all left out, with their covariance."""

    factors: Ints
    sizes: Ints
    errors: Floats
    covariance: Floats

    @classmethod
    def of_first(cls, fit: Fit, factors: Ints) -> "_Joint":
        problem = fit.problem
        within = np.searchsorted(np.cumsum(problem.factor_sizes[factors]), _MOST_ROWS)
        factors = factors[: max(int(within), 1)]
        rows = ranges(problem.first_rows[factors], problem.factor_sizes[factors])
        sign = 1 if fit.left_out[factors[0]] else -1
        covariance = np.eye(len(rows)) + sign * fit.result.covariance_of(fit.rows[rows])
        return cls(factors, problem.factor_sizes[factors], fit.errors[rows], covariance)

    def squared(self) -> Floats:
        """Zero for a factor that the fit cannot do without."""
        found, starts = np.zeros(len(self.sizes)), offsets_of(self.sizes)[:-1]
        for size in np.unique(self.sizes):
            own = starts[self.sizes == size, None] + np.arange(size)
            blocks = self.covariance[own[:, :, None], own[:, None]]
            values, rank = chi_squares(blocks, self.errors[own])
            found[self.sizes == size] = values * (rank == size)
        return found

    def flipped(self, position: int) -> "_Joint":
        """Exactly as if that factor were taken out of the fit, or put back in."""
        own = slice(*offsets_of(self.sizes)[position : position + 2])
        gain = np.linalg.solve(self.covariance[own, own], self.covariance[own]).T
        return replace(
            self,
            errors=self.errors - gain @ self.errors[own],
            covariance=self.covariance - gain @ self.covariance[own],
        )


def culprits(fit: Fit, tests: FactorTests, limits: Floats, trusted: Bools) -> Ints:
    """Factors in the fit that still exceed their limits once the worse ones are taken out."""
    failing = np.flatnonzero((tests.squared > limits) & tests.dispensable & ~fit.left_out)
    if len(failing) <= 1:
        return failing
    weights = np.where(trusted, _BENEFIT_OF_TRUST, 1)
    order = np.argsort(-(weights * tests.squared)[failing], kind="stable")
    joint = _Joint.of_first(fit, failing[order])
    factors = joint.factors
    bounds = np.maximum(limits[factors], _ROUND_DEPTH * tests.squared[factors[0]])
    found: list[int] = []
    while np.any((squared := joint.squared()) > bounds):
        found.append(int(np.argmax(squared * (squared > bounds) * weights[factors])))
        joint = joint.flipped(found[-1])
    return factors[found]


def corroborations(fit: Fit, tests: FactorTests, limits: Floats, chosen: Bools) -> sp.spmatrix:
    """Link the chosen factors, which were left out, wherever each would make the other pass."""
    out, links = np.flatnonzero(chosen & tests.dispensable), sp.lil_matrix((len(chosen),) * 2)
    if len(out) <= 1:
        return links
    joint = _Joint.of_first(fit, out[np.argsort(tests.squared[out], kind="stable")])
    if not np.isfinite(joint.covariance).all():
        return links
    factors = joint.factors
    bounds = np.maximum(limits[factors], _EXPLAINED * tests.squared[factors])
    agrees = np.array([joint.flipped(k).squared() < bounds for k in range(len(factors))])
    first, second = np.nonzero(agrees & agrees.T)
    links[factors[first], factors[second]] = 1
    return links
