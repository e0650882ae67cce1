"""What comes out of the pipeline once truth has caught up with some estimates."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.samples import Samples
from constrained_cov_ros.consistency.verdict import Judgement
from constrained_cov_ros.posterior.marginals import Solved
from constrained_cov_ros.table import Table


@dataclass(frozen=True)
class Receipts(Table):
    """How each served estimate came in."""

    arrivals: Ints
    counts: Ints  # served, skipped, rejected and lost, up to and with it

    @property
    def rejected(self) -> Ints:
        return self.counts[:, 2]


@dataclass(frozen=True)
class Distances(Table):
    """Of each estimate, over all its variables that have truth. NaN where there is none."""

    d_maha: Floats
    dof: Ints
    off_manifold: Floats

    @classmethod
    def unknown(cls, count: int) -> "Distances":
        return cls(np.full(count, np.nan), np.zeros(count, np.int64), np.full(count, np.nan))


@dataclass(frozen=True)
class Assessment:
    solved: Solved
    receipts: Receipts
    judgements: list[Judgement]  # after each estimate
    distances: Distances
    numbers: Ints  # of the variables that have truth, rising
    owners: Ints  # and their estimates
    comparison: Comparison  # a row for each of them
    samples: Samples  # the poses that no earlier estimate had, in time order
    restarts: bool = False  # whether the first estimate begins a new lap

    def rows_of(self, index: int) -> slice:
        """Those of the comparison that belong to this estimate."""
        return slice(*np.searchsorted(self.owners, [index, index + 1]).tolist())
