"""A trajectory file's times, as whole nanoseconds with no digit lost."""

from decimal import Decimal

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.io.tables import Block
from constrained_cov_ros.io.trajectories.columns import Columns
from constrained_cov_ros.timeline import REORDERING

_DIGITS = {"s": 9, "sec": 9, "seconds": 9, "ms": 6, "us": 3, "ns": 0}  # to nanoseconds
_DATES = (5e8, 2.0**32)  # 1985 to 2106, in Unix seconds
_SLOWEST_STEP = 3600  # seconds; poses that seem further apart are timed in another unit
_INTERLEAVED = 10


class StampReader:
    """The unit is the header's, or else the one that makes the first times a date."""

    def __init__(self, columns: Columns) -> None:
        meaning = next(meaning for meaning in ("stamp", "sec", "time") if meaning in columns)
        self._column, self._format = columns.index(meaning), columns.format
        self._name = columns.names[self._column]
        self._digits = _DIGITS.get(self._name.unit)
        has_fraction = meaning == "sec" and "nanosec" in columns
        self._fraction = columns.index("nanosec") if has_fraction else None

    def read(self, block: Block) -> Ints:
        name = self._name.text
        rough, words = block.numbers(self._column, name), block.words(self._column)
        if self._digits is None:
            self._digits = self._unit_of(block, rough)
        seconds = rough * 10.0 ** (self._digits - 9)
        for row in np.flatnonzero(~((seconds >= 0) & (seconds < _DATES[1])))[:1]:
            word = words[row].strip()[:40]
            raise block.fault(row, f"{name} is {word!r}, not a time from 0 to the year 2106")
        exact = [round(Decimal(word).scaleb(self._digits)) for word in words]
        stamps = np.array(exact, np.int64)
        if self._fraction is not None:
            fractions = block.numbers(self._fraction, "nanosec")
            for row in np.flatnonzero(~((fractions >= 0) & (fractions < SECOND)))[:1]:
                raise block.fault(row, f"nanosec is {fractions[row]:g}, not part of a second")
            stamps += fractions.astype(np.int64)
        return stamps

    def _unit_of(self, block: Block, times: Floats) -> int:
        times = times[np.isfinite(times)]
        middle = np.median(times) if len(times) else 0
        for digits in (9, 6, 3, 0):
            if _DATES[0] <= middle * 10.0 ** (digits - 9) < _DATES[1] and digits < 9:
                return digits
        if len(times) < 2 or np.median(np.diff(np.sort(times))) < _SLOWEST_STEP:
            return 9
        if self._format == "EuRoC":
            return 0
        raise block.fault(
            0, f"{self._name.text} is not in seconds; name its unit in a header, as in time_ns"
        )


def has_laps(stamps: Ints) -> bool:
    """Whether stretches of the file go over the same times again, as after a reset of the clock.

    Sorting would interleave those. Any other disorder is only that of the rows.
    """
    parts = np.cumsum(np.diff(stamps, prepend=stamps[0]) < -REORDERING)
    switches = np.count_nonzero(np.diff(parts[np.argsort(stamps, kind="stable")]))
    return bool(switches > _INTERLEAVED * (parts[-1] + 1))
