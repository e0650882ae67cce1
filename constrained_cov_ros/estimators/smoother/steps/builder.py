"""Joins the sensor streams into steps from pose to pose, whatever order they arrive in."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.estimators.smoother.measurements import Step
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.estimators.smoother.steps.rates import forget_before
from constrained_cov_ros.estimators.smoother.steps.reader import SensorRows, StepReader
from constrained_cov_ros.estimators.smoother.steps.readings import (
    GYRO,
    ODOMETRY,
    SURVEY,
    TRUTH,
    TruePose,
    trajectory_of,
)
from constrained_cov_ros.estimators.smoother.steps.stream import Stream

_TRUTH_GAP = SECOND
_LONGEST_STEP = 3600 * SECOND  # after a longer gap in the odometry, a new run starts
_SHORTEST_STEP_SHARE = 0.9  # of step_period, so that jitter in the stamps does not double a step
# In a bag, a stream this far behind the odometry is taken to have nothing to say.
LATEST_SENSOR = 10 * SECOND


class StepBuilder:
    """Poses fall on odometry stamps. A step is made once the other streams have reached it.

    The run follows the odometry's clock: it starts again when that does.
    """

    def __init__(
        self,
        settings: SmootherSettings,
        sensors: Mapping[str, SensorRows],
        fault: Callable[[str, str], None] = lambda *_: None,
    ) -> None:
        """`sensors` are by role, and include ODOMETRY and GYRO. `fault` hears what went wrong."""
        self._settings, self._sensors, self._fault = settings, sensors, fault
        self._roles = {sensor.reading: role for role, sensor in sensors.items()} | {TruePose: TRUTH}
        self.frame_id = settings.frame_id
        self.survey: Mapping[int, Floats] | None = None
        roles = [*sensors, TRUTH] if settings.start_from_truth else list(sensors)
        self._streams = {role: Stream(role, fault) for role in roles}
        self._odometry = self._streams[ODOMETRY]
        self._reader = StepReader(settings, sensors, self._streams, fault)
        self._previous: int | None = None  # the stamp of the run's newest pose

    @property
    def waiting(self) -> int:
        return len(self._odometry)

    @property
    def newest(self) -> float:
        """The odometry's latest stamp that is not in doubt."""
        return self._odometry.newest

    def add(self, reading: Any) -> None:
        role = self._roles[type(reading)]
        if role in (ODOMETRY, GYRO) and self._settings.odometry_delay:
            delay = round(self._settings.odometry_delay * SECOND)
            reading = replace(reading, stamp=reading.stamp + delay)
        if role in self._streams:
            self._streams[role].add(reading)

    def awaited(self) -> list[str]:
        """List the roles that the next step waits for."""
        if not self._odometry.readings:
            return []
        stamp = self._odometry.readings[0].stamp
        roles = [
            role
            for role, stream in self._streams.items()
            if stream is not self._odometry and not stream.has_reached(stamp)
        ]
        if self._previous is not None:
            return [role for role in roles if role != TRUTH]
        if self._settings.known_landmarks and self.survey is None:
            roles.append(SURVEY)
        return roles

    def steps(
        self, complete_until: float = -math.inf, silent: Collection[str] = ()
    ) -> Iterator[Step]:
        """No step waits for the `silent` roles, and none up to `complete_until` waits at all."""
        if odometry_is_over := ODOMETRY in silent or complete_until == math.inf:
            self._odometry.settle()
        while (stamp := self._next_stamp()) is not None:
            for stream in self._streams.values():
                stream.rejoin(stamp)
            awaited = self.awaited()
            if SURVEY in awaited or (stamp > complete_until and set(awaited) - set(silent)):
                return
            for role in awaited:
                self._streams[role].settle()
            self._reader.hear_odometry(self._odometry.readings.popleft())
            if step := self._step_to(stamp):
                self._previous = stamp
                yield step
        if odometry_is_over:  # only the other sensors can tell that the robot goes on
            latest = max(self._streams[role].newest for role in self._sensors)
            if math.isfinite(latest):
                self._reader.miss_odometry(int(latest))

    def _next_stamp(self) -> int | None:
        if not self._odometry.readings and self._odometry.has_restarted:
            self._odometry.follow_restart(0)
            first = self._odometry.readings[0].stamp
            for stream in self._streams.values():
                if stream is not self._odometry:
                    stream.follow_restart(first)
            self._start_again(f"its clock went back to {first / SECOND:.3f} s")
        if not self._odometry.readings:
            return None
        stamp = self._odometry.readings[0].stamp
        if self._previous is not None and abs(stamp - self._previous) > _LONGEST_STEP:
            self._start_again(f"its clock leapt to {stamp / SECOND:.3f} s")
        return stamp

    def _start_again(self, why: str) -> None:
        self._fault("the estimator started again with the odometry", why)
        self._reader = StepReader(self._settings, self._sensors, self._streams, self._fault)
        self._previous = None

    def _step_to(self, stamp: int) -> Step | None:
        if TRUTH in self._streams:
            forget_before(self._streams[TRUTH].readings, stamp)
        if self._previous is not None:
            shortest = _SHORTEST_STEP_SHARE * self._settings.step_period * SECOND
            if stamp - self._previous < shortest:
                return None
            return self._reader.step(self._previous, stamp)
        forget_before(self._reader.speeds, stamp)
        forget_before(gyro := self._streams[GYRO].readings, stamp)
        if not gyro or gyro[0].stamp > stamp or (pose := self._first_pose(stamp)) is None:
            return None
        survey = self.survey if self._settings.known_landmarks else None
        return replace(self._reader.step(stamp, stamp), first_pose=pose, survey=survey)

    def _first_pose(self, stamp: int) -> Floats | None:
        if TRUTH not in self._streams:
            return np.array(self._settings.initial_pose, dtype=float)
        around = list(islice(self._streams[TRUTH].readings, 2))
        poses, found = trajectory_of(around).at(np.array([stamp]), _TRUTH_GAP)
        if not found[0]:
            return None
        self.frame_id = around[0].frame_id or self._settings.frame_id
        return poses.as_planar().xy_yaw[0]
