"""A long series in bounded memory, and how many independent samples it is worth."""

import math

import numpy as np
from scipy.fft import dct

from constrained_cov_ros.arrays import Floats, Ints

_MOST_BINS = 256


class BinnedSeries:
    """Sums of rows over bins of equal length, which doubles as the series grows."""

    def __init__(self, columns: int, memory: float = math.inf) -> None:
        """Keeps about the last `memory` rows."""
        self._memory = memory
        self.count = 0
        self.width = 1
        self.sums: Floats = np.empty((0, columns))
        self.labels: Ints = np.empty((0, 2), dtype=np.int64)  # of each bin's first row
        self.peaks: Floats = np.empty(0)  # the largest of each bin's first column

    def add(self, labels: Ints, rows: Floats) -> None:
        while len(rows):
            if self.count == _MOST_BINS * self.width and self.count < self._memory:
                self.sums, self.labels = self.sums[::2] + self.sums[1::2], self.labels[::2]
                self.peaks = np.maximum(self.peaks[::2], self.peaks[1::2])
                self.width *= 2
            if room := -self.count % self.width:
                taken = min(room, len(rows))
                self.sums[-1] += rows[:taken].sum(axis=0)
                self.peaks[-1] = max(self.peaks[-1], rows[:taken, 0].max())
            else:
                free = _MOST_BINS - len(self.sums) if self.count < self._memory else _MOST_BINS
                taken = min(max(free, 1) * self.width, len(rows))
                starts = np.arange(0, taken, self.width)
                self.sums = np.vstack([self.sums, np.add.reduceat(rows[:taken], starts)])
                self.labels = np.vstack([self.labels, labels[starts]])
                self.peaks = np.append(self.peaks, np.maximum.reduceat(rows[:taken, 0], starts))
            self.count += taken
            labels, rows = labels[taken:], rows[taken:]
            if (excess := self.count - self._memory) > 0:
                old = max(int(excess // self.width), len(self.sums) - _MOST_BINS)
                self.sums, self.labels = self.sums[old:], self.labels[old:]
                self.peaks = self.peaks[old:]
                self.count -= old * self.width

    def modes(self, columns: slice) -> Floats:
        """These columns' amplitudes in each cosine mode, the constant one first."""
        return dct(self.sums[:, columns], axis=0, norm="ortho") / math.sqrt(self.width)


def effective_dof(modes: Floats, energy: float) -> float:
    """The degrees of freedom of the chi-square that a sum of squares, `energy`, resembles.

    Cosine modes of a correlated series are nearly independent, and a mode of variance v holds
    v z^2. Satterthwaite's rule gives (sum v)^2 / sum v^2, and E z^4 = 3. Unlike a lag-one
    correlation, this sees an error that hardly changes over the whole run, and counts it once.
    """
    if not energy > 0:
        return float(len(modes))
    shares = modes / energy
    within_bins = max(1 - shares.sum(), 0)
    return float(1 / (shares @ shares / 3 + within_bins**2 / len(modes)) - 2)
