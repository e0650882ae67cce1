"""Finds the truth for estimates' variables, in their frame and at their times."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints, diagonals
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.fitting import FitPoses
from constrained_cov_ros.consistency.truth.history import EstimatesLap
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.running_fit import FEWEST_POSES, RunningFit
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.consistency.truth.source import Source
from constrained_cov_ros.consistency.truth.store import TruthStore
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.kinds import HAS_ROTATION
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.posterior import Posterior

_DOUBT = 5  # sigmas from the identity at which an orientation that may be a placeholder is one


@dataclass(frozen=True)
class Match:
    count: int  # of the batch's first estimates that this is about
    rows: Ints  # of its variables that have truth, rising
    world: WorldMarginals  # of those, calibrated
    truth: TruthAt
    obstacle: str = ""  # why they cannot be compared, though their motion can
    is_warming_up: bool = False


class Matcher:
    """Finds the truth for one lap of the estimates."""

    def __init__(self, settings: MonitorSettings, store: TruthStore, lap: EstimatesLap) -> None:
        self._settings, self._store, self.lap = settings, store, lap
        self._given = Offsets.given(settings)
        self._fit: RunningFit | None = None
        self._has_matched = False
        self._frames = "", ""
        self.source = Source.of(store, settings, *self._frames)

    @property
    def offsets(self) -> Offsets:
        return self._fit.offsets if self._fit else self._given

    @property
    def is_fitting_frame(self) -> bool:
        return self._fit is not None and "frame" in self._fit.wanted

    @property
    def offsets_in_use(self) -> Offsets:
        return self.offsets if self._fit else self.source.mounted(self.offsets)

    @property
    def source_before_frames(self) -> Source:
        """The source as it would be if truth_frame_offset were given."""
        settings = replace(self._settings, truth_frame_offset=(0.0, 0.0, 0.0))
        return Source.of(self._store, settings, *self._frames)

    @property
    def has_truth(self) -> bool:
        return bool(self._settings.truth_frame or self._store.body)

    def prepare(self, posterior: Posterior) -> None:
        """Choose the way to truth, before the other methods are asked about these estimates."""
        self._store.body.follow(self.lap)
        self._frames = posterior.frame_id, posterior.child_frame_id
        self.source = Source.of(self._store, self._settings, *self._frames)
        for history in self.source.histories:
            history.follow(self.lap)

    def is_ready(self, stamps: Ints) -> Bools:
        """Flag the times that need not wait for truth any longer."""
        if not self.has_truth or self.source.obstacle:  # a transform may be on its way
            return np.full(len(stamps), not self._store.expected)
        ready = np.ones(len(stamps), bool)
        for history in self.source.histories:
            ready &= history.is_final(stamps - self.offsets.time, self.lap)
        return ready

    def pass_on(self, stamp: int) -> bool:
        """Move to truth's next lap if this one ends before `stamp`, and say whether it did."""
        passed = [history.pass_on(stamp - self.offsets.time) for history in self.source.histories]
        return any(passed)

    def match(self, posterior: Posterior, wanted: Bools) -> Match:
        """Match the `wanted` estimates, and stop before one that renews the fit of the offsets."""
        variables, source, count = posterior.variables, self.source, len(posterior)
        rows = np.flatnonzero(variables.tracked & wanted[variables.owners] & self.has_truth)
        truth = source.at(variables.stamps[rows] - self.offsets.time)
        if not truth.found.all():
            rows, truth = rows[truth.found], truth[truth.found]
        world = posterior.world[rows].calibrated(*self._settings.calibration)
        fit = self._running_fit()
        if fit and len(rows) and not source.obstacle:
            order = np.lexsort((variables.stamps[rows], variables.owners[rows]))
            poses = FitPoses.of(variables.stamps[rows], world)[order]
            if (due := fit.first_due(poses, truth[order])) < len(rows):
                count = max(int(variables.owners[rows[order[due]]]), 1)
            taken = np.flatnonzero(variables.owners[rows[order]] < count)
            if renewed := fit.add(poses[taken], truth[order[taken]], source.at):
                truth = renewed(variables.stamps[rows] - fit.offsets.time)
            kept = truth.found & (variables.owners[rows] < count)
            rows, world, truth = rows[kept], world[kept], truth[kept]
        self._has_matched |= len(rows) > 0
        offsets = self.offsets_in_use
        truth = offsets.applied(_without_placeholders(truth, world, offsets), world.poses)
        if fit and not fit.ready and not source.obstacle:
            obstacle = f"fitting truth's offsets takes {FEWEST_POSES} poses"
            return Match(count, rows, world, truth, obstacle, is_warming_up=True)
        match = Match(count, rows, world, truth, source.obstacle)
        return (
            self._with_landmarks(match, posterior) if len(rows) and self._store.landmarks else match
        )

    def why_unmatched(self, first: int, stamp: int) -> str:
        """Say why an estimate at `stamp` has no truth, in a lap that began at `first`."""
        if not self.has_truth:
            return "no ground truth has arrived"
        if self.source.obstacle:
            return self.source.obstacle
        if (span := self.source.span) is None:
            return "no ground truth has arrived since time jumped back"
        start, end = ((time + self.offsets.time) / SECOND for time in span)
        if start <= stamp / SECOND <= end:
            gap = self._settings.truth_max_gap
            return f"truth has a gap that is longer than truth_max_gap, {gap:g} s"
        if stamp / SECOND < start:  # how far truth goes may depend on what has arrived
            return f"truth starts at {start:.3f} s, after the estimates' {first / SECOND:.3f} s"
        return (
            f"truth ends at {end:.3f} s" if self._has_matched else self._clock_fault(first, stamp)
        )

    def explained(self, obstacle: str, first: int, last: int) -> str:
        """Blame the clock if truth lies wholly outside this lap, and else return `obstacle`."""
        span = None if self.source.obstacle else self.source.span
        if span is None or (
            span[0] <= last - self.offsets.time and first - self.offsets.time <= span[1]
        ):
            return obstacle
        return self._clock_fault(first, last)

    def _clock_fault(self, first: int, last: int) -> str:
        start, end = ((time + self.offsets.time) / SECOND for time in self.source.span or (0, 0))
        return (
            f"no truth at the estimate's times: truth spans {start:.3f} to {end:.3f} s and the "
            f"estimate {first / SECOND:.3f} to {last / SECOND:.3f} s, an offset of "
            f"{last / SECOND - end:.3f} s (see truth_time_offset)"
        )

    def _running_fit(self) -> RunningFit | None:
        wanted = (*self._settings.truth_fit, *["frame"] * self._store.lacks_place)
        if self._fit is None and wanted:
            self._fit = RunningFit(self.source.mounted(self.offsets), tuple(dict.fromkeys(wanted)))
        return self._fit

    def _with_landmarks(self, match: Match, posterior: Posterior) -> Match:
        variables, known = posterior.variables, self._store.landmarks
        still = np.flatnonzero(~variables.tracked & ~HAS_ROTATION[variables.kinds])
        named = zip(still.tolist(), variables.names[still], strict=True)
        surveyed = {row: known[name] for row, name in named if name in known}
        if not surveyed:
            return match
        truth = TruthAt.exact(SE3.from_positions(np.array(list(surveyed.values()))))
        if self.source.topic is not None and self.source.chain:
            now = np.full(len(truth), variables.stamps[match.rows].max() - self.offsets.time)
            truth = self.source.chain.applied(truth, now, self.source.max_gap)
        rows = np.concatenate([match.rows, list(surveyed)])
        order = np.argsort(rows)
        truth = TruthAt.joined([match.truth, truth.seen_from(self.offsets.frame)])[order]
        world = posterior.world[rows[order]].calibrated(*self._settings.calibration)
        return replace(match, rows=rows[order], world=world, truth=truth)


def _without_placeholders(truth: TruthAt, world: WorldMarginals, offsets: Offsets) -> TruthAt:
    """Drop a doubtful identity orientation from truth if the estimate is far from it."""
    if not truth.doubtful.any():
        return truth
    turns = np.abs(world.errors(offsets.applied(truth, world.poses).poses)[:, 3:])
    sigmas = np.sqrt(diagonals(world.covariances + truth.noise))[:, 3:]
    absent = truth.doubtful & np.any((turns > _DOUBT * sigmas) & (sigmas > 0), axis=1)
    return replace(truth, measured=truth.measured & ~np.outer(absent, np.arange(6) >= 3))
