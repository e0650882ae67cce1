"""Where the robot has been, and how far off it was there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtri

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.sensors.hindsight import Trace
from constrained_cov_ros.table import Table

_STEP = SECOND // 4  # Each point stands for the poses of this long.
_GROSS = 5  # sigmas, which an honest pose reaches less than once in a million


def in_sigmas(nees: Floats, dof: Floats | Ints) -> Floats:
    """Return the scalar error that is as unlikely as each NEES, or NaN where none is scored."""
    return np.where(dof > 0, -ndtri(chdtrc(np.fmax(dof, 1), nees) / 2), np.nan)


@dataclass(frozen=True)
class Trail(Table):
    steps: Ints  # of time
    positions: Floats
    truth: Floats  # NaN where there is none, as in the next
    sigmas: Floats

    @classmethod
    def empty(cls) -> "Trail":
        return cls(np.empty(0, np.int64), np.empty((0, 3)), np.empty((0, 3)), np.empty(0))

    def beside(self, smoothed: Trace) -> "Trail":
        """Put the smoothed path in the place of truth, at the points that have none."""
        steps, first = np.unique(smoothed.times // _STEP, return_index=True)
        _, rows, own = np.intersect1d(self.steps, steps, return_indices=True)
        stand_in = np.full_like(self.truth, np.nan)
        stand_in[rows] = np.column_stack([smoothed.values[first[own]], self.positions[rows, 2]])
        return replace(self, truth=np.where(np.isnan(self.truth), stand_in, self.truth))

    def extended(self, samples: Samples, most: int) -> "Trail":
        """Return the `most` newest points. Each is the first pose of its step to be scored.

        The worst would paint a fast, honest filter red, so only a gross error displaces it.
        """
        new = Trail(
            samples.times // _STEP,
            samples.world.poses.position,
            samples.truth[:, :3],
            in_sigmas(samples.nees, samples.dof),
        )
        rows = Trail.joined([self, new])
        order = np.lexsort((np.isnan(rows.sigmas), ~(rows.sigmas > _GROSS), rows.steps))
        return rows[order[np.unique(rows.steps[order], return_index=True)[1][-most:]]]
