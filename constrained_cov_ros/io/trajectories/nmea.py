"""NMEA 0183: the fixes of GGA, GNS or RMC, the sigmas of GST, and the dates of RMC or ZDA."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.text import read_lines
from constrained_cov_ros.io.trajectories.dates import DAY, through_midnight
from constrained_cov_ros.io.trajectories.trajectory import (
    ELLIPSOID,
    SEA_LEVEL,
    PoseFile,
    Trajectory,
    Warn,
    require_few,
)
from constrained_cov_ros.posterior.poses import NO_FIX

# Loggers put their own text before and after a sentence.
_SENTENCE = re.compile(r"\$([A-Z]{2}([A-Z]{3}),[^$*\s]*)(\*[0-9A-Fa-f]{2})?")
_FIXES = ("GGA", "GNS", "RMC")  # the most telling first
_QUALITIES = {0: NO_FIX, 1: "single", 2: "DGPS", 3: "PPS", 4: "fixed", 5: "float", 9: "SBAS"}
_QUALITIES |= {6: "dead reckoning", 7: "manual", 8: "simulated"}
_MODES = dict(zip("RFDPAEMS", (4, 5, 2, 3, 1, 6, 7, 8), strict=True))  # the best first
_LONGEST_LINE, _FIRST_LINES = 2**16, 200
_PLACES = [(0, 0), (1, 1), (2, 2), (0, 1)]


@dataclass(slots=True)
class _Epoch:
    """What the sentences of one time of day say."""

    time: int
    day: int | None = None  # since 1970
    rank: int = len(_FIXES)  # of the sentence that gave the fix
    fix: tuple[float, ...] = (math.nan,) * 4  # latitude, longitude, altitude, geoid separation
    fix_type: str = NO_FIX
    entries: tuple[float, ...] = (0.0,) * len(_PLACES)


def is_nmea(path: Path) -> bool:
    return any(map(_SENTENCE.search, islice(read_lines(path, _LONGEST_LINE), _FIRST_LINES)))


def open_nmea(path: Path, warn: Warn) -> PoseFile:
    return PoseFile(path, {"": lambda: _read(path, warn)})


def _read(path: Path, warn: Warn) -> Trajectory:
    epochs: list[_Epoch] = []
    for time, sentence in _sentences(path, warn):
        # A receiver may send an epoch's GST after the next epoch's fix.
        epoch = next((epoch for epoch in epochs[-2:] if epoch.time == time), None)
        if epoch is None:
            epochs.append(epoch := _Epoch(time))
            require_few(path, len(epochs))
        _take(epoch, sentence)
    if not any(epoch.fix_type != NO_FIX for epoch in epochs):
        raise ConstrainedCovError(f"{path} has no GGA, GNS or RMC sentence with a fix")
    stamps = through_midnight(np.array([epoch.time for epoch in epochs]))
    dated = [row for row, epoch in enumerate(epochs) if epoch.day is not None]
    if dated:  # Each epoch counts from the latest date, so that a log may pause for days.
        starts = np.array([(epochs[k].day or 0) * DAY + epochs[k].time - stamps[k] for k in dated])
        stamps += starts[np.maximum(np.searchsorted(dated, np.arange(len(epochs)), "right") - 1, 0)]
    best = min(epoch.rank for epoch in epochs)
    rows = [row for row, epoch in enumerate(epochs) if epoch.rank == best]
    fixes, entries = (np.array([getattr(epochs[k], n) for k in rows]) for n in ("fix", "entries"))
    has_geoid = bool(np.isfinite(fixes[:, 3]).any())
    values = np.pad(fixes[:, :3], ((0, 0), (0, 4)), constant_values=np.nan)
    values[:, 2] += fixes[:, 3] if has_geoid else 0
    remarks = [] if entries.any() else ["It has no sigmas from GST, and an HDOP is no sigma."]
    return Trajectory(
        *(stamps[rows], values, entries, _PLACES, path, "NMEA"),
        is_dated=bool(dated),
        is_oriented=False,
        geodetic=True,
        heights=ELLIPSOID if has_geoid else SEA_LEVEL,
        fix_types=np.array([epochs[row].fix_type for row in rows], object),
        remarks=tuple(remarks),
    )


def _sentences(path: Path, warn: Warn) -> Iterator[tuple[int, Any]]:
    """Yield the sentences that matter and have a time, each with that time of day."""
    import pynmeagps  # It is slow to import, and few files need it.

    damaged, has_checksums = [], False
    for number, line in enumerate(read_lines(path, _LONGEST_LINE), 1):
        for content, kind, checksum in _SENTENCE.findall(line):
            has_checksums |= bool(checksum)  # Then a sentence without one was cut short.
            if kind not in (*_FIXES, "GST", "ZDA"):
                continue
            try:
                text = f"${content}{checksum or '*'}"
                sentence = pynmeagps.NMEAReader.parse(text, validate=int(has_checksums))
                if sentence.payload[0]:
                    time = sentence.time
                    seconds = 3600 * time.hour + 60 * time.minute + time.second
                    yield seconds * SECOND + 1000 * time.microsecond, sentence
            except (pynmeagps.NMEAParseError, pynmeagps.NMEATypeError, AttributeError):
                damaged.append(number)
    if damaged:
        warn(f"{path.name} has {len(damaged)} damaged sentences, the first on line {damaged[0]}")


def _numbers(sentence: Any, *names: str) -> tuple[float, ...]:
    values = (getattr(sentence, name, "") for name in names)
    return tuple(float(value) if isinstance(value, int | float) else math.nan for value in values)


def _take(epoch: _Epoch, sentence: Any) -> None:
    kind, day = sentence.msgID, getattr(sentence, "date", None)
    if kind == "ZDA":
        try:
            day = date(sentence.year, sentence.month, sentence.day)
        except (AttributeError, TypeError, ValueError, OverflowError):
            return  # A receiver leaves the date empty until it knows it.
    if isinstance(day, date) and 1980 < day.year < 2106:  # It starts at the GPS epoch, too.
        epoch.day = (day - date(1970, 1, 1)).days
    if kind == "GST":
        epoch.entries = _entries(sentence)
    elif kind in _FIXES and _FIXES.index(kind) < epoch.rank:
        epoch.rank, epoch.fix = _FIXES.index(kind), _numbers(sentence, "lat", "lon", "alt", "sep")
        modes = str(getattr(sentence, "posMode", "")) or "A" * (
            getattr(sentence, "status", "") == "A"
        )
        quality = getattr(sentence, "quality", next((_MODES[m] for m in _MODES if m in modes), 0))
        has_place = quality != "" and not math.isnan(epoch.fix[0] + epoch.fix[1])
        epoch.fix_type = _QUALITIES.get(quality, f"quality {quality}") if has_place else NO_FIX


def _entries(gst: Any) -> tuple[float, ...]:
    """The error ellipse, whose major axis is given clockwise from north, has the correlation."""
    names = ("stdLong", "stdLat", "stdAlt", "stdMajor", "stdMinor", "orient")
    east, north, up, major, minor, degrees = np.array(_numbers(gst, *names))
    with np.errstate(all="ignore"):
        sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
        widths = np.hypot(major * sine, minor * cosine) * np.hypot(major * cosine, minor * sine)
        correlation = (major**2 - minor**2) * sine * cosine / widths
        entries = east**2, north**2, up**2, correlation * east * north
    return tuple(np.nan_to_num(entries).tolist())
