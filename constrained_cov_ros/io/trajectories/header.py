"""Finds the names of a table's columns: in its header, or else by its width."""

import re
from dataclasses import dataclass, replace

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.tables import TextTable, cells_of, is_comment
from constrained_cov_ros.io.trajectories.dates import is_clock, is_date
from constrained_cov_ros.io.trajectories.names import Name, parse_name

MATRIX = tuple(f"r{row}{column}" for row in "123" for column in "123")
# The ways to give a place, in the order of preference.
COORDINATES = (("x", "y"), ("east", "north"), ("latitude", "longitude"), ("ecef x", "ecef y"))
_TUM = "time x y z qx qy qz qw"
_KITTI = "r11 r12 r13 x r21 r22 r23 y r31 r32 r33 z"
_BY_WIDTH = {
    4: ("positions", "time x y z"),
    8: ("TUM", _TUM),
    12: ("KITTI", _KITTI),
    13: ("KITTI with times", f"time {_KITTI}"),
    17: ("EuRoC", "time x y z qw qx qy qz" + " -" * 9),
    20: ("ov_eval", f"{_TUM} Pr11 Pr12 Pr13 Pr22 Pr23 Pr33 Pt11 Pt12 Pt13 Pt22 Pt23 Pt33"),
}
# Formats whose times are nanoseconds, each with a mark in its names.
_IN_NANOSECONDS = {
    "EuRoC": re.compile("p_rs_r", re.IGNORECASE),
    "rostopic echo": re.compile(r"^\s*field\.", re.IGNORECASE),
}
_POSE, _ENTRIES = "x y z qx qy qz qw", [f"cov{k}" for k in range(36)]
# `ros2 topic echo --csv` writes no header. These follow sec, nanosec and the frame.
_ECHOED = {
    10: ("PoseStamped", _POSE),
    18: ("NavSatFix", f"status.status - lat lon alt {' '.join(_ENTRIES[:9])} cov_type"),
    46: ("PoseWithCovarianceStamped", f"{_POSE} {' '.join(_ENTRIES)}"),
    89: ("Odometry", f"- {_POSE} {' '.join(_ENTRIES)}" + " -" * 42),
}


@dataclass(frozen=True)
class Header:
    """Attributes:
    clock: The time scale, "GPST", "UTC" or "JST", if the format states one.
    heights: What altitudes are measured from, if the format says.
    base: Latitude, longitude and altitude from which east, north and up are measured.
    """

    format: str
    names: list[Name]
    clock: str = ""
    heights: str = ""
    base: tuple[float, ...] = ()
    remarks: tuple[str, ...] = ()


def find_header(table: TextTable) -> Header:
    return _by_names(table) or _by_width(table)


def heading_words(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"^(#|%|//)+\s*((format|columns|fields)\s*:\s*)?", "", line, flags=re.IGNORECASE)
    if separator is None or separator not in line:
        return cells_of(re.sub(r"\s+(?=[\[(])", "", line).replace(",", " "), None)
    return cells_of(line, separator)


def _by_names(table: TextTable) -> Header | None:
    below: list[str] = []
    for line in reversed(table.headings):
        words = heading_words(line, table.separator)
        names = _with_date(table, [parse_name(word) for word in words])
        meanings = {name.meaning for name in names}
        if any(set(pair) <= meanings for pair in COORDINATES) and len(names) >= table.width:
            if len(below) == len(names):  # a row of units
                units = (unit.strip(" []()-").lower() for unit in below)
                names = [replace(n, unit=n.unit or u) for n, u in zip(names, units, strict=True)]
            for kind, mark in _IN_NANOSECONDS.items():
                if any(mark.search(word) for word in words):
                    return Header(kind, list(map(_in_nanoseconds, names)))
            # OpenVINS writes one header, whether or not the rows have covariances.
            is_bare = table.separator is None and table.width == len(_TUM.split())
            return Header("named columns", names[: table.width] if is_bare else names)
        below = [] if is_comment(line) else words
    last = table.headings[-1] if table.headings else "#"
    words = [word for word in heading_words(last, table.separator) if word.strip()]
    if not is_comment(last) and len(words) >= table.width:
        raise ConstrainedCovError(
            f"its columns ({', '.join(words[:12])}) do not include x and y, or latitude and "
            "longitude; name them time, x, y, z, qx, qy, qz, qw"
        )
    return None


def _in_nanoseconds(name: Name) -> Name:
    return replace(name, unit=name.unit or "ns") if name.meaning in ("time", "stamp") else name


def _date_column(table: TextTable) -> int | None:
    """Find a date that a blank has parted from its time of day."""
    cells = table.first_cells
    pairs = (k for k in range(len(cells) - 1) if is_date(cells[k]) and is_clock(cells[k + 1]))
    return next(pairs, None)


def _with_date(table: TextTable, names: list[Name]) -> list[Name]:
    if len(names) != table.width - 1 or (column := _date_column(table)) is None:
        return names
    return [*names[:column], Name("date", "date"), *names[column:]]


def _by_width(table: TextTable) -> Header:
    width = table.width - (_date_column(table) == 0)
    if width in _ECHOED and re.match(r"[/_a-zA-Z]|$", table.first_cells[2]):
        kind, words = _ECHOED[width]
        name, words = f"ros2 topic echo of {kind}", f"sec nanosec - {words}"
    elif width in _BY_WIDTH:
        name, words = _BY_WIDTH[width]
    else:
        known = ", ".join(f"{name} has {width}" for width, (name, _) in _BY_WIDTH.items())
        raise ConstrainedCovError(
            f"its rows have {table.width} values, and no header names them all; {known}"
        )
    names = [Name(word, word) if word in MATRIX else parse_name(word) for word in words.split()]
    return Header(name, _with_date(table, names))
