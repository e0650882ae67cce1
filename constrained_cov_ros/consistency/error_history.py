"""Errors against truth over a whole run, or over its recent past."""

import math
from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.evidence import (
    COLUMNS,
    COUNT,
    DOF,
    ERROR,
    MODAL,
    NEES,
    USED,
    Z2,
    Evidence,
    Z,
)
from constrained_cov_ros.consistency.judging import judge
from constrained_cov_ros.consistency.series import BinnedSeries
from constrained_cov_ros.consistency.verdict import Bounds, Episode, Judgement, Verdict


class ErrorHistory:
    def __init__(self, memory: float = math.inf) -> None:
        self.series = BinnedSeries(COLUMNS, memory)

    def add(self, labels: Ints, rows: Floats) -> None:
        """Evidence rows in time order, each labelled with its stamp and its time in the run."""
        self.series.add(labels, rows)

    def evidence(self, unscored: float = 0) -> Evidence:
        series = self.series
        modes = series.modes(MODAL) if series.count else series.sums[:, MODAL]
        return Evidence(series.sums.sum(axis=0), modes, unscored)

    def judge(self, bounds: Bounds, min_coverage: float = 0, unscored: float = 0) -> Judgement:
        return judge(self.evidence(unscored), bounds, min_coverage, self._onset)

    def worst_stretch(self, newest: int) -> Episode:
        """Where the errors are most clearly above their sigma. `newest` is the last row's time."""
        sums = self.series.sums
        squares = np.column_stack([sums[:, NEES], sums[:, Z2]])
        counts = np.column_stack([sums[:, DOF], sums[:, USED]])
        ratios = squares.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        worst = int(np.argmax(ratios))
        # Half-way, in logarithms, between a right variance and the one that was found.
        gains = np.cumsum(
            np.append(0, squares[:, worst] - max(ratios[worst], 1) ** 0.5 * counts[:, worst])
        )
        stop = max(int(np.argmax(gains - np.minimum.accumulate(gains))), 1)
        start = int(np.argmin(gains[:stop]))
        stamp, time = self.series.labels[start].tolist()
        end = int(self.series.labels[stop, 1]) if stop < len(sums) else newest
        peak = math.sqrt(self.series.peaks[start:stop].max())
        return Episode(stamp, time, end, int(sums[start:stop, COUNT].sum()), peak)

    def _onset(self, axis: int, verdict: Verdict) -> tuple[int, int, float, float, float]:
        """The likeliest time at which the variance left 1, and what has been wrong since."""
        columns = [part.start + axis for part in (USED, Z, Z2, ERROR)]
        tails = np.cumsum(self.series.sums[::-1, columns], axis=0)[::-1]
        counts = tails[:, 0]
        bias, ratio, error = tails[:, 1:].T / np.maximum(counts, 1)
        evidence = counts * (ratio - 1 - np.log(np.maximum(ratio, 1e-300)))
        start = int(np.argmax(evidence * ((ratio > 1) == (verdict == Verdict.OVERCONFIDENT))))
        stamp, time = self.series.labels[start].tolist()
        return stamp, time, float(bias[start]), float(ratio[start]), float(error[start])


def with_episodes(judgement: Judgement, episodes: list[Episode]) -> Judgement:
    """An episode convicts, whatever the average says."""
    if not episodes or judgement.verdict == Verdict.OVERCONFIDENT:
        return judgement
    worst = max(episodes, key=lambda episode: episode.peak)
    more = f", the worst of {len(episodes)} such episodes" if len(episodes) > 1 else ""
    average = math.sqrt(judgement.nees_per_dof)
    return replace(
        judgement,
        verdict=Verdict.OVERCONFIDENT,
        reason=f"{worst.text}{more}; on average they are {average:.2g} times the reported sigma",
        lacks_only_samples=False,
    )
