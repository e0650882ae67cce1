"""All that is known of a run so far. It is small, and a copy of it can be read on any thread."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.channels.self_tests import SelfTests
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.explain.reasons import Circumstances, in_context, judge
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.live import LiveVerdict
from constrained_cov_ros.consistency.record import coverage as fates
from constrained_cov_ros.consistency.record.accuracy import Accuracy
from constrained_cov_ros.consistency.record.faults import REJECTIONS, Faults
from constrained_cov_ros.consistency.record.fitted_data import FittedData
from constrained_cov_ros.consistency.record.landmarks import Landmarks
from constrained_cov_ros.consistency.record.peaks import RunRecord
from constrained_cov_ros.consistency.record.plausibility import Plausibility
from constrained_cov_ros.consistency.record.residuals import RunEvidence
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.sensors.agreement import Agreement
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.timeline import Order

_RECENT = 60 * SECOND
_HEAVY_TAILS = 1.5  # times the Gaussian variance of a mean square, as in Student's t with 10 dof


class Run:
    """Attributes:
    obstacle: Why the latest unscored pose was not scored.
    doubt: Why truth is not independent of the estimate, and so cannot acquit it.
    lap_start: When this lap began, in the run's time, in which laps follow one another.
    truth_jitter: The sigmas that truth was measured to have, where it declares none.
    """

    def __init__(self, settings: MonitorSettings) -> None:
        self.settings = settings
        self.counts, self.ledger, self.faults = fates.Counts(), fates.Ledger(), Faults()
        self.accuracy, self.record, self.plausibility = Accuracy(), RunRecord(), Plausibility()
        self.fitted_data, self.landmarks = FittedData(settings), Landmarks.none()
        self.residuals, self.self_tests = RunEvidence(settings.bounds), SelfTests(settings)
        self.live, self.agreement = LiveVerdict(settings, self.residuals), Agreement(settings)
        self.circumstances = Circumstances(Offsets.given(settings), False, settings.is_calibrated)
        self.obstacle, self.doubt = "no estimate has arrived", ""
        self.first_stamp = self.lap_first_stamp = self.lap_last_stamp = 0
        self.lap_start = self.laps = 0
        self.has_plain_poses = False
        self.estimate_notes: list[str] = []  # of the latest
        self.truth_jitter: Floats = np.zeros(6)

    @property
    def evidence(self) -> Evidence:
        return self.residuals.evidence

    @property
    def origin(self) -> int:
        """What is taken off a stamp of this lap to give its time in the run."""
        return self.lap_first_stamp - self.lap_start

    @property
    def offsets(self) -> Offsets:
        assert self.circumstances.offsets is not None
        return self.circumstances.offsets

    def begin_lap(self) -> None:
        if self.laps:
            self.live.flush()
            duration = self.lap_last_stamp - self.origin
            self.lap_start = duration + duration // max(self.record.even.seen - 1, 1)
            self.live = LiveVerdict(self.settings, self.residuals, self.lap_start)
            for part in (self.self_tests, self.plausibility, self.residuals.bursts):
                part.restart()
        self.laps += 1
        self.lap_first_stamp = self.lap_last_stamp = NO_STAMP

    def note_stamps(self, posterior: Posterior, in_order: Bools) -> None:
        if len(stamps := posterior.stamps[in_order]) == 0:
            return
        if self.lap_first_stamp == NO_STAMP:
            variables = posterior.variables
            own = variables.tracked & (variables.owners == np.argmax(in_order))
            self.lap_first_stamp = int(variables.stamps[own].min(initial=stamps[0]))
            self.first_stamp = self.lap_first_stamp if self.laps == 1 else self.first_stamp
        self.lap_last_stamp = int(stamps[-1])

    def note_disorder(self, orders: Ints, arrivals: Ints, repeats: Ints) -> None:
        """Warn of the estimates that are strays, and of those at the places `repeats`."""
        for arrival in arrivals[orders == Order.STRAY].tolist():
            self.faults.note("estimates have stray stamps, and were not scored", arrival)
        for arrival in arrivals[repeats].tolist():
            self.faults.note("estimates have the stamp of the one before", arrival)

    def keep(
        self,
        posterior: Posterior,
        samples: Samples,
        rows: Ints,
        comparison: Comparison,
        is_new: Bools,
    ) -> None:
        """Keep what the report needs. `comparison` begins with the variables in these `rows`."""
        self.record.add(samples)
        self.fitted_data.add(samples)
        self.plausibility.add(samples if is_new.all() else samples[is_new])
        self.accuracy.add(samples, self.settings.error_bound)
        self.landmarks = Landmarks.of(posterior, rows, comparison)

    def settled(self) -> "Run":
        """Return a copy that has taken in the poses which the channels still wait for."""
        run = copy.deepcopy(self)
        run.live.flush()
        run.plausibility.flush()
        return run

    def judgement(self) -> Judgement:
        """Judge the whole run."""
        ledger, jump, doubt = self.ledger, self.plausibility.unscored_jump, self.doubt
        if not self.counts.served:
            reason = "every estimate was rejected" if self.counts.rejected else self.obstacle
            return Judgement(Verdict.UNKNOWN, reason)
        if jump and not doubt:
            doubt = (
                f"the estimate jumps by {figure(jump.size)} m at {jump.time / SECOND:.1f} s, "
                "where there is no truth"
            )
        bursts = self.residuals.bursts.found
        judgement = judge(self.evidence, self.settings.bounds, ledger.coverage, bursts, doubt)
        obstacle = ""
        if ledger.coverage < self.settings.min_coverage or not judgement.axes:
            obstacle = self.obstacle
            for cause, count in ledger.set_aside.most_common(1):
                if judgement.axes and cause != fates.NO_TRUTH:
                    obstacle = f"{count} poses were not scored: {cause}"
        given = replace(self.circumstances, obstacle=obstacle)
        tests = (*self.self_tests.whole_run(), *filter(None, [self.agreement.whole_run()]))
        return in_context(judgement, tests, given)

    def warnings(self) -> list[str]:
        twist = self.judgement().twist
        found = [self.doubt, *self.faults.warnings()]
        found += [self.faults.glitch_warning(self.first_stamp - self.offsets.time)]
        found += [self.fitted_data.warning, *self.estimate_notes, *self.agreement.warnings()]
        if twist and twist.verdict == Verdict.OVERCONFIDENT:
            found.append(f"the twist is overconfident: {twist.reason}")
        if self.laps > 1:
            found.append(
                f"time jumps back in the estimates ({self.laps - 1} in all); the verdict covers "
                "every lap, and times count on through them"
            )
        return [warning for warning in found if warning]

    def recent_warnings(self, now: int) -> list[str]:
        """Return the warnings for someone watching, to whom old trouble is no warning."""
        faults, shift = self.faults, self.offsets.time
        found = faults.warnings(since=now - _RECENT, without=REJECTIONS)
        glitch = faults.latest_glitch
        if glitch and abs(self.lap_last_stamp - shift - glitch.end) < _RECENT:
            found.append(faults.glitch_warning(self.first_stamp - shift))
        found += filter(None, [self.fitted_data.warning, self.doubt])
        return found + self.agreement.warnings(recent=True)

    def notes(self) -> list[str]:
        found, poses = self.agreement.notes(), self.evidence.findings(POSE)
        if poses and not self.judgement().verdict.alarming:
            axes = poses.axes.values()
            spread = np.mean([axis.gaussian_dof / axis.dof for axis in axes])
            # The sample kurtosis of n Gaussian errors has a variance of 24 / n.
            if spread > _HEAVY_TAILS + 3 * math.sqrt(6 / poses.overall.gaussian_dof):
                found.append(
                    "The errors have heavy tails: large ones are more common than their sigma "
                    "suggests, so gate with room to spare."
                )
        if self.settings.is_calibrated:
            found.append("A calibration is in use: the figures are of the calibrated sigmas.")
        unmeasured = self.ledger.axes[fates.NOT_MEASURED]
        if missing := [AXES[axis] for axis in np.flatnonzero(unmeasured)]:
            found.append(
                f"Truth does not measure {', '.join(missing)} for {unmeasured.max()} of "
                f"{self.accuracy.matched} poses, which are judged on their other axes."
            )
        if self.truth_jitter.any():
            metres, radians = self.truth_jitter[:3].max(), self.truth_jitter[3:].max()
            found.append(
                f"Truth declares no noise, but it jitters by {figure(1e3 * metres)} mm and "
                f"{figure(1e3 * radians)} mrad, which is allowed for. truth_sigmas overrides that."
            )
        return found

    def summary(self) -> dict[str, Any]:
        """Return plain data, in which a figure that is not known is NaN."""
        counts, judgement = self.counts, self.judgement()
        aside = self.ledger.set_aside
        if not self.circumstances.has_truth:
            del aside[fates.NO_TRUTH]
        return {
            "estimates": counts.served,
            "dropped": counts.skipped + counts.lost,
            "rejected": counts.rejected,
            **self.accuracy.as_dict(),
            **judgement.as_dict(),
            **self.agreement.summary(),
            "episodes": [episode.as_dict() for episode in judgement.episodes],
            "worst_moments": self.record.worst_moments(),
            "drift": self.residuals.spans(drifts=judgement.drifts),
            "set_aside": {
                "poses": dict(sorted(aside.items())),
                "truth_samples": self.faults.glitch_samples,
            },
            "accounts": self.ledger.by_axis(),
            "truth_jitter": self.truth_jitter.tolist(),
            "laps": self.laps,
            "calibrated": self.settings.is_calibrated,
            "bound_probability": self.settings.bound_probability,
            "bound_calibrated": self.settings.error_bound.is_calibrated,
        }
