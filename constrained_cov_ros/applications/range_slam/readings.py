"""Sensor readings, one at a time and as a whole recording. Stamps are nanoseconds."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from constrained_cov_ros.arrays import Floats, Ints


@dataclass(frozen=True)
class Speed:
    """Along the wheel axis. It holds until the next reading, as a yaw rate does."""

    stamp: int
    value: float


@dataclass(frozen=True)
class YawRate:
    stamp: int
    value: float


@dataclass(frozen=True)
class Ranges:
    stamp: int
    ids: Ints
    ranges: Floats


@dataclass(frozen=True)
class TruePose:
    stamp: int
    pose: Floats  # x y z qx qy qz qw
    frame_id: str = "map"


Reading: TypeAlias = Speed | YawRate | Ranges | TruePose


def landmark_name(landmark_id: int) -> str:
    return f"l{landmark_id}"


@dataclass(frozen=True)
class Recording:
    """Each stream is in time order."""

    description: str
    speeds: list[Speed]
    yaw_rates: list[YawRate]
    ranges: list[Ranges]
    truth: list[TruePose]
    landmarks: dict[int, Floats]  # true x, y by id
    calibration: dict[str, Any] = field(default_factory=dict)  # fields of SlamSettings
    simulated: bool = False

    def readings(self) -> Iterator[Reading]:
        streams: list[Any] = [self.truth, self.yaw_rates, self.ranges, self.speeds]
        return heapq.merge(*streams, key=lambda reading: reading.stamp)
