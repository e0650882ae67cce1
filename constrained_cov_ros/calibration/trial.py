"""Scores a sample of a run again, with one thing changed."""

import math
from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Bools, thinned
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.sorting import START_UP
from constrained_cov_ros.consistency.truth.fitting import UNSTATED_SIGMA
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.consistency.verdict import FEWEST_TO_CONVICT
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.plain_covariance import NEAR_ZERO

FEWEST_POSES = FEWEST_TO_CONVICT
_MOST_POSES = 300
_LEFT_OVER = 0.25  # share of the excess NEES that a cause may leave unexplained


class Trial:
    """What earlier advice has changed stays changed, so that causes add up."""

    def __init__(self, run: Run, matcher: Matcher, most_poses: int = _MOST_POSES) -> None:
        self.run, self.matcher, self.tolerance = run, matcher, run.settings.sigma_tolerance
        rows = run.record.even.rows()
        rows = rows[rows.times >= run.lap_start]  # The truth at hand is of the last lap.
        sigmas = rows.world.sigmas
        stated = np.count_nonzero(sigmas, axis=1) > 0
        stated[:START_UP] &= ~((sigmas > 0) & (sigmas**2 <= NEAR_ZERO))[:START_UP].any(axis=1)
        rows = rows[stated] if stated.any() else rows
        rows = rows[thinned(len(rows), most_poses)]
        self.stamps, self.world, self.has_covariance = rows.stamps, rows.world, bool(stated.any())
        if not self.has_covariance:
            unit = UNSTATED_SIGMA**2 * self.world.estimated[:, :, None] * np.eye(6)
            self.world = replace(self.world, covariances=unit)
        self.source, self.offsets = matcher.source, matcher.offsets_in_use
        self.ratio = self.ratio_with(self.world)

    @property
    def is_explained(self) -> bool:
        return self.ratio <= self.tolerance**2

    def matched(self, world: WorldMarginals) -> tuple[Bools, TruthAt]:
        """Return which poses have truth, and the true body for those."""
        truth = self.source.at(self.stamps - self.offsets.time)
        truth = replace(truth, measured=truth.measured & world.estimated)
        return truth.found, self.offsets.applied(truth, world.poses)[truth.found]

    def comparison(self, world: WorldMarginals) -> Comparison:
        found, truth = self.matched(world)
        return compare(world[found], truth)

    def ratio_with(self, world: WorldMarginals) -> float:
        """Return NEES per dof, which is infinite if too few poses have truth."""
        comparison = self.comparison(world)
        if self.source.obstacle or np.count_nonzero(comparison.dof) < FEWEST_POSES:
            return math.inf
        return float(comparison.nees.sum() / comparison.dof.sum())

    def mends(self, before: float, after: float) -> bool:
        """Say whether a change of NEES per dof takes away most of what was too much."""
        return before > self.tolerance and after - 1 <= _LEFT_OVER * (before - 1)

    def gain(self, ratio: float) -> str:
        if not self.has_covariance:
            return "which would explain most of the errors"
        before = "" if math.isinf(self.ratio) else f" from {math.sqrt(self.ratio):.2g}"
        return f"which would bring the errors{before} to {math.sqrt(ratio):.2g} times their sigma"
