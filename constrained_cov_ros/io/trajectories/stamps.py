"""A trajectory file's times, as whole nanoseconds with no digit lost."""

from decimal import Decimal

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.io.tables import Block
from constrained_cov_ros.io.trajectories import dates
from constrained_cov_ros.io.trajectories.columns import TIMES, Columns
from constrained_cov_ros.timeline import REORDERING

_DIGITS = {"s": 9, "sec": 9, "seconds": 9, "ms": 6, "us": 3, "ns": 0}  # to nanoseconds
_DATES = (5e8, 2.0**32)  # 1985 to 2106, in Unix seconds
_SLOWEST_STEP = 3600  # seconds; poses that seem further apart are timed in another unit
_INTERLEAVED = 10
_WEEK, _MOST_WEEKS = 7 * dates.DAY, 6500
_JAPAN = 9 * 3600 * SECOND  # RTKLIB's third time scale


class StampReader:
    """The unit is the header's, or else the one that makes the first times a date."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._format = columns, columns.header.format
        self._meaning = next(way[0] for way in TIMES if way[0] in columns)
        self._column, self._name = columns.used[self._meaning], columns[self._meaning]
        self._digits = _DIGITS.get(self._name.unit)
        is_gps = self._meaning in ("gps time", "time of week") or self._name.unit == "gpst"
        self._clock = columns.header.clock or ("GPST" if is_gps else "")
        self._is_text: bool | None = None
        self._has_zone = "utc" in self._name.text.lower()
        self.is_dated = True

    def read(self, block: Block) -> Ints:
        if self._is_text is None:
            self._is_text = ":" in block.words(self._column)[0]
        if self._is_text:
            return self._moments(block)
        stamps = self._counted(block)
        if "nanosec" in self._columns:
            stamps += self._below(block, "nanosec", SECOND)
        if "week" in self._columns:
            stamps += self._below(block, "week", _MOST_WEEKS) * _WEEK
        return stamps

    def in_utc(self, stamps: Ints) -> tuple[Ints, list[str]]:
        """Put all of the file's stamps on the clock of ROS, with remarks on how."""
        if not self.is_dated:
            return dates.through_midnight(stamps), []
        is_from_1980 = self._meaning in ("gps time", "time of week") and not self._is_text
        if is_from_1980 and stamps.max() <= _WEEK:
            return stamps, [f"{self._name.text} names no week, so it is taken as it is."]
        stamps = stamps + dates.GPS_EPOCH * is_from_1980 - _JAPAN * (self._clock == "JST")
        if self._clock == "GPST":
            since = ", counted from 1980," if is_from_1980 else ""
            leap = dates.leap_seconds(int(stamps[0]))
            remark = f"Its GPS time{since} is turned into UTC, which is {leap} s behind."
            return dates.utc_from_gps(stamps), [remark]
        is_assumed = self._is_text and not (self._clock or self._has_zone)
        return stamps, ["Its dates name no time zone, and are taken as UTC."] * bool(is_assumed)

    def _moments(self, block: Block) -> Ints:
        words = block.words(self._column)
        if "date" in self._columns and self._meaning != "date":
            days = block.words(self._columns.used["date"])
            words = [
                f"{day.strip()} {word.strip()}" if dates.is_clock(word.strip()) else word
                for day, word in zip(days, words, strict=True)
            ]
        stamps = np.zeros(len(words), np.int64)
        for row, word in enumerate(words):
            try:
                stamps[row], is_dated, has_zone = dates.parse_moment(word)
            except ValueError as error:
                cause = f"{self._name.text} is {word.strip()[:40]!r}, {error}"
                raise block.fault(row, cause) from None
            self.is_dated, self._has_zone = self.is_dated and is_dated, self._has_zone or has_zone
        return stamps

    def _counted(self, block: Block) -> Ints:
        name = self._name.text
        rough, words = block.numbers(self._column, name), block.decimals(self._column, name)
        if self._digits is None:
            self._digits = self._unit_of(block, rough)
        seconds = rough * 10.0 ** (self._digits - 9)
        for row in np.flatnonzero(~((seconds >= 0) & (seconds < _DATES[1])))[:1]:
            word = words[row].strip()[:40]
            raise block.fault(row, f"{name} is {word!r}, not a time from 0 to the year 2106")
        return np.array([round(Decimal(word).scaleb(self._digits)) for word in words], np.int64)

    def _below(self, block: Block, meaning: str, limit: int) -> Ints:
        values = self._columns.numbers(block, [meaning])[:, 0]
        for row in np.flatnonzero(~((values >= 0) & (values < limit)))[:1]:
            raise block.fault(row, f"{meaning} is {values[row]:g}, not from 0 to {limit - 1}")
        return values.astype(np.int64)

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
