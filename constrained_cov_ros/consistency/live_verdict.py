"""The verdict for someone watching: on the recent past, and steady."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.bursts import BurstDetector
from constrained_cov_ros.consistency.error_history import ErrorHistory, with_episodes
from constrained_cov_ros.consistency.evidence import COLUMNS, DOF, NEES
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.verdict import ALARM, Bounds, Episode, Judgement, Verdict

_SHORTEST_ALARM = 50  # poses
# It is renewed when its poses have grown by this share, after this long, or soon after a wild one.
_GROWTH, _LONGEST_WAIT, _WILD_NEES_PER_DOF, _AFTER_A_WILD_POSE = 1 / 8, 2 * SECOND, 10, 5
_MANY_POSES, _LONGEST_WAIT_IF_SETTLED = 1500, 5 * SECOND  # a few more hardly move their mean
_LASTING = ALARM / 25  # an alarm this sure stays on the run's record, however often one looked
MOST_EPISODES = 1000


class LiveVerdict:
    """For one lap. When it is renewed depends on the poses alone, never on the batches."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._recent, self._bursts = ErrorHistory(settings.verdict_memory), BurstDetector()
        self.judgement = self._average = self._recent.judge(Bounds(settings.sigma_tolerance))
        self.episodes: list[Episode] = []  # the first and the latest of the lap
        self._labels, self._rows = np.empty((0, 2), np.int64), np.empty((0, COLUMNS))
        self._added = self._raised_at = self._renewed_at = 0
        self._has_seen_a_wild_pose = False

    def add(self, labels: Ints, rows: Floats, ends: Ints) -> dict[int, Judgement]:
        """Evidence rows, of which each estimate's stop at its entry of `ends`.

        Returns the judgement after each estimate that renews it.
        """
        held, changes, start = len(self._rows), {}, 0
        self._labels, self._rows = np.vstack([self._labels, labels]), np.vstack([self._rows, rows])
        times = labels[:, 1].tolist()
        wild = np.cumsum(np.append(0, rows[:, NEES] > _WILD_NEES_PER_DOF * rows[:, DOF])).tolist()
        for index, end in enumerate(ends.tolist()):
            if end == start:
                continue
            self._has_seen_a_wild_pose |= wild[end] > wild[start]
            held, start = held + end - start, end
            if self._is_due(held, times[end - 1]):
                self._renew(held)
                held, changes[index] = 0, self.judgement
        return changes

    def flush(self) -> None:
        if len(self._rows):
            self._renew(len(self._rows))

    def _is_due(self, held: int, time: int) -> bool:
        remembered = self._recent.series.count
        is_settled = self.judgement.verdict == Verdict.CONSISTENT and remembered > _MANY_POSES
        wait = _LONGEST_WAIT_IF_SETTLED if is_settled else _LONGEST_WAIT
        if held >= int(remembered * _GROWTH) or time >= self._renewed_at + wait:
            return True
        is_calm = self.judgement.verdict != Verdict.OVERCONFIDENT
        return self._has_seen_a_wild_pose and is_calm and held >= _AFTER_A_WILD_POSE

    def _renew(self, count: int) -> None:
        labels, rows, series = self._labels[:count], self._rows[:count], self._recent.series
        self._labels, self._rows = self._labels[count:], self._rows[count:]
        samples_per_pose = self._average.effective_samples / series.count if series.count else 0.0
        for episode in self._bursts.add(labels, rows, samples_per_pose):
            self._keep(episode)
        self._recent.add(labels, rows)
        self._added, self._renewed_at = self._added + count, int(labels[-1, 1])
        self._has_seen_a_wild_pose = False

        last, windows = self._average, max(self._added / self._settings.verdict_memory, 1)
        bounds = Bounds(self._settings.sigma_tolerance, last.verdict, windows)
        now = self._recent.judge(bounds, self._settings.min_coverage)
        if now.verdict == Verdict.OVERCONFIDENT and now.chance * windows < _LASTING:
            stretch = self._recent.worst_stretch(self._renewed_at)
            # Bins blur a burst, which is known to the pose already.
            known = sum(episode.poses for episode in self._remembered())
            if stretch.poses > known + 2 * series.width:
                self._keep(stretch)
        if now.verdict != last.verdict:
            if last.verdict.alarming and self._added < self._raised_at + _SHORTEST_ALARM:
                now = replace(now, verdict=last.verdict, reason=last.reason)
            else:
                self._raised_at = self._added
        self._average, self.judgement = now, with_episodes(now, self._remembered())

    def _remembered(self) -> list[Episode]:
        oldest = self._recent.series.labels[0, 1]
        return [episode for episode in self.episodes[-20:] if episode.end >= oldest]

    def _keep(self, episode: Episode) -> None:
        """Joins it with those that it overlaps."""
        while self.episodes and self.episodes[-1].end >= episode.start:
            episode = _joined(self.episodes.pop(), episode)
        if len(self.episodes) == MOST_EPISODES:
            del self.episodes[MOST_EPISODES // 2]
        self.episodes.append(episode)


def _joined(a: Episode, b: Episode) -> Episode:
    first, longer = min(a, b, key=lambda e: e.start), max(a, b, key=lambda e: e.end - e.start)
    end, span = max(a.end, b.end), max(longer.end - longer.start, 1)
    poses = round((longer.poses - 1) * (end - first.start) / span) + 1
    return Episode(first.stamp, first.start, end, max(poses, a.poses, b.poses), max(a.peak, b.peak))
