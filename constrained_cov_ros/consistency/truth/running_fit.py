"""Keeps the offsets of `truth_fit` up to date as a run goes on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.record.thinning import EvenSample
from constrained_cov_ros.consistency.truth.fitting import FitPoses, TruthLookup, fit_offsets
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt

FEWEST_POSES = 30
_MOST_POSES = 400
# The first turn or the first metre reveals an offset at once. So an error of this many sigmas
# renews the fit before it is held against the estimator, this many times in a lap.
_SURPRISE, _MOST_SURPRISES = 4.0, 100


class RunningFit:
    """On an even sample of the lap so far. It is renewed less and less often as that grows."""

    def __init__(self, given: Offsets, wanted: Sequence[str]) -> None:
        self.offsets = self._given = given
        self.wanted = wanted
        self._sample: EvenSample[FitPoses] = EvenSample(_MOST_POSES)
        self._first = self._until = NO_STAMP
        self._due_count, self._due_stamp, self._surprises = FEWEST_POSES, np.inf, 0

    @property
    def ready(self) -> bool:
        return bool(self.offsets.fitted) or not self.wanted

    def first_due(self, poses: FitPoses, truth: TruthAt) -> int:
        """Return the index of the first pose that renews the fit, or len(poses) if none does."""
        due = self._is_new(poses.stamps) & (
            (self._sample.seen + np.cumsum(self._is_new(poses.stamps)) >= self._due_count)
            | (poses.stamps >= self._due_stamp)
            | self._surprising(poses, truth)
        )
        return int(np.argmax(np.append(due, True)))

    def add(self, poses: FitPoses, truth: TruthAt, lookup: TruthLookup) -> TruthLookup | None:
        """Add the poses that are new. If that renews the fit, return the truth that it saw."""
        is_due = self.first_due(poses, truth) < len(poses)
        new = self._is_new(poses.stamps)
        if not new.any():
            return None
        self._surprises += bool(self._surprising(poses, truth)[new].any())
        poses = poses[new]
        self._first = int(poses.stamps[0]) if self._first == NO_STAMP else self._first
        self._until = int(poses.stamps[-1])
        self._sample.add(poses)
        if not is_due:
            return None
        known = self._so_far(lookup)
        self._renew(FitPoses.joined([self._sample.rows(), poses[-1:]]), known)
        return known

    def _so_far(self, lookup: TruthLookup) -> TruthLookup:
        """Hide truth after the latest pose, so that no result depends on whether it has come."""
        horizon = self._until - self.offsets.time

        def known(stamps: Ints) -> TruthAt:
            truth = lookup(stamps)
            return replace(truth, found=truth.found & (stamps <= horizon))

        return known

    def _renew(self, poses: FitPoses, lookup: TruthLookup) -> None:
        self._due_count = self._sample.seen * 11 // 10
        self._due_stamp = self._until + max(SECOND, (self._until - self._first) // 50)
        self.offsets = fit_offsets(
            poses,
            lookup,
            self.offsets,
            self.wanted,
            time_centre=self._given.time,
            most_steps=2 if self.ready else 20,
        )

    def _is_new(self, stamps: Ints) -> np.ndarray:
        return stamps > np.maximum.accumulate(np.append(self._until, stamps[:-1]))[: len(stamps)]

    def _surprising(self, poses: FitPoses, truth: TruthAt) -> np.ndarray:
        if not self.ready or self._surprises >= _MOST_SURPRISES:
            return np.zeros(len(poses), bool)
        return np.abs(poses.errors(self.offsets, truth)).max(axis=1, initial=0) > _SURPRISE
