"""The lines of g2o and TORO files, as tables of checked numbers."""

import difflib
import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError, listing


@dataclass(frozen=True)
class Layout:
    """After its tag, a line has `ids` integers, `values` numbers, and `noise` more."""

    role: str
    dimension: int
    ids: int
    values: int
    noise: int = 0
    noise_form: str = ""  # of graph_noise.FORMS; empty where programs disagree


LAYOUTS = {
    # g2o
    "VERTEX_SE2": Layout("pose", 2, 1, 3),
    "VERTEX_XY": Layout("landmark", 2, 1, 2),
    "EDGE_SE2": Layout("motion", 2, 2, 3, 6, "information"),
    "EDGE_SE2_XY": Layout("sighting", 2, 2, 2, 3, "information"),
    "VERTEX_SE3:QUAT": Layout("pose", 3, 1, 7),
    "VERTEX_TRACKXYZ": Layout("landmark", 3, 1, 3),
    "PARAMS_SE3OFFSET": Layout("sensor", 3, 1, 7),
    "EDGE_SE3:QUAT": Layout("motion", 3, 2, 7, 21, "information"),
    "EDGE_SE3_TRACKXYZ": Layout("sighting", 3, 3, 3, 6, "information"),
    "EDGE_PRIOR_SE2": Layout("prior", 2, 1, 3, 6, "information"),
    "EDGE_SE3_PRIOR": Layout("prior", 3, 2, 7, 21, "information"),
    "EDGE_PRIOR_SE2_XY": Layout("position", 2, 1, 2, 3, "information"),
    "EDGE_SE3_XYZ_PRIOR": Layout("position", 3, 2, 3, 6, "information"),
    # These are meant for landmarks, but RTAB-Map writes the second for poses too.
    "EDGE_PRIOR_XY": Layout("point", 2, 1, 2, 3, "information"),
    "EDGE_POINTXYZ_PRIOR": Layout("point", 3, 1, 3, 6, "information"),
    # RTAB-Map's, for a landmark that has a rotation
    "EDGE_SE3": Layout("motion", 3, 2, 7, 21, "information"),
    # TORO
    "VERTEX": Layout("pose", 2, 1, 3),
    "VERTEX2": Layout("pose", 2, 1, 3),
    "EDGE": Layout("motion", 2, 2, 3, 6, "toro"),
    "EDGE2": Layout("motion", 2, 2, 3, 6, "toro"),
    "VERTEX3": Layout("pose", 3, 1, 6),
    "EDGE3": Layout("motion", 3, 2, 6, 21, "information"),
    # GTSAM's and iSAM's additions
    "BR": Layout("bearing_range", 2, 2, 2, 2, "sigmas"),
    "ODOMETRY": Layout("motion", 2, 2, 3, 6),
    "LANDMARK": Layout("sighting", 2, 2, 2, 3),
    "LANDMARK2": Layout("sighting", 2, 2, 2, 3),
    # Split into one row for each of its ids
    "FIX": Layout("fix", 0, 1, 0),
}

# Hints and raw sensor data: they put no term in the cost.
_INERT = re.compile(r"EQUIV|(ROBOT|RAW)LASER\d|[FR]LASER|VERTEX_(TAG|ELLIPSE)|PARAMS_\w+")
_NOISE_OPTIONAL = ("EDGE", "EDGE2", "EDGE3")
_COMMENT = re.compile(r"(#|%|//).*")
_INTEGER = re.compile(r"[+-]?\d{1,19}")
_DECIMAL_COMMA = re.compile(r"(?<!\S)([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)(?!\S)")
_DECIMAL_POINT = re.compile(r"\d\.\d")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_LARGEST = 1e30  # products of a few such numbers are still finite


@dataclass(frozen=True)
class Table:
    """All lines with one tag."""

    tag: str
    lines: Ints
    ids: Ints
    values: Floats
    noise: Floats  # has no columns if the lines leave it out

    @property
    def layout(self) -> Layout:
        return LAYOUTS[self.tag]

    def __getitem__(self, rows: Bools) -> "Table":
        return Table(
            self.tag, self.lines[rows], self.ids[rows], self.values[rows], self.noise[rows]
        )

    def refuse(self, bad: Bools, cause: str) -> None:
        """Names the first bad row, if there is one."""
        if bad.any():
            fail(self.lines[np.argmax(bad)], f"{self.tag} {cause}")


def fail(line: int, cause: str) -> NoReturn:
    raise ConstrainedCovError(f"line {line}: {cause}")


def read_tables(text: str, skip_unknown: bool = False) -> tuple[list[Table], list[str]]:
    """The tables in the order of their first lines, and notes on what was skipped."""
    rows: dict[str, list[tuple[int, list[str]]]] = defaultdict(list)
    skipped: dict[str, list[int]] = defaultdict(list)
    passed_over: set[int] = set()  # the first id of each line that is not read
    for number, line in enumerate(_with_points(_COMMENT.sub("", text)).split("\n"), 1):
        if not (words := line.split()):
            continue
        tag, fields = words[0].upper(), words[1:]
        if tag not in LAYOUTS and fields and _INTEGER.fullmatch(fields[0]):
            passed_over.add(int(fields[0]))
        if not rows and _is_title(tag, fields):
            skipped["a title"].append(number)
        elif tag == "FIX" and fields:
            rows[tag] += [(number, [field]) for field in fields]
        elif tag in LAYOUTS:
            rows[tag].append((number, fields))
        elif skip_unknown and not _INERT.fullmatch(tag):
            skipped[_shown(tag)].append(number)
        elif not _INERT.fullmatch(tag):
            close = difflib.get_close_matches(tag[:40], LAYOUTS, 1, 0.85)
            fail(
                number,
                f"{_shown(words[0])} is not a g2o or TORO tag that can be read"
                + "".join(f" (the nearest is {name})" for name in close)
                + "; --skip-unknown leaves such lines out",
            )
    notes = [f"skipped {what} on {listing('line', at, 3)}" for what, at in skipped.items()]
    tables = [_table(tag, group) for tag, group in rows.items()]
    return _without_fixes(tables, passed_over), notes


def _with_points(text: str) -> str:
    """Some locales write decimal commas. Beside decimal points, 1,000 may be a thousand."""
    if "," not in text:
        return text
    is_mixed = _DECIMAL_POINT.search(text)
    return _DECIMAL_COMMA.sub(
        lambda word: (
            word[0] if is_mixed and _THOUSANDS.fullmatch(word[0]) else word.expand(r"\1.\2")
        ),
        text,
    )


def _without_fixes(tables: list[Table], passed_over: set[int]) -> list[Table]:
    """A vertex that is not read takes its FIX line with it."""
    if not passed_over:
        return tables
    for table in tables:
        if table.layout.role not in ("fix", "sensor"):
            passed_over = passed_over - set(table.ids[:, :2].ravel().tolist())
    kept = [
        table[np.array([i not in passed_over for i in table.ids[:, 0].tolist()])]
        if table.tag == "FIX"
        else table
        for table in tables
    ]
    return [table for table in kept if len(table.lines)]


def looks_like_graph(text: str) -> bool:
    return any(
        len(words) > 2 and words[0].upper() in LAYOUTS and _INTEGER.fullmatch(words[1])
        for words in map(str.split, text.split("\n"))
    )


def _is_title(tag: str, fields: list[str]) -> bool:
    """Words, as opposed to a damaged record. "Edge list of run 3" is a title."""
    numeric = [math.isfinite(_number(field)) for field in fields]
    if tag in LAYOUTS and tag.isalpha():
        return bool(fields) and not numeric[0] and 2 * sum(numeric) < len(fields)
    if re.match(r"(EDGE|VERTEX|PARAMS)[_\d]|FIX[,;]", tag):
        return False
    return len(fields) < 3 or 4 * sum(numeric) < 3 * len(fields)


def _table(tag: str, rows: list[tuple[int, list[str]]]) -> Table:
    layout = LAYOUTS[tag]
    bare = layout.ids + layout.values
    width = bare + layout.noise
    if tag in _NOISE_OPTIONAL and all(len(fields) == bare for _, fields in rows):
        width = bare
    for line, fields in rows:
        if len(fields) != width:
            parts = {"id": layout.ids, "value": layout.values, "noise term": layout.noise}
            needs = ", ".join(f"{n} {noun}{'s' if n > 1 else ''}" for noun, n in parts.items() if n)
            fail(line, f"{tag} has {len(fields)} fields, but needs {width} ({needs})")
    try:
        ids = np.array([fields[: layout.ids] for _, fields in rows], dtype=np.int64)
        numbers = np.array([fields[layout.ids :] for _, fields in rows], dtype=float)
    except (ValueError, OverflowError):
        _fail_at_bad_field(tag, rows)
    if not (np.abs(numbers) <= _LARGEST).all():
        _fail_at_bad_field(tag, rows)
    lines = np.array([line for line, _ in rows])
    return Table(tag, lines, ids, numbers[:, : layout.values], numbers[:, layout.values :])


def _fail_at_bad_field(tag: str, rows: list[tuple[int, list[str]]]) -> NoReturn:
    ids = LAYOUTS[tag].ids
    for line, fields in rows:
        for field in fields[:ids]:
            if not (_INTEGER.fullmatch(field) and abs(int(field)) < 2**63):
                fail(line, f"{tag} has the id {_shown(field)}, which is not a 64-bit integer")
        for field in fields[ids:]:
            if not math.isfinite(value := _number(field)):
                advice = "; write decimals with a point, and no thousands" if "," in field else ""
                fail(line, f"{tag} has {_shown(field)}, which is not a finite number{advice}")
            if abs(value) > _LARGEST:
                fail(line, f"{tag} has {_shown(field)}, which is beyond {_LARGEST:g}")
    fail(rows[0][0], f"the {tag} lines from here on hold something other than numbers")


def _number(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        return math.nan


def _shown(word: str) -> str:
    return repr(word if len(word) <= 40 else word[:40] + "...")
