"""Ranges to identified landmarks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.factor import Factor, Rows, State
from constrained_cov_ros.applications.range_slam.measurements import SIGHTING
from constrained_cov_ros.applications.range_slam.readings import Ranges
from constrained_cov_ros.applications.range_slam.sensors.range_drift import drift_states
from constrained_cov_ros.applications.range_slam.sensors.sensor import BODY_FRAME, Sensor
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import quarter_turned, rotated
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.sensors import SensorTopic

_SHORTEST, _LONGEST = 1e-9, 1e9  # m; outside these a range has no direction, or is no reading
_MOUNT = ("laser_offset", "laser_left_offset", "range_delay")


@dataclass(frozen=True)
class Range(Factor):
    """range_scale |landmark - sensor| + range_bias + drift = the range read"""

    settings: SlamSettings
    sightings: np.ndarray
    landmark_of: Ints
    drift_of: Ints | None = None  # each one's entry among the extras

    def rows(self, state: State) -> Rows:
        settings, seen = self.settings, self.sightings
        scale, bias = (state.parameter(settings, n) for n in ("range_scale", "range_bias"))
        levers, headings = _levers(seen, settings, state)
        lines = state.landmarks[self.landmark_of] - state.poses[seen["pose"], :2] - levers
        distances = np.maximum(np.hypot(*lines.T), _SHORTEST)
        outward = lines * (scale / distances)[:, None]
        by_yaw = -_dot(outward, quarter_turned(levers))
        terms = [
            state.by_poses(seen["pose"], np.column_stack([-outward, by_yaw])),
            state.by_landmarks(self.landmark_of, outward),
            *state.by_parameters(range_scale=distances, range_bias=np.ones(len(seen))),
        ]
        if any(name in state.entry_of for name in _MOUNT):
            by_mount = _by_mount(seen, settings, state, -rotated(-headings, outward))
            terms += state.by_parameters(**dict(zip(_MOUNT, by_mount, strict=True)))
        misfits = scale * distances + bias - seen["range"]
        if self.drift_of is not None:
            misfits += state.extras[self.drift_of]
            terms.append(state.by_extras(self.drift_of, np.ones(len(seen))))
        sigma = settings.range_scale * np.sqrt(settings.range_variance)
        return Rows(misfits, terms, sigma, settings.outlier_sigmas)


def _dot(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1]


def _mount(seen: np.ndarray, settings: SlamSettings, state: State) -> tuple[Floats, Floats, float]:
    """The sensor's place on the robot, its velocity on the robot's axes, and its delay."""
    ahead, left, delay = (state.parameter(settings, name) for name in _MOUNT)
    place, axis = np.array([ahead, left]), settings.wheel_axis
    return place, seen["rates"] @ [[np.cos(axis), np.sin(axis)], quarter_turned(place)], delay


def _levers(seen: np.ndarray, settings: SlamSettings, state: State) -> tuple[Floats, Floats]:
    """From each pose to the sensor when it measured, on the world's axes; and the heading then."""
    place, velocities, delay = _mount(seen, settings, state)
    yaws, bases = state.poses[seen["pose"], 2], SE2(seen["base"])
    return rotated(yaws, bases.apply(place - delay * velocities)), yaws + bases.yaw


def _by_mount(
    seen: np.ndarray, settings: SlamSettings, state: State, by_sensor: Floats
) -> tuple[Floats, Floats, Floats]:
    """From the slopes by the sensor's position on the robot's axes."""
    _, velocities, delay = _mount(seen, settings, state)
    by_place = by_sensor + delay * seen["rates"][:, 1:] * quarter_turned(by_sensor)
    return by_place[:, 0], by_place[:, 1], -_dot(by_sensor, velocities)


def circles(seen: np.ndarray, settings: SlamSettings, state: State) -> tuple[Floats, Floats]:
    """The centre and the radius of the circle on which each range puts its landmark."""
    scale, bias = (state.parameter(settings, name) for name in ("range_scale", "range_bias"))
    centres = state.poses[seen["pose"], :2] + _levers(seen, settings, state)[0]
    return centres, (seen["range"] - bias) / scale


def _factors(window: Window, settings: SlamSettings) -> list[Factor]:
    seen, landmark_of = window.used_sightings()
    if not settings.range_drift_variance:
        return [Range(settings, seen, landmark_of)]
    drift_of, drift_factors = drift_states(window, settings, seen)
    return [Range(settings, seen, landmark_of, drift_of), *drift_factors]


def read_ranges(message: Any) -> Ranges:
    if len(message.ids) != len(message.ranges):
        raise ConstrainedCovError(f"{len(message.ranges)} ranges came with {len(message.ids)} ids")
    return Ranges(messages.stamp_of(message), np.asarray(message.ids), np.asarray(message.ranges))


def _fields(scan: Ranges, _: Mapping[str, Any]) -> messages.Fields:
    header = messages.header_fields(scan.stamp, BODY_FRAME)
    return {"header": header, "ids": scan.ids, "ranges": scan.ranges}


def _columns(scan: Ranges) -> dict[str, Any]:
    usable = (scan.ranges > 0) & (scan.ranges < _LONGEST)
    return {"id": scan.ids[usable], "range": scan.ranges[usable]}


SENSOR = Sensor(
    SensorTopic(messages.RANGES, "ranges to landmarks"),
    Ranges,
    read_ranges,
    _fields,
    _factors,
    SIGHTING,
    _columns,
)
