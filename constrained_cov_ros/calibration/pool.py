"""The poses of several runs beside their truth, so that they can be scored again and again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints, runs
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.consistency.channels.pose import pose_residuals
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.table import Table

# Runs may share their stamps, so each gets a stretch of one common clock: about a year.
_APART = 2**55
MOST_RUNS = 2**63 // _APART - 1
_MOST_POSES = 6000  # of all runs; far more than their errors are worth in independent samples


@dataclass(frozen=True)
class Poses(Table):
    times: Ints  # on the common clock
    world: WorldMarginals

    @property
    def runs(self) -> Ints:
        return (self.times + _APART // 2) // _APART

    def evidence(self, comparison: Comparison) -> Evidence:
        """Return the evidence of a comparison of these poses. Runs are independent."""
        residuals = pose_residuals(self.times, self.times, comparison)
        return Evidence.pooled([Evidence.of(residuals[own]) for own in runs(self.runs)])


class Pool:
    """The poses of one trial for each run.

    Attributes:
        own_frames: Each run's frame was fitted by itself, so that there is no common one.
        offsets: Those in use, which all runs share.
    """

    def __init__(self, trials: Sequence[Trial]) -> None:
        self.trials = trials
        self.own_frames = len(trials) > 1 and any("frame" in t.offsets.fitted for t in trials)
        self.offsets = replace(trials[0].offsets, fitted=())
        if self.own_frames:
            self.offsets = replace(self.offsets, frame=SE3.identity())
        self._origins = [int(trial.stamps[0]) for trial in trials]
        self.poses = Poses.joined(
            [
                Poses(trial.stamps - origin + run * _APART, trial.world)
                for run, (trial, origin) in enumerate(zip(trials, self._origins, strict=True))
            ]
        )

    @staticmethod
    def poses_of_each(runs: int) -> int:
        return _MOST_POSES // runs

    @property
    def obstacle(self) -> str:
        """Why truth cannot be used unless its frame is fitted."""
        return next((trial.source.obstacle for trial in self.trials if trial.source.obstacle), "")

    def truth(self, times: Ints, offsets: Offsets, *, new_frame: bool) -> TruthAt:
        """Return truth at these times less `offsets.time`, before its other offsets.

        With `new_frame` it stays in its own frame, since truth_frame_offset will replace TF.
        """
        numbers, parts = (times + _APART // 2) // _APART, []
        for run in np.unique(numbers).tolist():
            trial = self.trials[run]
            source = trial.matcher.source_before_frames if new_frame else trial.source
            truth = source.at(
                times[numbers == run] - run * _APART + self._origins[run] - offsets.time
            )
            parts.append(truth.seen_from(trial.offsets.frame) if self.own_frames else truth)
        return TruthAt.joined(parts)

    def matched(self, poses: Poses, offsets: Offsets) -> tuple[Bools, TruthAt]:
        """Return which poses can be scored, and the true body for those."""
        truth = self.truth(poses.times, offsets, new_frame="frame" in offsets.fitted)
        truth = replace(truth, measured=truth.measured & poses.world.estimated)
        truth = offsets.applied(truth, poses.world.poses)
        found = truth.found & (truth.measured & (poses.world.sigmas > 0)).any(axis=1)
        return found, truth[found]
