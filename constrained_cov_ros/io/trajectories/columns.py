"""Finds which column of a trajectory file holds what: by its header, or else by its width."""

import math
import re
from dataclasses import dataclass, replace

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.io.tables import TextTable, cells_of, is_comment
from constrained_cov_ros.io.trajectories.names import Name, parse_name

QUATERNION = ("qx", "qy", "qz", "qw")
MATRIX = tuple(f"r{row}{column}" for row in "123" for column in "123")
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
_LENGTHS = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 0.001}
_ANGLES = {"": 1.0, "rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
_SQUARES = re.compile(r"((m|rad)[\s*.^2\u00b2]*){0,2}")


@dataclass(frozen=True)
class Columns:
    format: str
    names: list[Name]

    def __contains__(self, meaning: str) -> bool:
        return any(name.meaning == meaning for name in self.names)

    def index(self, meaning: str) -> int:
        return [name.meaning for name in self.names].index(meaning)

    @property
    def needed(self) -> int:
        return 1 + max(k for k, name in enumerate(self.names) if name.meaning)

    @property
    def is_oriented(self) -> bool:
        return any(meaning in self for meaning in ("qw", "yaw", "r11"))

    def scale(self, meaning: str) -> float:
        """To metres or radians."""
        name, axis = self.names[self.index(meaning)], meaning.removeprefix("sigma ")
        units = _LENGTHS if axis in AXES[:3] else _ANGLES
        if axis in AXES and name.unit in units:
            return units[name.unit]
        if axis in AXES or (meaning.startswith("cov") and not _SQUARES.fullmatch(name.unit)):
            raise ConstrainedCovError(f"{name.text} is in {name.unit!r}; use metres and radians")
        return 1.0


def find_columns(table: TextTable) -> Columns:
    try:
        columns = _by_header(table) or _by_width(table)
        _require_whole(columns)
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{table.path}: {error}") from None
    return columns


def _by_header(table: TextTable) -> Columns | None:
    below: list[str] = []
    for line in reversed(table.headings):
        words = _words(line, table.separator)
        names = [parse_name(word) for word in words]
        columns = Columns("named columns", _with_entries(names))
        if "x" in columns and "y" in columns and len(names) >= table.width:
            if len(below) == len(names):  # a row of units
                units = (unit.strip(" []()-").lower() for unit in below)
                names = [replace(n, unit=n.unit or u) for n, u in zip(names, units, strict=True)]
            # OpenVINS writes one header, whether or not the rows have covariances.
            is_bare = table.separator is None and table.width == len(_TUM.split())
            if any("p_rs_r" in word.lower() for word in words):
                return Columns(
                    "EuRoC",
                    [replace(n, unit=n.unit or "ns") if n.meaning == "time" else n for n in names],
                )
            return Columns(
                columns.format, _with_entries(names[: table.width] if is_bare else names)
            )
        below = [] if is_comment(line) else words
    last = table.headings[-1] if table.headings else "#"
    words = [word for word in _words(last, table.separator) if word.strip()]
    if not is_comment(last) and len(words) >= table.width:
        raise ConstrainedCovError(
            f"its columns ({', '.join(words[:12])}) do not include x and y; name them time, x, y, "
            "z, qx, qy, qz, qw"
        )
    return None


def _words(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"^(#|%|//)+\s*((format|columns|fields)\s*:\s*)?", "", line, flags=re.IGNORECASE)
    if separator is None or separator not in line:
        return cells_of(re.sub(r"\s+(?=[\[(])", "", line).replace(",", " "), None)
    return cells_of(line, separator)


def _with_entries(names: list[Name]) -> list[Name]:
    """A covariance's entries are numbered 0 to 35 as in ROS, or 00 to 55 by row and column."""
    numbers = [name.meaning.split()[1] for name in names if name.meaning.startswith("entry")]
    base = 6 if "00" in numbers and "06" not in numbers else 10

    def placed(name: Name) -> Name:
        if not name.meaning.startswith("entry"):
            return name
        digits = name.meaning.split()[1]
        is_whole = base == 6 or {0, 35} <= set(map(int, numbers))
        if not is_whole or int(max(digits)) >= base or int(digits, base) > 35:
            raise ConstrainedCovError(f"{name.text} is not one of a covariance's entries 0 to 35")
        row, column = divmod(int(digits, base), 6)
        return replace(name, meaning=f"cov {AXES[row]} {AXES[column]}")

    return list(map(placed, names))


def _by_width(table: TextTable) -> Columns:
    if table.width not in _BY_WIDTH:
        known = ", ".join(f"{name} has {width}" for width, (name, _) in _BY_WIDTH.items())
        raise ConstrainedCovError(
            f"its rows have {table.width} values, and no header names them all; {known}"
        )
    name, words = _BY_WIDTH[table.width]
    names = [Name(word, word) if word in MATRIX else parse_name(word) for word in words.split()]
    return Columns(name, names)


def _require_whole(columns: Columns) -> None:
    seen: dict[str, str] = {}
    for name in (name for name in columns.names if name.meaning):
        if name.meaning in seen and name.meaning != "time":
            raise ConstrainedCovError(
                f"both {seen[name.meaning]} and {name.text} could be {name.meaning}; keep one"
            )
        seen[name.meaning] = name.text
        columns.scale(name.meaning)
    missing = [part for part in QUATERNION if part not in seen]
    if 0 < len(missing) < len(QUATERNION):
        raise ConstrainedCovError(f"its quaternion has no column {', '.join(missing)}")
    if columns.format != "KITTI" and not seen.keys() & {"stamp", "sec", "time"}:
        raise ConstrainedCovError("it has no column named time, t, stamp or timestamp")
    for meaning, text in seen.items():
        for axis in meaning.split()[1:] if meaning.startswith("cov") else ():
            if f"cov {axis} {axis}" not in seen and f"sigma {axis}" not in seen:
                raise ConstrainedCovError(
                    f"it has {text}, but no column for the variance of {axis}"
                )
