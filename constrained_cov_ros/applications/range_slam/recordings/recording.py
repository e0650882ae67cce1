"""A whole run of the sensors and of truth, in memory."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from constrained_cov_ros.applications.range_slam.sensors.ranges import Ranges
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, TruePose, YawRate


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

    def readings(self) -> Iterator[Any]:
        streams: list[Any] = [self.truth, self.yaw_rates, self.ranges, *self.others, self.speeds]
        return heapq.merge(*streams, key=lambda reading: reading.stamp)
