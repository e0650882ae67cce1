"""Joins the sensor streams into steps from pose to pose, whatever order they arrive in."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from constrained_cov_ros.applications.range_slam.readings import (
    Ranges,
    Reading,
    Recording,
    Speed,
    TruePose,
    YawRate,
    trajectory_of,
)
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.estimate import SECOND
from constrained_cov_ros.errors import ConstrainedCovError

_LONGEST_BACKLOG = 100_000
_TRUTH_GAP = SECOND


@dataclass(frozen=True)
class Step:
    """The motion since the pose before, and the ranges measured on the way."""

    stamp: int
    motion: Floats  # distance along the wheel axis, and turn
    motion_sigmas: Floats
    ids: Ints
    ranges: Floats
    sensor_offsets: Floats  # where each range was measured, in this pose's frame
    first_pose: Floats | None = None  # x, y, yaw; only on the step that starts a run


def _corrected(reading: Reading, settings: SlamSettings) -> Reading:
    if isinstance(reading, TruePose):
        return reading
    if isinstance(reading, Ranges):
        return Ranges(reading.stamp, reading.ids, reading.ranges / settings.range_scale)
    stamp = reading.stamp + round(settings.odometry_delay * SECOND)
    if isinstance(reading, Speed):
        return Speed(stamp, reading.value / settings.speed_scale)
    return YawRate(stamp, (reading.value - settings.yaw_rate_bias) / settings.yaw_rate_scale)


class _HeldSignal:
    def __init__(self) -> None:
        self.readings: deque[Speed | YawRate] = deque(maxlen=_LONGEST_BACKLOG)

    def integral(self, start: int, end: int) -> tuple[float, float]:
        """The integral, and the factor from a reading's variance to the integral's."""
        total = squares = 0.0
        held = self.readings[0]
        for reading in self.readings:
            if reading.stamp >= end:
                break
            if reading.stamp > start:
                duration = (reading.stamp - start) / SECOND
                total, squares = total + held.value * duration, squares + duration**2
                start = reading.stamp
            held = reading
        duration = (end - start) / SECOND
        return total + held.value * duration, squares + duration**2

    def forget_before(self, stamp: int) -> None:
        while len(self.readings) > 1 and self.readings[1].stamp <= stamp:
            self.readings.popleft()


class StepBuilder:
    """Poses fall on odometry stamps. A step is made once the other streams have reached it."""

    def __init__(self, settings: SlamSettings) -> None:
        self._settings = settings
        self.frame_id = settings.frame_id
        self._restart()

    def _restart(self) -> None:
        self._speed, self._yaw_rate = _HeldSignal(), _HeldSignal()
        self._ranges: deque[Ranges] = deque(maxlen=_LONGEST_BACKLOG)
        self._stamps: deque[int] = deque(maxlen=_LONGEST_BACKLOG)
        self._truth: deque[TruePose] = deque(maxlen=_LONGEST_BACKLOG)
        self._newest: dict[type, int] = {}
        self._previous: int | None = None

    @property
    def waiting(self) -> int:
        return len(self._stamps)

    @property
    def next_stamp(self) -> int:
        return self._stamps[0]

    def awaited(self) -> list[type]:
        """The streams that the next step waits for."""
        streams: list[type] = [YawRate, Ranges]
        if self._previous is None and self._settings.start_from_truth:
            streams.append(TruePose)
        return [s for s in streams if self._stamps and self._newest.get(s, -1) < self._stamps[0]]

    def add(self, reading: Reading) -> None:
        """A stream that runs back by over half a second starts a new run."""
        if isinstance(reading, Speed | YawRate) and not abs(reading.value) < 1e6:
            raise ConstrainedCovError(f"{type(reading).__name__} reading is {reading.value}")
        reading = _corrected(reading, self._settings)
        newest = self._newest.get(type(reading), -1)
        if reading.stamp < newest - SECOND // 2:
            self._restart()
        elif reading.stamp < newest:
            return
        self._newest[type(reading)] = reading.stamp
        if isinstance(reading, Speed):
            self._speed.readings.append(reading)
            self._stamps.append(reading.stamp)
        elif isinstance(reading, YawRate):
            self._yaw_rate.readings.append(reading)
        elif isinstance(reading, Ranges):
            self._ranges.append(reading)
        elif self._previous is None and self._settings.start_from_truth:
            if not (np.abs(reading.pose).max() < 1e12 and np.abs(reading.pose[3:]).max() > 1e-6):
                raise ConstrainedCovError(
                    "ground truth pose is not finite, or has a zero quaternion"
                )
            self._truth.append(reading)
            self.frame_id = reading.frame_id or self._settings.frame_id

    def steps(self, complete_until: float = -math.inf) -> Iterator[Step]:
        """Up to `complete_until`, a stream that is silent is taken to have nothing to say."""
        shortest = 0.9 * self._settings.step_period * SECOND
        while self._stamps and (self._stamps[0] <= complete_until or not self.awaited()):
            stamp = self._stamps.popleft()
            if self._previous is None:
                if (pose := self._first_pose(stamp)) is not None:
                    yield self._step(stamp, stamp, pose)
            elif stamp - self._previous >= shortest:
                yield self._step(self._previous, stamp, None)

    def _first_pose(self, stamp: int) -> Floats | None:
        gyro = self._yaw_rate.readings
        if not gyro or gyro[0].stamp > stamp:
            return None
        if not self._settings.start_from_truth:
            return np.array(self._settings.initial_pose, dtype=float)
        while len(self._truth) > 1 and self._truth[1].stamp <= stamp:
            self._truth.popleft()
        around = trajectory_of(list(islice(self._truth, 2)))
        pose, found = around.at(np.array([stamp]), _TRUTH_GAP)
        return pose.as_planar().xy_yaw[0] if found[0] else None

    def _step(self, start: int, end: int, first_pose: Floats | None) -> Step:
        settings = self._settings
        distance, distance_factor = self._speed.integral(start, end)
        turn, turn_factor = self._yaw_rate.integral(start, end)
        variances = (
            distance_factor * settings.speed_variance,
            turn_factor * settings.yaw_rate_variance + abs(distance) * settings.slip_variance,
        )
        ranges: list[Floats]
        offsets: list[Floats]
        ids, ranges, offsets = [np.empty(0, np.int64)], [np.empty(0)], [np.empty((0, 2))]
        while self._ranges and self._ranges[0].stamp <= end:
            scan = self._ranges.popleft()
            if scan.stamp >= start:
                usable = (scan.ranges > 0) & (scan.ranges < 1e9)
                ids.append(scan.ids[usable].astype(np.int64))
                ranges.append(scan.ranges[usable])
                offsets.append(np.tile(self._sensor_offset(scan.stamp, end), (usable.sum(), 1)))
        self._speed.forget_before(end)
        self._yaw_rate.forget_before(end)
        self._previous = end
        measured = np.concatenate(ids), np.concatenate(ranges), np.concatenate(offsets)
        return Step(end, np.array([distance, turn]), np.sqrt(variances), *measured, first_pose)

    def _sensor_offset(self, measured: int, stamp: int) -> Floats:
        distance = self._speed.integral(measured, stamp)[0]
        turn = self._yaw_rate.integral(measured, stamp)[0]
        direction = self._settings.wheel_axis + self._settings.turn_share * turn
        rolled = distance * np.exp(1j * direction)
        offset = (self._settings.laser_offset - rolled) * np.exp(-1j * turn)
        return np.array([offset.real, offset.imag])


def steps_of(recording: Recording, settings: SlamSettings) -> list[Step]:
    builder = StepBuilder(settings)
    steps: list[Step] = []
    for reading in recording.readings():
        builder.add(reading)
        steps += builder.steps(reading.stamp - SECOND)
    return steps + list(builder.steps(math.inf))
