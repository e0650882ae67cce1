"""The Mahalanobis distance of all of an estimate's variables together from truth."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, runs
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.posterior.solution import Solution
from constrained_cov_ros.sparse import Mahalanobis
from constrained_cov_ros.table import Table

_FEW_VARIABLES = 100  # Their joint distance is cheap enough for every estimate.


@dataclass(frozen=True)
class Distances(Table):
    """A row for each estimate, over all its variables that have truth. NaN where none has."""

    d_maha: Floats
    dof: Ints
    off_manifold: Floats


class JointDistances:
    """It takes two more factorisations, so for a large estimate a recent distance is reused."""

    def __init__(self, period: float) -> None:
        self._period = round(period * SECOND)
        self._latest: Mahalanobis | None = None
        self._due = 0

    def of(self, posterior: Posterior, rows: Ints, comparison: Comparison) -> Distances:
        """Return each estimate's distance. `comparison` is of the variables in these `rows`."""
        count, variables = len(posterior), posterior.variables[rows]
        found = Distances(np.full(count, np.nan), np.zeros(count, np.int64), np.full(count, np.nan))
        is_known = np.array([not why for why in posterior.unknown_covariance])[variables.owners]
        if not posterior.solutions:
            owners, dof = variables.owners[is_known], comparison.dof[is_known]
            found.d_maha[owners] = np.sqrt(comparison.nees[is_known] / np.maximum(dof, 1))
            found.dof[owners], found.off_manifold[owners] = dof, comparison.off_manifold[is_known]
            return found
        for own in runs(variables.owners):
            if is_known[own.start]:
                owner = variables.owners[own.start]
                joint = self._joint(
                    posterior.solutions[owner], variables.numbers[own], comparison[own]
                )
                found.d_maha[owner], found.dof[owner] = joint.distance, joint.dof
                found.off_manifold[owner] = joint.off_manifold
        return found

    def _joint(self, solution: Solution, numbers: Ints, comparison: Comparison) -> Mahalanobis:
        stamp = solution.estimate.stamp
        if self._latest is None or len(numbers) <= _FEW_VARIABLES or stamp >= self._due:
            try:
                self._latest = solution.distance(numbers, comparison.truth, comparison.compared)
            except ConstrainedCovError:
                self._latest = Mahalanobis(np.nan, 0, np.nan)
            self._due = stamp + self._period
        return self._latest
