"""What was measured along a row of poses, as arrays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints

MOTION = np.dtype(
    [
        ("input", "f8", 2),  # the distance and the turn, as the sensors read them
        ("squared_holds", "f8", 2),  # times the variance of one reading, that of each input
        ("seconds", "f8"),
        ("blind_variance", "f8"),  # what the turn may be while the gyro is silent (rad^2)
        ("still", "?"),  # other sensors show that the robot stood, whatever the odometry says
    ]
)


def row_type(*fields: Any) -> np.dtype:
    """Make the type of a sensor's table. The step builder fills the first three fields."""
    return np.dtype(
        [
            ("pose", "i8"),  # the first one at or after the reading
            ("base", "f8", 3),  # where the robot was at the reading, seen from that pose
            ("rates", "f8", 2),  # its speed and yaw rate about then
            *fields,
        ]
    )


_NO_SIGHTINGS = np.zeros(0, row_type(("id", "i8")))


def landmark_name(number: int) -> str:
    return f"l{number}"


def landmark_id(name: str) -> int | None:
    numbered = re.fullmatch(r"l(-?\d{1,18})", name)
    return int(numbered[1]) if numbered else None


@dataclass(frozen=True)
class Step:
    """The motion since the pose before, and what the other sensors measured on the way."""

    stamp: int
    motion: np.ndarray  # one MOTION
    tables: Mapping[str, np.ndarray]  # by sensor
    # Only on the step that starts a run:
    first_pose: Floats | None = None  # x, y, yaw
    survey: Mapping[int, Floats] | None = None  # the known landmarks' x, y by id


@dataclass(frozen=True)
class Measurements:
    """Row k of `motions` leads from pose k to pose k + 1."""

    stamps: Ints
    motions: np.ndarray
    tables: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, steps: Sequence[Step]) -> "Measurements":
        tables = {}
        for role in steps[0].tables:
            parts = [step.tables[role] for step in steps]
            tables[role] = np.concatenate(parts)
            tables[role]["pose"] = np.repeat(np.arange(len(steps)), list(map(len, parts)))
        motions = np.concatenate([step.motion for step in steps])
        return cls(np.array([step.stamp for step in steps]), motions[1:], tables)

    @property
    def sightings(self) -> np.ndarray:
        """The table of the sensor that sees landmarks, which is the one that has their `id`."""
        return next(filter(_has_ids, self.tables.values()), _NO_SIGHTINGS)

    def with_sightings(self, seen: np.ndarray) -> "Measurements":
        tables = {role: seen if _has_ids(table) else table for role, table in self.tables.items()}
        return replace(self, tables=tables)

    def of_landmarks(self, ids: Sequence[int] | Ints) -> "Measurements":
        return self.with_sightings(self.sightings[np.isin(self.sightings["id"], ids)])

    def between(self, start: int, stop: int) -> "Measurements":
        """Take poses `start` to `stop` - 1, renumbered from 0."""
        tables = {}
        for role, table in self.tables.items():
            tables[role] = table[(table["pose"] >= start) & (table["pose"] < stop)]
            tables[role]["pose"] -= start
        return Measurements(self.stamps[start:stop], self.motions[start : stop - 1].copy(), tables)

    def followed_by(self, later: "Measurements") -> "Measurements":
        """`later` starts at this one's last pose."""
        tables = {}
        for role, table in later.tables.items():
            added = table[table["pose"] > 0]
            added["pose"] += len(self.motions)
            tables[role] = np.concatenate([self.tables[role], added])
        stamps = np.append(self.stamps, later.stamps[1:])
        return Measurements(stamps, np.concatenate([self.motions, later.motions]), tables)


def _has_ids(table: np.ndarray) -> bool:
    return "id" in (table.dtype.names or ())
