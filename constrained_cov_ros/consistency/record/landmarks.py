"""The landmarks of the latest estimate, for the report's map."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.geometry.kinds import HAS_ROTATION
from constrained_cov_ros.posterior.posterior import Posterior

_MOST_LANDMARKS = 4000


@dataclass(frozen=True)
class Landmarks:
    """They are kept in the plane."""

    names: list[str]
    positions: Floats
    covariances: Floats
    truth: Floats  # NaN where there is none

    @classmethod
    def none(cls) -> "Landmarks":
        return cls([], np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 2)))

    @classmethod
    def of(cls, posterior: Posterior, matched: Ints, comparison: Comparison) -> "Landmarks":
        """Take the last estimate's landmarks. `comparison` begins with the rows `matched`."""
        variables = posterior.variables
        is_landmark = ~variables.tracked & ~HAS_ROTATION[variables.kinds]
        rows = np.flatnonzero(is_landmark & (variables.owners == len(posterior) - 1))
        if len(rows := rows[:_MOST_LANDMARKS]) == 0:
            return cls.none()
        world, truth = posterior.world[rows], np.full((len(rows), 2), np.nan)
        _, own, theirs = np.intersect1d(rows, matched, True, return_indices=True)
        truth[own] = comparison.truth.position[theirs, :2]
        names = variables.names[rows].tolist()
        return cls(names, world.poses.position[:, :2], world.covariances[:, :2, :2], truth)
