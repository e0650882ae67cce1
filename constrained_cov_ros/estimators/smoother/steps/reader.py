"""Takes one step's readings out of the streams."""

import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.estimators.smoother.factors.wheels import rolled
from constrained_cov_ros.estimators.smoother.measurements import MOTION, Step
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.estimators.smoother.steps.rates import forget_before, integral
from constrained_cov_ros.estimators.smoother.steps.readings import GYRO, ODOMETRY, Speed, YawRate
from constrained_cov_ros.estimators.smoother.steps.stream import Stream

# A yaw rate that is this much older than the newest speed no longer holds. Until the next one, the
# heading is taken to wander by half a radian in a second, about as a wheeled robot can turn.
_GYRO_LIFE, _BLIND_VARIANCE_PER_SECOND = 2 * SECOND, 0.25
_LONGEST_SILENCE = 5 * SECOND  # of another sensor, before a warning
# A delay is applied at the mean rates of this many seconds before a step. The step's own readings
# would not do: a fit would use the delay to cancel their noise.
_RATE_MEMORY = 0.5


class SensorRows(Protocol):
    """How a sensor's readings enter a step. Wheels and gyro make the steps, and have no table."""

    @property
    def reading(self) -> type: ...

    @property
    def row_type(self) -> np.dtype | None: ...

    @property
    def columns(self) -> Callable[[Any, Any], Mapping[str, Any]] | None: ...


class StepReader:
    """Reads the steps of one run. `speeds` holds the odometry up to the end of the step."""

    def __init__(
        self,
        settings: SmootherSettings,
        sensors: Mapping[str, SensorRows],
        streams: Mapping[str, Stream],
        fault: Callable[[str, str], None],
    ) -> None:
        self._settings, self._streams, self._fault = settings, streams, fault
        self._tabled = {role: sensor for role, sensor in sensors.items() if sensor.columns}
        self.speeds: deque[Speed | YawRate] = deque()
        self._heard: dict[str, int] = {}  # when each sensor last spoke
        self._began = math.inf  # the first stamp of the run
        self._silent: set[str] = set()
        self._rates = np.zeros(2)

    def step(self, start: int, end: int) -> Step:
        gyro, seconds = self._streams[GYRO].readings, (end - start) / SECOND
        forget_before(gyro, start)
        for rate in gyro:
            if rate.stamp > end:
                break
            self._heard[GYRO] = rate.stamp
        blind = self._is_silent(GYRO, end, _GYRO_LIFE, "the heading rests on the other sensors")
        distance, distance_holds = integral(self.speeds, start, end)
        turn, turn_holds = self._turn(start, end)
        blind_variance = _BLIND_VARIANCE_PER_SECOND * seconds if blind else 0.0
        motion = (distance, turn), (distance_holds, turn_holds), seconds, blind_variance, False
        tables = {role: self._table(role, start, end) for role in self._tabled}
        if seconds:
            weight = min(seconds / _RATE_MEMORY, 1)
            self._rates += weight * (self._moved(start, end) / seconds - self._rates)
        forget_before(self.speeds, end)
        return Step(end, np.array([motion], MOTION), tables)

    def miss_odometry(self, now: int) -> None:
        """Warn if the odometry has long been silent at this time, which another sensor reached."""
        self._is_silent(ODOMETRY, now, _LONGEST_SILENCE, "there are no poses without it")

    def hear_odometry(self, speed: Speed) -> None:
        self.miss_odometry(speed.stamp)
        self._heard[ODOMETRY] = speed.stamp
        self._silent.discard(ODOMETRY)
        self.speeds.append(speed)

    def _turn(self, start: int, end: int) -> tuple[float, float]:
        if GYRO in self._silent:
            return self._settings.yaw_rate_bias * (end - start) / SECOND, 0.0
        return integral(self._streams[GYRO].readings, start, end)

    def _moved(self, start: int, end: int) -> np.ndarray:
        """Return the calibrated distance and turn."""
        settings, seconds = self._settings, (end - start) / SECOND
        distance = integral(self.speeds, start, end)[0] - settings.speed_bias * seconds
        turn = self._turn(start, end)[0] - settings.yaw_rate_bias * seconds
        return np.array([distance / settings.speed_scale, turn / settings.yaw_rate_scale])

    def _table(self, role: str, start: int, end: int) -> np.ndarray:
        sensor, readings, settings = (
            self._tabled[role],
            self._streams[role].readings,
            self._settings,
        )
        assert sensor.columns is not None
        parts = [np.zeros(0, sensor.row_type)]
        while readings and readings[0].stamp <= end:
            reading = readings.popleft()
            if reading.stamp < start:
                continue
            self._heard[role] = reading.stamp
            columns = sensor.columns(reading, settings)
            rows = np.zeros(len(next(iter(columns.values()))), sensor.row_type)
            for name, values in columns.items():
                rows[name] = values
            if len(rows) and reading.stamp < end:
                distance, turn = self._moved(reading.stamp, end)
                since = rolled(distance, turn, settings.wheel_axis, settings.turn_share)
                rows["base"] = since.inverse().xy_yaw
            parts.append(rows)
        self._is_silent(role, end, _LONGEST_SILENCE, "the estimator goes on without it")
        table = parts[-1] if len(parts) <= 2 else np.concatenate(parts)
        table["rates"] = self._rates
        return table

    def _is_silent(self, role: str, now: int, patience: int, consequence: str) -> bool:
        """Tell whether a sensor is silent, and warn once for each silence."""
        heard, self._began = self._heard.setdefault(role, now), min(self._began, now)
        if now - heard <= patience:
            self._silent.discard(role)
        elif role not in self._silent:
            self._silent.add(role)
            self._fault(
                f"{role} fell silent",
                f"nothing came after {heard / SECOND:.3f} s, which is "
                f"{(heard - self._began) / SECOND:.1f} s into the run, and {consequence}",
            )
        return role in self._silent
