"""Scores a sample of the run again, with one thing changed."""

import math
from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import thinned
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.source import Source
from constrained_cov_ros.posterior.marginals import WorldMarginals

_MOST_POSES, _FEWEST_POSES = 300, 10
_LEFT_OVER = 0.25  # share of the excess NEES that a cause may leave unexplained
_UNSTATED_SIGMA = 0.1  # m or rad, by which poses without a covariance are compared


class Trial:
    """What earlier advice has changed stays changed, so that causes add up."""

    def __init__(self, run: Run, matcher: Matcher, most_poses: int = _MOST_POSES) -> None:
        self.run, self.matcher = run, matcher
        rows = run.record.even.rows()
        rows = rows[rows.times >= run.lap_start]  # the truth at hand is of the last lap
        if (stated := rows.world.sigmas.any(axis=1)).any():
            rows = rows[stated]
        rows = rows[thinned(len(rows), most_poses)]
        self.stamps, self.world, self.has_covariance = rows.stamps, rows.world, bool(stated.any())
        if not self.has_covariance:
            unit = _UNSTATED_SIGMA**2 * self.world.estimated[:, :, None] * np.eye(6)
            self.world = replace(self.world, covariances=unit)
        self.source = matcher.source
        self.offsets = matcher.offsets_in_use
        self.ratio = self.ratio_with(self.source, self.offsets, self.world)

    @property
    def is_explained(self) -> bool:
        return self.ratio <= self.run.settings.sigma_tolerance**2

    def comparison(self, source: Source, offsets: Offsets, world: WorldMarginals) -> Comparison:
        truth = source.at(self.stamps - offsets.time)
        truth = replace(truth, measured=truth.measured & world.estimated)
        truth = offsets.applied(truth, world.poses)
        return compare(world[truth.found], truth[truth.found])

    def ratio_with(self, source: Source, offsets: Offsets, world: WorldMarginals) -> float:
        """NEES per dof; infinite if too few poses have truth."""
        comparison = self.comparison(source, offsets, world)
        if source.obstacle or np.count_nonzero(comparison.dof) < _FEWEST_POSES:
            return math.inf
        return float(comparison.nees.sum() / comparison.dof.sum())

    def is_mended_by(self, ratio: float) -> bool:
        is_wrong = self.ratio > self.run.settings.sigma_tolerance
        return is_wrong and ratio < self.ratio and ratio - 1 <= _LEFT_OVER * (self.ratio - 1)

    def gain(self, ratio: float) -> str:
        if not self.has_covariance:
            return "which would explain most of the errors"
        before = "" if math.isinf(self.ratio) else f" from {self.ratio:.3g}"
        return f"which would bring NEES per dof{before} to {ratio:.2g}"
