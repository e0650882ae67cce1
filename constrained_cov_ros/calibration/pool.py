"""The poses of several runs beside their truth, so that they can be scored again and again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.consistency.advice.trial import Trial
from constrained_cov_ros.consistency.error_history import ErrorHistory
from constrained_cov_ros.consistency.evidence import Evidence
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

    def evidence(self, rows: Floats) -> Evidence:
        """Of one evidence row for each. Runs are independent of one another."""
        runs = []
        for run in np.unique(self.runs):
            own, history = self.runs == run, ErrorHistory()
            history.add(np.column_stack([self.times[own]] * 2), rows[own])
            runs.append(history.evidence())
        return Evidence.pooled(runs)


class Pool:
    """Of one trial for each run.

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
        """At these times less `offsets.time`, before its other offsets.

        With `new_frame` it stays in its own frame, since truth_frame_offset will replace TF.
        """
        runs, parts = (times + _APART // 2) // _APART, []
        for run in np.unique(runs).tolist():
            trial = self.trials[run]
            source = trial.matcher.source_before_frames if new_frame else trial.source
            truth = source.at(times[runs == run] - run * _APART + self._origins[run] - offsets.time)
            parts.append(truth.seen_from(trial.offsets.frame) if self.own_frames else truth)
        return TruthAt.joined(parts)

    def matched(self, poses: Poses, offsets: Offsets) -> tuple[Bools, TruthAt]:
        """Which poses can be scored, and the true body for those."""
        truth = self.truth(poses.times, offsets, new_frame="frame" in offsets.fitted)
        truth = offsets.applied(truth, poses.world.poses)
        found = truth.found & (truth.measured & (poses.world.sigmas > 0)).any(axis=1)
        return found, truth[found]
