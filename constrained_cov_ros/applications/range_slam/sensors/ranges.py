"""Ranges to identified landmarks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.sensors.sensor import BODY_FRAME, Sensor
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.estimators.smoother.factors.gauss_markov import GaussMarkov
from constrained_cov_ros.estimators.smoother.factors.wheels import distances as travelled
from constrained_cov_ros.estimators.smoother.measurements import landmark_name, row_type
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import quarter_turned, rotated
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.sensors import SensorTopic

_SHORTEST = 1e-9  # m; from any nearer, a landmark has no direction
# A turn on the spot changes the view too: this is about how far it moves a sensor.
METRES_PER_RADIAN = 0.3
_MOUNT = ("laser_offset", "laser_left_offset", "range_delay", "wheel_axis")
_AHEAD = np.array([1.0, 0.0])
SIGHTING = row_type(("id", "i8"), ("range", "f8"))


@dataclass(frozen=True)
class Ranges:
    stamp: int
    ids: Ints
    ranges: Floats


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
        lever = _Lever(seen, settings, state)
        lines = state.landmarks[self.landmark_of] - state.poses[seen["pose"], :2] - lever.vectors
        distances = np.maximum(np.hypot(*lines.T), _SHORTEST)
        outward = lines * (scale / distances)[:, None]
        by_yaw = -_dot(outward, quarter_turned(lever.vectors))
        terms = [
            state.by_poses(seen["pose"], np.column_stack([-outward, by_yaw])),
            state.by_landmarks(self.landmark_of, outward),
            *state.by_parameters(range_scale=distances, range_bias=np.ones(len(seen))),
        ]
        if any(name in state.entry_of for name in _MOUNT):
            by_mount = {name: -_dot(outward, slope) for name, slope in lever.slopes().items()}
            terms += state.by_parameters(**by_mount)
        misfits = scale * distances + bias - seen["range"]
        if self.drift_of is not None:
            misfits += state.extras[self.drift_of]
            terms.append(state.by_extras(self.drift_of, np.ones(len(seen))))
        sigma = settings.range_scale * np.sqrt(settings.range_variance)
        return Rows(misfits, terms, sigma, settings.outlier_sigmas)


def _dot(first: Floats, second: Floats) -> Floats:
    return first[:, 0] * second[:, 0] + first[:, 1] * second[:, 1]


class _Lever:
    """From each pose to where the sensor was when it measured, on the world's axes."""

    def __init__(self, seen: np.ndarray, settings: SlamSettings, state: State) -> None:
        ahead, left, self._delay, axis = (state.parameter(settings, name) for name in _MOUNT)
        yaws, bases = state.poses[seen["pose"], 2], SE2(seen["base"])
        self._forward = rotated(yaws + bases.yaw, _AHEAD)
        self._speeds, self._yaw_rates = seen["rates"][:, :1], seen["rates"][:, 1:]
        self._place = ahead * self._forward + left * quarter_turned(self._forward)
        self._velocities = self._speeds * rotated(axis, self._forward)
        # The base was reckoned along the wheel axis of the settings, and turns with its estimate.
        self._rolled = rotated(yaws + axis - settings.wheel_axis, bases.position)
        self._rolled -= self._delay * self._velocities
        self.vectors = self._rolled + self._delayed(self._place)

    def slopes(self) -> dict[str, Floats]:
        """By each of _MOUNT."""
        by_ahead = self._delayed(self._forward)
        by_delay = -self._velocities - self._yaw_rates * quarter_turned(self._place)
        slopes = by_ahead, quarter_turned(by_ahead), by_delay, quarter_turned(self._rolled)
        return dict(zip(_MOUNT, slopes, strict=True))

    def _delayed(self, on_body: Floats) -> Floats:
        return on_body - self._delay * self._yaw_rates * quarter_turned(on_body)


def circles(seen: np.ndarray, settings: SlamSettings, state: State) -> tuple[Floats, Floats]:
    """The centre and the radius of the circle on which each range puts its landmark."""
    scale, bias = (state.parameter(settings, name) for name in ("range_scale", "range_bias"))
    centres = state.poses[seen["pose"], :2] + _Lever(seen, settings, state).vectors
    return centres, (seen["range"] - bias) / scale


def _factors(window: Window, settings: SlamSettings) -> list[Factor]:
    seen, landmark_of = window.used_sightings()
    if not settings.range_drift_variance:
        return [Range(settings, seen, landmark_of)]
    drift_of, chains = _drift(window, settings, seen)
    return [Range(settings, seen, landmark_of, drift_of), chains]


def _drift(window: Window, settings: SlamSettings, seen: np.ndarray) -> tuple[Ints, Factor]:
    """Each sighting's drift among the extras: one for each landmark and pose that sees it."""
    count = len(window.poses)
    keys, state_of = np.unique(seen["id"] * count + seen["pose"], return_inverse=True)
    ids, poses = np.divmod(keys, count)
    landmarks, landmark_of = np.unique(ids, return_inverse=True)
    kinds = [f"drift_{landmark_name(i)}" for i in landmarks.tolist()]
    entries = window.extras.at_poses(kinds, window.retired + poses, landmark_of)

    motions = window.measurements.motions
    turned = np.abs(motions["input"][:, 1])
    travel = np.abs(travelled(motions, settings)) + METRES_PER_RADIAN * turned
    decays = motions["seconds"] / settings.range_drift_time + travel / settings.range_drift_distance
    between = np.diff(np.cumsum(np.append(0, decays))[poses], prepend=0)
    between[np.diff(landmark_of, prepend=-1) != 0] = np.inf
    sigma = settings.range_scale * np.sqrt(settings.range_drift_variance)
    return entries[state_of], GaussMarkov.along(window, entries, between, sigma)


def read_ranges(message: Any) -> Ranges:
    if len(message.ids) != len(message.ranges):
        raise ConstrainedCovError(f"{len(message.ranges)} ranges came with {len(message.ids)} ids")
    return Ranges(messages.stamp_of(message), np.asarray(message.ids), np.asarray(message.ranges))


def _fields(scan: Ranges, _: Mapping[str, Any]) -> messages.Fields:
    header = messages.header_fields(scan.stamp, BODY_FRAME)
    return {"header": header, "ids": scan.ids, "ranges": scan.ranges}


def _columns(scan: Ranges, settings: SlamSettings) -> dict[str, Any]:
    usable = (scan.ranges > 0) & (scan.ranges < settings.max_range)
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
