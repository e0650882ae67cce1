"""Where the robot has been, and how far off it was there."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, ndtri

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.record.samples import Samples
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
