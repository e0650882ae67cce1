"""What comes out of the pipeline once truth has caught up with some estimates."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.distances import Distances
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.posterior.posterior import Posterior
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
class Assessment:
    posterior: Posterior
    receipts: Receipts
    judgements: list[Judgement]  # after each estimate
    distances: Distances
    rows: Ints  # of the posterior's variables that have truth, rising
    comparison: Comparison  # with a row for each of them
    samples: Samples  # the poses that no earlier estimate had, in time order
    restarts: bool = False  # whether the first estimate begins a new lap

    def by_estimate(self) -> list[slice]:
        """Return the rows of the comparison that belong to each estimate."""
        owners = self.posterior.variables.owners[self.rows]
        ends = np.searchsorted(owners, np.arange(len(self.posterior) + 1)).tolist()
        return list(map(slice, ends, ends[1:]))
