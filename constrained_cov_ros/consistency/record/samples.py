"""Each pose as it was first estimated: a row of samples.csv, and a point of the figures."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.distances import Distances
from constrained_cov_ros.posterior.marginals import Variables, WorldMarginals
from constrained_cov_ros.table import Table


@dataclass(frozen=True)
class Samples(Table):
    """A figure that is not known is NaN."""

    stamps: Ints
    times: Ints  # nanoseconds since the run began; laps follow one another
    rows: Ints  # among the variables of their batch
    owners: Ints  # which estimate of its batch each came from
    world: WorldMarginals
    truth: Floats  # x y z qx qy qz qw
    errors: Floats
    bounds: Floats  # the errors' sigmas, with truth's noise
    nees: Floats
    dof: Floats
    d_maha: Floats  # of the whole estimate, as the next is
    off_manifold: Floats

    @classmethod
    def uncompared(
        cls, rows: Ints, variables: Variables, world: WorldMarginals, origin: int
    ) -> "Samples":
        count, stamps = len(variables), variables.stamps
        return cls(
            stamps,
            stamps - origin,
            rows,
            variables.owners,
            world,
            np.full((count, 7), np.nan),
            np.full((count, 6), np.nan),
            np.where(world.estimated, world.sigmas, np.nan),
            *np.full((4, count), np.nan),
        )

    @property
    def has_truth(self) -> Bools:
        return ~np.isnan(self.dof)

    @property
    def sigmas(self) -> Floats:
        return np.where(self.world.estimated, self.world.sigmas, np.nan)

    @property
    def position_errors(self) -> Floats:
        return lengths(self.errors[:, :3])

    @property
    def rotation_errors(self) -> Floats:
        return lengths(self.errors[:, 3:])

    def fill(self, rows: Ints, comparison: Comparison) -> None:
        compared = comparison.compared
        self.truth[rows] = comparison.truth.xyz_xyzw
        self.truth[rows[~compared[:, 3:].any(axis=1) & self.world.estimated[rows, 5]], 3:] = np.nan
        self.errors[rows] = np.where(compared, comparison.errors, np.nan)
        self.bounds[rows] = np.where(compared, comparison.sigmas, self.bounds[rows])
        self.nees[rows] = np.where(comparison.dof > 0, comparison.nees, np.nan)
        self.dof[rows] = comparison.dof

    def fill_distances(self, distances: Distances) -> None:
        rows = np.flatnonzero(distances.dof[self.owners] > 0)
        self.d_maha[rows] = distances.d_maha[self.owners[rows]]
        self.off_manifold[rows] = distances.off_manifold[self.owners[rows]]


def lengths(errors: Floats) -> Floats:
    """Return the length of each row over the axes that are known, or NaN if none is."""
    known = ~np.isnan(errors)
    lengths = np.linalg.norm(np.where(known, errors, 0), axis=1)
    return np.where(known.any(axis=1), lengths, np.nan)
