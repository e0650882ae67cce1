"""Sensor readings, one at a time and as a whole recording. Stamps are nanoseconds."""

import heapq
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.trajectory import Trajectory

# No robot comes near these; a value beyond them is damage.
_FASTEST, _FARTHEST, _SHORTEST_QUATERNION = 1e6, 1e12, 1e-6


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


def finite_rate(what: str, value: float) -> float:
    if not abs(value) < _FASTEST:
        raise ConstrainedCovError(f"the {what} is {value}")
    return value


def valid_pose(pose: Floats) -> Floats:
    if not (np.abs(pose).max() < _FARTHEST and np.abs(pose[3:]).max() > _SHORTEST_QUATERNION):
        raise ConstrainedCovError("ground truth pose is not finite, or has a zero quaternion")
    return pose


def trajectory_of(truth: Sequence[TruePose]) -> Trajectory:
    """`truth` is in time order."""
    poses = np.reshape([true.pose for true in truth], (-1, 7))
    stamps = np.array([true.stamp for true in truth], dtype=np.int64)
    return Trajectory(stamps, SE3.of(poses[:, :3], SO3.normalised(poses[:, 3:])))


def landmark_name(number: int) -> str:
    return f"l{number}"


def landmark_id(name: str) -> int | None:
    numbered = re.fullmatch(r"l(-?\d{1,18})", name)
    return int(numbered[1]) if numbered else None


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
    others: Sequence[list[Any]] = ()  # the streams of any further sensors

    def readings(self) -> Iterator[Reading]:
        streams: list[Any] = [self.truth, self.yaw_rates, self.ranges, *self.others, self.speeds]
        return heapq.merge(*streams, key=lambda reading: reading.stamp)
