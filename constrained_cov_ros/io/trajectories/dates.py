"""Dates, times of day and GPS time, as nanoseconds of Unix time."""

import re
from datetime import datetime, timezone
from decimal import Decimal
from functools import lru_cache

import numpy as np
from dateutil import parser

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.clock import SECOND

DAY = 86_400 * SECOND
GPS_EPOCH = 3657 * DAY  # 6 January 1980
_DATE = r"\d{8}|\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{1,4}"
_CLOCK = (
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
_MOMENT = re.compile(rf"(?:(?P<date>{_DATE})(?:[t_/-]|,? +))?{_CLOCK}", re.IGNORECASE | re.ASCII)


def is_date(word: str) -> bool:
    return bool(re.fullmatch(_DATE, word))


def is_clock(word: str) -> bool:
    return bool(re.fullmatch(_CLOCK, word, re.IGNORECASE))


def parse_moment(text: str) -> tuple[int, bool, bool]:
    """Return the time, and whether the text has a date and a time zone. Raises ValueError."""
    if not (found := _MOMENT.fullmatch(text.strip())):
        raise ValueError("not a time; write it as 2024-03-01 14:05:09.25, or in seconds")
    hour, zone = int(found["hour"]), (found["zone"] or "").replace(":", "")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    minutes = 60 * hour + int(found["minute"])
    if zone[1:].isdigit():
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    time = 60 * SECOND * minutes + round(
        Decimal((found["second"] or "0").replace(",", ".")) * SECOND
    )
    return (
        time + (_midnight(found["date"]) if found["date"] else 0),
        bool(found["date"]),
        bool(zone),
    )


@lru_cache(maxsize=64)
def _midnight(date: str) -> int:
    orders = [False] if re.match(r"\d{4}", date) else [True] if "." in date else [True, False]
    try:
        days = {parser.parse(date, dayfirst=first, ignoretz=True) for first in orders}
    except (ValueError, OverflowError):
        raise ValueError("whose date does not exist") from None
    if len(days) > 1:
        raise ValueError("whose day and month could be either way round; write the year first")
    if not 1970 <= (day := days.pop()).year < 2106:
        raise ValueError("not a time from 1970 to the year 2106")
    return round(day.replace(tzinfo=timezone.utc).timestamp()) * SECOND


def through_midnight(times: Ints) -> Ints:
    """Count times of day on into the next day, where they begin again."""
    return times - DAY * np.cumsum(np.round(np.diff(times, prepend=times[:1]) / DAY)).astype(
        np.int64
    )


def leap_seconds(stamp: int) -> int:
    """Return by how many seconds GPS time was ahead of UTC then."""
    from pynmeagps import leapsecond  # It is slow to import, and few files need it.

    return max(leapsecond(datetime.fromtimestamp(stamp // SECOND, timezone.utc)), 0)


def utc_from_gps(stamps: Ints) -> Ints:
    """Take the leap seconds off times that were read from a calendar of GPS time."""

    def leaps(times: Ints) -> Ints:
        days, which = np.unique(np.maximum(times, 0) // DAY, return_inverse=True)
        return (
            np.array([leap_seconds(day * DAY) for day in days.tolist()], np.int64)[which] * SECOND
        )

    return stamps - leaps(stamps - leaps(stamps))  # The table's days are those of UTC.
