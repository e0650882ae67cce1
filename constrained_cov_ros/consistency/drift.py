"""Judges the motion over several spans, for estimators whose error grows without bound."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, runs, thinned
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.drift_verdict import DriftFinding
from constrained_cov_ros.consistency.error_history import ErrorHistory
from constrained_cov_ros.consistency.evidence import evidence_rows
from constrained_cov_ros.consistency.relative_motion import (
    Track,
    assumed_covariances,
    relative_comparison,
)
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics import Mean
from constrained_cov_ros.consistency.verdict import Bounds, Judgement, Verdict
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.posterior.solution import Solution

_SPANS = [SECOND // 4 * 4**k for k in range(5)]  # each a multiple of the one before
_FEWEST_HELD, _MOST_HELD = 32, 256  # poses of the shortest span; between, an eighth of those so far
_MOST_JOINT_PAIRS = 64  # of one span in one estimate: each takes a solve
_FEWEST_PAIRS = 10
_JUDGED_SHARE = 0.9  # of a span's pairs must have a covariance
_GROWING = 1.5  # times the variance of a quarter to a half of the run before


@dataclass
class _Span:
    history: ErrorHistory = field(default_factory=ErrorHistory)
    position: Mean = field(default_factory=Mean)
    rotation: Mean = field(default_factory=Mean)
    pairs: int = 0


class SpanErrors:
    """Of one lap, or of the whole run."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._bounds = Bounds(settings.sigma_tolerance)
        self._spans = {length: _Span() for length in _SPANS}
        self.is_joint = self.is_growing = False

    def add(self, length: int, comparison: Comparison, labels: Ints, rows: Floats) -> None:
        span = self._spans[length]
        span.pairs += len(comparison)
        for mean, axes in ((span.position, slice(0, 3)), (span.rotation, slice(3, 6))):
            known = comparison.compared[:, axes].any(axis=1)
            mean.add_squares(np.linalg.norm(comparison.errors[known, axes], axis=1))
        span.history.add(labels, rows)

    def finding(self) -> DriftFinding:
        return DriftFinding(self._judged() if self.is_growing else {}, self.is_joint)

    def as_list(self) -> list[dict[str, Any]]:
        judged, entries = self._judged(), []
        for length, span in self._spans.items():
            judgement = judged.get(length / SECOND)
            entries.append(
                {
                    "span": length / SECOND,
                    "pairs": span.pairs,
                    "position_rmse": span.position.root,
                    "rotation_rmse": span.rotation.root,
                    "nees_per_dof": judgement.nees_per_dof if judgement else math.nan,
                    "verdict": str(judgement.verdict if judgement else Verdict.UNKNOWN),
                    "covariance": ("joint" if self.is_joint else "assumed") if judgement else None,
                }
            )
        return [entry for entry in entries if entry["pairs"]]

    def _judged(self) -> dict[float, Judgement]:
        return {
            length / SECOND: span.history.judge(self._bounds)
            for length, span in self._spans.items()
            if span.history.series.count >= max(_FEWEST_PAIRS, _JUDGED_SHARE * span.pairs)
        }


class Drift:
    """For one lap, whose errors also go to the `run`'s."""

    def __init__(self, settings: MonitorSettings, run: SpanErrors) -> None:
        self._lap, self._run = SpanErrors(settings), run
        self._anchors: dict[int, Track] = {}
        self._held: list[Track] = []
        self._held_count = self._pairs = self._judged_at = 0
        self._stretch = -1
        self._poses = 0
        self._variances: list[float] = []  # of position, whenever the poses have doubled

    def add_poses(self, track: Track) -> dict[int, DriftFinding]:
        """New poses in time order, of which only the marginal covariances are known.

        Returns the finding after each row that renews it.
        """
        stretches = track.stamps // _SPANS[0]
        firsts = np.flatnonzero(np.diff(stretches, prepend=self._stretch))
        self._stretch, changes = int(stretches[-1]), {}
        while len(firsts):
            room = min(max(_FEWEST_HELD, self._poses // 8), _MOST_HELD) - self._held_count
            self._held.append(track[firsts[:room]])
            self._held_count += len(firsts[:room])
            if len(firsts) >= room:
                self.flush()
                changes[int(firsts[room - 1])] = self._lap.finding()
            firsts = firsts[room:]
        return changes

    def add_window(self, solution: Solution, track: Track, new_from: int) -> DriftFinding | None:
        """All of an estimate's poses in time order, of which those from this stamp on are new."""
        self._lap.is_joint = self._run.is_joint = True
        self._note_growth(track.world[track.stamps >= new_from].sigmas)
        last_old = track.stamps[max(int(np.searchsorted(track.stamps, new_from)) - 1, 0)]
        for length in _SPANS[1:]:
            if track.stamps[-1] // length == last_old // length:
                break  # no new pose begins a stretch of this length, or of a longer one
            first, second, _ = _pairs(track.stamps, length)
            new = np.flatnonzero(track.stamps[second] >= new_from)
            if len(new := new[thinned(len(new), _MOST_JOINT_PAIRS)]):
                a, b = track[first[new]], track[second[new]]
                self._add(np.full(len(a), length), a, b, _joint_covariances(solution, a, b))
        if self._pairs < self._judged_at + max(_FEWEST_PAIRS, self._pairs // 8):
            return None
        self._judged_at = self._pairs
        return self._lap.finding()

    def flush(self) -> None:
        if not self._held:
            return
        held, self._held, self._held_count = Track.joined(self._held), [], 0
        self._note_growth(held.world.sigmas)
        firsts, seconds = [], []
        for length in _SPANS:
            track = Track.joined([self._anchors[length], held]) if length in self._anchors else held
            first, second, last = _pairs(track.stamps, length)
            self._anchors[length] = track[[last]]
            firsts.append(track[first])
            seconds.append(track[second])
        a, b = Track.joined(firsts), Track.joined(seconds)
        if len(a):
            self._add(np.repeat(_SPANS, list(map(len, firsts))), a, b, assumed_covariances(a, b))

    def _add(self, lengths: Ints, first: Track, second: Track, covariances: Floats) -> None:
        comparison = relative_comparison(first, second, covariances)
        labels, scored = np.column_stack([second.stamps, second.times]), comparison.dof > 0
        rows = evidence_rows(comparison, np.ones(len(labels)))
        self._pairs += len(first)
        for span in runs(lengths):
            kept = np.flatnonzero(scored[span]) + span.start
            for errors in (self._lap, self._run):
                errors.add(int(lengths[span.start]), comparison[span], labels[kept], rows[kept])

    def _note_growth(self, sigmas: Floats) -> None:
        for variance in np.sum(sigmas[:, :3] ** 2, axis=1).tolist():
            self._poses += 1
            if self._poses == 2 ** len(self._variances):
                self._variances.append(variance)
            earlier = self._variances[-2] if len(self._variances) > 1 else math.inf
            self._lap.is_growing = self._run.is_growing = variance > _GROWING * earlier


def _pairs(stamps: Ints, length: int) -> tuple[Ints, Ints, int]:
    """The first poses of consecutive stretches of this length, and the last such pose."""
    firsts = np.flatnonzero(np.diff(stamps // length, prepend=-1))
    fits = np.abs(np.diff(stamps[firsts]) - length) <= length // 2
    return firsts[:-1][fits], firsts[1:][fits], int(firsts[-1])


def _joint_covariances(solution: Solution, first: Track, second: Track) -> Floats:
    covariances = np.zeros((len(first), 6, 6))
    names = zip(solution.names(first.numbers), solution.names(second.numbers), strict=True)
    for row, (a, b) in enumerate(names):
        if first.is_oriented[row] and second.is_oriented[row] and first.world.estimated[row, 0]:
            try:
                relative = solution.relative(a, b)
            except ConstrainedCovError:
                continue
            axes = PLANAR_AXES if len(relative) == 3 else list(range(6))
            if len(relative) == len(axes):
                covariances[row][np.ix_(axes, axes)] = relative
    return covariances
