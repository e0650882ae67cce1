"""A channel's residuals over a long run, as sums in bounded memory."""

import math

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.statistics.residuals import Residuals

_MOST_BINS = 256
_LARGEST = 1e50  # sigmas, so that fourth powers do not overflow


class Bins:
    """Sums of rows over bins of equal length, which doubles as the series grows."""

    def __init__(self, columns: int, memory: float = math.inf) -> None:
        """Keep about the last `memory` rows."""
        self._memory = memory
        self.count = 0
        self.width = 1
        self.sums: Floats = np.empty((0, columns))
        self.labels: Ints = np.empty((0, 2), dtype=np.int64)  # of each bin's first row

    def add(self, labels: Ints, rows: Floats) -> None:
        while len(rows):
            if self.count == _MOST_BINS * self.width and self.count < self._memory:
                self.sums, self.labels = self.sums[::2] + self.sums[1::2], self.labels[::2]
                self.width *= 2
            if room := -self.count % self.width:
                taken = min(room, len(rows))
                self.sums[-1] += rows[:taken].sum(axis=0)
            else:
                free = _MOST_BINS - len(self.sums) if self.count < self._memory else _MOST_BINS
                taken = min(max(free, 1) * self.width, len(rows))
                starts = np.arange(0, taken, self.width)
                self.sums = np.vstack([self.sums, np.add.reduceat(rows[:taken], starts)])
                self.labels = np.vstack([self.labels, labels[starts]])
            self.count += taken
            labels, rows = labels[taken:], rows[taken:]
            if (excess := self.count - self._memory) > 0:
                old = max(int(excess // self.width), len(self.sums) - _MOST_BINS)
                self.sums, self.labels = self.sums[old:], self.labels[old:]
                self.count -= old * self.width


def summands(residuals: Residuals) -> dict[str, Floats]:
    """Return what a Series adds up, for the rows that have any axis to judge.

    `z` is an error over its sigma, and `expected` what its square should be, which is 1. Where
    only the sum of the variances is right, `z` is the error itself and `expected` its variance.
    """
    residuals = residuals[residuals.dof > 0]
    used = residuals.variances != 0
    errors = np.where(used, residuals.errors, 0)
    units = np.where(used, 1.0 if residuals.on_average else residuals.variances, np.inf)
    with np.errstate(over="ignore"):
        z = _bounded(residuals.whitened * used if residuals.on_average else errors / np.sqrt(units))
    found = {
        "labels": np.column_stack([residuals.stamps, residuals.times]),
        "dof": residuals.dof[:, None],
        "used": used,
        "error": errors,
        "z": z,
        "squares": z**2,
        "expected": residuals.variances / units,
        "own": residuals.own / units,
    }
    if not residuals.on_average:
        rows, columns = np.triu_indices(len(residuals.axes))
        for frame, turned in (("world", residuals.whitened), ("body", residuals.on_body)):
            if turned is not None:
                found[frame] = whitened = _bounded(turned)
                found[f"{frame} moments"] = whitened[:, rows] * whitened[:, columns]
    return found


def _bounded(errors: Floats) -> Floats:
    """Clip the errors. NaN, to which an overflow can whiten, counts as the largest."""
    return np.fmax(np.fmin(errors, _LARGEST), -_LARGEST)


class Series:
    """series["z"] has a row for each bin, with the sums of that entry of `summands`."""

    def __init__(self, channel: str, axes: tuple[str, ...], memory: float = math.inf) -> None:
        self.channel, self.axes, self._memory = channel, axes, memory
        self._columns: dict[str, slice] = {}
        self.bins = Bins(0)

    def add(self, found: dict[str, Floats]) -> None:
        parts = {name: part for name, part in found.items() if name != "labels"}
        if not self._columns:
            ends = np.cumsum([0, *(part.shape[1] for part in parts.values())]).tolist()
            self._columns = dict(zip(parts, map(slice, ends, ends[1:]), strict=True))
            self.bins = Bins(ends[-1], self._memory)
        self.bins.add(np.asarray(found["labels"], np.int64), np.hstack(list(parts.values())))

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Floats:
        return self.bins.sums[:, self._columns[name]]
