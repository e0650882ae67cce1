"""Picks the columns of one track from a table's header, and names those that are left."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.io.bags.topics import is_named_like_truth
from constrained_cov_ros.io.tables import Block
from constrained_cov_ros.io.trajectories.header import COORDINATES, MATRIX, Header
from constrained_cov_ros.io.trajectories.names import Name

Owner = tuple[str, ...]
QUATERNION = ("qx", "qy", "qz", "qw")
# The ways to give a time, in the order of preference. The first column of each is needed.
TIMES = (
    ("stamp",),
    ("sec", "nanosec"),
    ("time", "date"),
    ("time of week", "week"),
    ("gps time", "date"),
    ("date and time", "date"),
    ("date",),
)
FIX_TYPES = ("ros status", "rtklib quality", "fix type")
_OF_TIME = {meaning for way in TIMES for meaning in way}
_ON_EARTH = {"east": "x", "north": "y", "up": "z"}
_WITH_COORDINATES = {
    "x": ("z",),
    "east": ("up", "down"),
    "latitude": ("up", *(f"{a} {b}" for a in ("latitude", "longitude") for b in ("min", "sec"))),
    "ecef x": ("ecef z",),
}
_LENGTHS = {"": 1.0, "m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 0.001}
_ANGLES = {"": 1.0, "rad": 1.0, "radians": 1.0, "deg": math.pi / 180, "degrees": math.pi / 180}
_DEGREES = {unit: math.degrees(scale) for unit, scale in _ANGLES.items()} | {"": 1.0}
_SQUARES = re.compile(r"((m|rad)[\s*.^2\u00b2]*){0,2}")


@dataclass(frozen=True)
class Columns:
    """The columns that one track uses, by their meanings."""

    header: Header
    used: dict[str, int]
    coordinates: tuple[str, str]

    def __contains__(self, meaning: str) -> bool:
        return meaning in self.used

    def __getitem__(self, meaning: str) -> Name:
        return replace(self.header.names[self.used[meaning]], meaning=meaning)

    @property
    def is_oriented(self) -> bool:
        return any(meaning in self for meaning in ("qw", "yaw", "r11"))

    @property
    def has_height(self) -> bool:
        return any(meaning in self for meaning in ("z", "up", "down", "ecef z"))

    def numbers(self, block: Block, meanings: Sequence[str]) -> Floats:
        """Read metres, radians, and degrees of latitude. A column that is not there is zero."""
        values = np.zeros((len(block), len(meanings)))
        for k, meaning in enumerate(meanings):
            if meaning in self:
                name = self[meaning]
                values[:, k] = block.numbers(self.used[meaning], name.text) * _scale(name)
        return values


def owners_of(header: Header) -> list[Owner]:
    """Return the owners that have a place, each of which is a track."""
    held = {(name.owner, name.meaning) for name in header.names}
    owners = dict.fromkeys(name.owner for name in header.names)
    return [o for o in owners if any((o, a) in held and (o, b) in held for a, b in COORDINATES)]


def track_name(owner: Owner) -> str:
    return "_".join(owner) or "pose"


def columns_of(header: Header, owner: Owner) -> Columns:
    found = _claimed(header, owner)
    pair = next(pair for pair in COORDINATES if set(pair) <= found.keys())

    def is_foreign(way: tuple[str, ...]) -> bool:
        """A column such as solve_time is the time only if nothing else is."""
        name = header.names[found[way[0]][0]]
        return name.owner != owner[: len(name.owner)] and "stamp" not in name.text.lower()

    time = min((way for way in TIMES if way[0] in found), key=is_foreign, default=())
    wanted = [*time, *pair, *_WITH_COORDINATES[pair[0]], "covariance type"]
    if pair[0] == "x":
        # Beside other coordinates, an angle may count from north or from east, either way round.
        wanted += next((way for way in (QUATERNION, MATRIX) if found.keys() & way), AXES[3:])
    else:
        wanted += [meaning for meaning in FIX_TYPES if meaning in found][:1]
    used = {meaning: found[meaning] for meaning in wanted if meaning in found}
    is_oriented = bool(used.keys() & {"qw", "yaw", "r11"})
    for meaning, columns in found.items():
        kind, *axes = meaning.split()
        if header.names[columns[0]].is_spread:
            renamed = _ON_EARTH if pair[0] in ("east", "latitude") else {"up": "z"}
            axes = [renamed.get(axis, axis) for axis in axes]
            is_matrix = kind in ("entry", "matrix") or header.names[columns[0]].is_on_body
            if is_matrix or set(axes) <= set(AXES if is_oriented else AXES[:3]):
                used.setdefault(" ".join([kind, *axes]), columns)
    for meaning, columns in used.items():
        # One angle may come in two units.
        is_repeated = len({header.names[column].unit for column in columns}) < len(columns)
        if is_repeated and meaning not in (*_OF_TIME, *FIX_TYPES, "up"):
            first, second = (header.names[column].text for column in columns[:2])
            raise ConstrainedCovError(f"both {first} and {second} could be {meaning}; keep one")
    chosen = Columns(header, {meaning: columns[0] for meaning, columns in used.items()}, pair)
    _require_whole(chosen, bool(time))
    return chosen


def _claimed(header: Header, owner: Owner) -> dict[str, list[int]]:
    """Return the nearest columns of each meaning: the owner's own, or else those of no track."""
    tracks, is_truth = owners_of(header), is_named_like_truth(track_name(owner))

    def distance(name: Name) -> float:
        is_time = name.meaning in _OF_TIME
        if name.owner == owner:
            return 0
        if name.owner == owner[: len(name.owner)] and (is_time or name.owner not in tracks):
            return math.inf if is_truth and len(tracks) > 1 and not is_time else 1
        # Loggers name a stamp or a quaternion after its source. A topic's belongs to that topic.
        is_free = name.owner not in tracks and not name.text.startswith("/")
        is_taken = is_time or (name.meaning in QUATERNION and len(tracks) == 1)
        return 2 if is_free and is_taken else math.inf

    distances = list(map(distance, header.names))
    found: dict[str, list[int]] = {}
    for column in sorted(range(len(distances)), key=distances.__getitem__):
        if (meaning := header.names[column].meaning) and distances[column] < math.inf:
            columns = found.setdefault(meaning, [])
            columns += [column] * (not columns or distances[columns[0]] == distances[column])
    return found


def _scale(name: Name) -> float:
    kind, *axes = name.meaning.split()
    axis = axes[0] if kind in ("sigma", "root", "ecef") else name.meaning
    units = None
    if axis in (*AXES[:3], *_ON_EARTH, "down", "horizontal"):
        units = _LENGTHS
    elif axis in (*AXES[3:], "latitude", "longitude"):
        units = _ANGLES if axis in AXES else _DEGREES
    if units and name.unit in units:
        return units[name.unit]
    if units or (name.is_spread and not _SQUARES.fullmatch(name.unit)):
        raise ConstrainedCovError(f"{name.text} is in {name.unit!r}; use metres and radians")
    return 1.0


def _require_whole(columns: Columns, has_time: bool) -> None:
    for meaning in columns.used:
        _scale(columns[meaning])
    missing = [part for part in QUATERNION if part not in columns]
    if 0 < len(missing) < len(QUATERNION):
        raise ConstrainedCovError(f"its quaternion has no column {', '.join(missing)}")
    if columns.header.format != "KITTI" and not has_time:
        raise ConstrainedCovError("it has no column named time, t, stamp or timestamp")
    for meaning in columns.used:
        for axis in meaning.split()[1:] if meaning.startswith(("cov ", "root ")) else ():
            if f"cov {axis} {axis}" not in columns and f"sigma {axis}" not in columns:
                raise ConstrainedCovError(
                    f"it has {columns[meaning].text}, but no column for the variance of {axis}"
                )
