"""All residuals of a run, or of its recent past. The evidence of several runs adds up."""

import math
from collections.abc import Sequence

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.statistics.findings import ChannelFindings, findings_of
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.statistics.series import Series, summands


class Evidence:
    """A list of series for each channel, with one series for each run."""

    def __init__(self, memory: float = math.inf, start: int = 0) -> None:
        """Keep about the last `memory` residuals of each channel, and tell times from `start`."""
        self.series: dict[str, list[Series]] = {}
        self._memory, self.start = memory, start
        self._findings: dict[str, ChannelFindings | None] = {}

    @classmethod
    def of(cls, residuals: Residuals) -> "Evidence":
        (evidence := cls()).add(residuals)
        return evidence

    @classmethod
    def pooled(cls, runs: Sequence["Evidence"]) -> "Evidence":
        pool = cls()
        for run in runs:
            for channel, series in run.series.items():
                pool.series.setdefault(channel, []).extend(series)
        return pool

    def add(self, residuals: Residuals, *others: "Evidence") -> None:
        """Add the residuals here, and to the `others` at little further cost."""
        channel, rows = residuals.channel, summands(residuals)
        for evidence in (self, *others) if len(rows["dof"]) else ():
            if channel not in evidence.series:
                evidence.series[channel] = [Series(channel, residuals.axes, evidence._memory)]
            evidence.series[channel][0].add(rows)
            evidence._findings.pop(channel, None)

    def findings(self, channel: str) -> ChannelFindings | None:
        if channel not in self._findings and channel in self.series:
            self._findings[channel] = findings_of(self.series[channel])
        return self._findings.get(channel)

    def sums(self, channel: str, name: str) -> Floats:
        """Return one entry of `summands` for each bin of each run."""
        return np.vstack([series[name] for series in self.series[channel]])

    def onset(self, channel: str, axis: str) -> tuple[int, int, float, float, float]:
        """Find the likeliest time at which the errors on an axis left their right size.

        Returns its stamp and its time in the run, and the bias, mean square and mean error since.
        """
        runs = self.series[channel]
        column = runs[0].axes.index(axis)
        sums = [self.sums(channel, name)[:, column] for name in ("used", "z", "squares", "error")]
        counts, *tails = np.cumsum(np.array(sums)[:, ::-1], axis=1)[:, ::-1]
        bias, square, error = tails / np.maximum(counts, 1)
        likelihood = counts * (square - 1 - np.log(np.maximum(square, 1e-300)))
        start = int(np.argmax(likelihood * ((square > 1) == (square[0] > 1)))) * (len(runs) == 1)
        stamp, time = runs[0].bins.labels[start].tolist()
        since = float(bias[start]), float(square[start]), float(error[start])
        return stamp, time - self.start, *since
