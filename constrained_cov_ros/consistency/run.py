"""All that is known of a run so far. It is small, and a copy of it can be read on any thread."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.conclusion import Circumstances, conclude
from constrained_cov_ros.consistency.coverage import NO_TRUTH, Coverage
from constrained_cov_ros.consistency.drift import Drift, SpanErrors
from constrained_cov_ros.consistency.error_history import ErrorHistory, with_episodes
from constrained_cov_ros.consistency.faults import REJECTIONS, Faults
from constrained_cov_ros.consistency.fitted_data import FittedData
from constrained_cov_ros.consistency.judging import tail_note
from constrained_cov_ros.consistency.live_verdict import MOST_EPISODES, LiveVerdict
from constrained_cov_ros.consistency.plausibility import Plausibility
from constrained_cov_ros.consistency.record import RunRecord
from constrained_cov_ros.consistency.self_tests import SelfTests
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics import Counts, Statistics
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.verdict import Bounds, Episode, Judgement, Verdict, figure
from constrained_cov_ros.geometry import AXES

_RECENT = 60 * SECOND


@dataclass(frozen=True)
class Landmarks:
    """In the plane, as they were last estimated."""

    names: list[str]
    positions: Floats
    covariances: Floats
    truth: Floats  # NaN where there is none


class Run:
    def __init__(self, settings: MonitorSettings) -> None:
        self.settings = settings
        self.counts, self.faults, self.statistics = Counts(), Faults(), Statistics()
        self.record, self.plausibility = RunRecord(), Plausibility()
        self.errors, self.spans = ErrorHistory(), SpanErrors(settings)
        self.self_tests = SelfTests(settings)
        self.live, self.drift = LiveVerdict(settings), Drift(settings, self.spans)
        self.landmarks = Landmarks([], np.empty((0, 2)), np.empty((0, 2, 2)), np.empty((0, 2)))
        self.circumstances = Circumstances(Offsets.given(settings))
        self.obstacle = "no estimate has arrived"  # why the latest unscored pose was not scored
        self.coverage, self.fitted_data = Coverage(), FittedData(settings)
        self.unmeasured = np.zeros(6, np.int64)  # for each axis, poses whose truth lacks it
        self.first_stamp = self.lap_first_stamp = self.lap_last_stamp = 0
        self.lap_start = 0  # in the run's time, in which laps follow one another
        self.laps = 0
        self.has_plain_poses = False
        self.doubt = ""  # why truth is not independent of the estimate, and so cannot acquit it
        self.estimate_notes: list[str] = []  # of the latest
        self._earlier_episodes: list[Episode] = []

    @property
    def duration(self) -> int:
        return self.lap_start + self.lap_last_stamp - self.lap_first_stamp

    def begin_lap(self) -> None:
        if self.laps:
            self.live.flush()
            self.drift.flush()
            self._earlier_episodes = self.episodes[:MOST_EPISODES]
            self.lap_start = self.duration + self.duration // max(self.record.even.seen - 1, 1)
            self.live, self.drift = LiveVerdict(self.settings), Drift(self.settings, self.spans)
            self.self_tests.restart()
            self.plausibility.restart()
        self.laps += 1
        self.lap_first_stamp = self.lap_last_stamp = NO_STAMP

    def note_stamps(self, first: int, last: int) -> None:
        """Of estimates that are in order."""
        if self.lap_first_stamp == NO_STAMP:
            self.lap_first_stamp = first
            self.first_stamp = first if self.laps == 1 else self.first_stamp
        self.lap_last_stamp = last

    def settled(self) -> "Run":
        """A copy that has taken in the poses which the running tests still hold back."""
        run = copy.deepcopy(self)
        run.live.flush()
        run.drift.flush()
        run.plausibility.flush()
        return run

    @property
    def episodes(self) -> list[Episode]:
        shift = self.lap_start
        own = [replace(e, start=e.start + shift, end=e.end + shift) for e in self.live.episodes]
        return self._earlier_episodes + own

    def judgement(self) -> Judgement:
        """On the whole run."""
        settings, jump = self.settings, self.plausibility.unscored_jump
        bounds = Bounds(settings.sigma_tolerance)
        unscored = self.coverage.unscored(self.counts.rejected)
        by_truth = self.errors.judge(bounds, settings.min_coverage, unscored)
        by_truth = with_episodes(by_truth, self.episodes)
        is_covered = by_truth.coverage >= settings.min_coverage
        causes = self.coverage.causes(self.counts.rejected).most_common(1)
        obstacle = "" if is_covered else self.obstacle
        if causes and not is_covered and by_truth.basis == "truth" and causes[0][0] != NO_TRUTH:
            obstacle = f"{causes[0][1]} poses were not scored: {causes[0][0]}"
        judgement = conclude(
            by_truth,
            self.spans.finding(),
            self.self_tests.whole_run(),
            obstacle,
            self.circumstances,
        )
        if not self.counts.served:
            reason = "every estimate was rejected" if self.counts.rejected else self.obstacle
            return replace(judgement, reason=reason)
        if self.doubt and judgement.verdict != Verdict.OVERCONFIDENT:
            return replace(
                judgement, verdict=Verdict.UNKNOWN, reason=self.doubt, lacks_only_samples=False
            )
        is_passing = judgement.verdict == Verdict.CONSISTENT or judgement.lacks_only_samples
        if jump and is_passing and judgement.basis == "truth":
            reason = (
                f"the estimate jumps by {figure(jump.metres)} m at {jump.time / SECOND:.1f} s, "
                f"where there is no truth; elsewhere {judgement.reason}"
            )
            return replace(
                judgement, verdict=Verdict.UNKNOWN, reason=reason, lacks_only_samples=False
            )
        return judgement

    def warnings(self) -> list[str]:
        origin = self.first_stamp - self.circumstances.offsets.time
        found = [self.doubt, *self.faults.warnings(), self.faults.glitch_warning(origin)]
        found += [self.fitted_data.warning, *self.estimate_notes]
        if self.laps > 1:
            found.append(
                f"time jumps back in the estimates ({self.laps - 1} in all); the verdict covers "
                "every lap, and times count on through them"
            )
        return [warning for warning in found if warning]

    def recent_warnings(self, now: int) -> list[str]:
        """For someone watching, to whom trouble that is long over is no warning."""
        faults, shift = self.faults, self.circumstances.offsets.time
        found = faults.warnings(since=now - _RECENT, without=REJECTIONS)
        glitch = faults.latest_glitch
        if glitch and abs(self.lap_last_stamp - shift - glitch.end) < _RECENT:
            found.append(faults.glitch_warning(self.first_stamp - shift))
        if self.fitted_data.warning:
            found.append(self.fitted_data.warning)
        return found

    def notes(self) -> list[str]:
        found = [tail_note(self.errors.evidence())]
        if self.settings.is_calibrated:
            found.append("A calibration is in use: the figures are of the calibrated sigmas.")
        if missing := [AXES[axis] for axis in np.flatnonzero(self.unmeasured)]:
            found.append(
                f"Truth does not measure {', '.join(missing)} for {self.unmeasured.max()} of "
                f"{self.statistics.matched} poses, which are judged on their other axes."
            )
        return [note for note in found if note]

    def summary(self) -> dict[str, Any]:
        """As plain data. A figure that is not known is NaN."""
        counts = self.counts
        return {
            "estimates": counts.served,
            "dropped": counts.skipped + counts.lost,
            "rejected": counts.rejected,
            **self.statistics.as_dict(),
            **self.judgement().as_dict(),
            "episodes": [episode.as_dict() for episode in self.episodes],
            "worst_moments": self.record.worst_moments(),
            "drift": self.spans.as_list(),
            "set_aside": {
                "poses": dict(sorted(self.coverage.causes(counts.rejected).items())),
                "truth_samples": self.faults.glitch_samples,
            },
            "laps": self.laps,
            "calibrated": self.settings.is_calibrated,
        }
