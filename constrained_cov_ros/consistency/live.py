"""The verdict for someone watching: on the recent past, and steady."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency import channels
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.channels.track import Track, Window
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.explain.reasons import judge
from constrained_cov_ros.consistency.record.residuals import RunEvidence
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.truth.dependence import NOT_INDEPENDENT
from constrained_cov_ros.consistency.verdict import Bounds, Verdict
from constrained_cov_ros.table import Table

# It is renewed when its poses have grown by an eighth, after a while, or soon after a wild one.
_GROWTH, _AFTER_A_WILD_POSE = 8, 5
_WAIT, _WAIT_IF_SETTLED, _SETTLED = 2 * SECOND, 5 * SECOND, 1500  # poses, whose mean moves slowly
# The channels that are not prompt wait until the poses have grown by a quarter, within these.
_FEWEST_HELD, _MOST_HELD = 32, 1024
_BRIEF_DROPOUT = 5 * SECOND  # The verdict outlasts this long without truth.


@dataclass(frozen=True)
class Steps(Table):
    """How far each estimate of a batch takes the run."""

    times: Ints
    ends: Ints  # of its rows in the batch's track
    offered: Ints  # poses that it brought, and rejected estimates before it
    covered: Ints  # poses that were scored
    is_blocked: Bools  # whether it is in order, and none of its poses could be scored
    is_wild: Bools  # whether it has an error that should not wait
    is_followed: Bools  # whether truth has been found to be a source that the estimator fuses


class LiveVerdict:
    """For one lap. When it is renewed depends on the poses alone, never on the batches."""

    def __init__(self, settings: MonitorSettings, whole_run: RunEvidence, start: int = 0) -> None:
        """The lap begins at the time `start` of the run, and its verdicts count from there."""
        self._settings, self._whole_run = settings, whole_run
        self._recent = Evidence(settings.verdict_memory, start)
        self._channels = [(row, row.make()) for row in channels.CHANNELS]
        self._held: dict[bool, list[Track]] = {True: [], False: []}  # by whether they are prompt
        self._looks = deque([(0, 0)])  # the poses offered and covered up to each, in the window
        self._offered = self._covered = self._looked_at = self._scored_at = self._slow_until = 0
        self._is_wild = self._is_followed = self.is_blocked = False
        self.judgement = Judgement(Verdict.UNKNOWN, "")

    def add(self, steps: Steps, track: Track, window: Window | None) -> Iterator[int]:
        """Take in a batch, and pause at each estimate after which `judgement` is new."""
        start = 0
        for index, row in enumerate(zip(*(c.tolist() for c in vars(steps).values()), strict=True)):
            time, end, offered, covered, is_blocked, is_wild, is_followed = row
            self._is_followed |= is_followed
            self._offered, self._covered = self._offered + offered, self._covered + covered
            self._scored_at, self._is_wild = (
                time if covered else self._scored_at,
                self._is_wild or is_wild,
            )
            if not covered:
                is_brief = self._covered and time - self._scored_at < _BRIEF_DROPOUT
                is_blocked = (is_blocked or self.is_blocked) and not is_brief
            if is_blocked != self.is_blocked or self._is_due(time):
                self._hold(track[start:end], window)
                self._look(time, is_blocked)
                start = end
                yield index
        self._hold(track[start:], window)

    def flush(self) -> None:
        """Give the channels the poses that they have been waiting for."""
        self._feed(prompt=True)
        self._feed(prompt=False)

    def _is_due(self, time: int) -> bool:
        held, remembered = (
            self._offered - self._looks[-1][0],
            self._looks[-1][0] - self._looks[0][0],
        )
        if held >= remembered // _GROWTH:
            return True
        if self._is_wild and held >= _AFTER_A_WILD_POSE:
            return (
                self.judgement.verdict != Verdict.OVERCONFIDENT or time >= self._looked_at + _WAIT
            )
        return time >= self._looked_at + (_WAIT_IF_SETTLED if remembered > _SETTLED else _WAIT)

    def _hold(self, track: Track, window: Window | None) -> None:
        if len(track) == 0:
            return
        for held in self._held.values():
            held.append(track)
        # A window's joint covariance is not kept, so it is used as soon as a second has passed.
        if window and track.stamps[-1] // SECOND > self._slow_until // SECOND:
            self._feed(prompt=False, window=window)

    def _feed(self, *, prompt: bool, window: Window | None = None) -> None:
        if not self._held[prompt]:
            return
        track, self._held[prompt] = Track.joined(self._held[prompt]), []
        if not prompt:
            self._slow_until = int(track.stamps[-1])
        for row, channel in self._channels:
            for residuals in channel.add(track, window) if row.is_prompt == prompt else ():
                self._whole_run.add(residuals, self._recent)

    def _look(self, time: int, is_blocked: bool) -> None:
        settings, looks = self._settings, self._looks
        self._feed(prompt=True)
        if sum(map(len, self._held[False])) >= min(
            max(_FEWEST_HELD, self._covered // 4), _MOST_HELD
        ):
            self._feed(prompt=False)
        looks.append((self._offered, self._covered))
        while len(looks) > 2 and self._offered - looks[1][0] >= settings.verdict_memory:
            looks.popleft()
        self._looked_at, self._is_wild, self.is_blocked = time, False, is_blocked

        risk = Bounds.live_risk(self._covered / settings.verdict_memory)
        bounds = replace(settings.bounds, risk=risk, raised=self.judgement.verdict)
        coverage = (self._covered - looks[0][1]) / max(self._offered - looks[0][0], 1)
        bursts, doubt = [], ""
        if POSE in self._recent.series:
            oldest, start = self._recent.series[POSE][0].bins.labels[0, 1], self._recent.start
            bursts = [
                replace(burst, start=burst.start - start, end=burst.end - start)
                for burst in self._whole_run.bursts.found
                if burst.end >= oldest
            ]
            doubt = "the latest poses were not scored" if is_blocked else ""
        doubt = NOT_INDEPENDENT if self._is_followed else doubt
        self.judgement = judge(self._recent, bounds, coverage, bursts, doubt)
