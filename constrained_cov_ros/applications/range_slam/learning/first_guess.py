"""Measures a robot's sensors against truth, on the leading stretch of a recording."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.noise import LEAST_VARIANCE
from constrained_cov_ros.estimators.smoother.steps.rates import forget_before, integral
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, YawRate, trajectory_of
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import rotated

STRETCH = 120.0  # seconds
# Odometry errors are correlated from reading to reading, so they are measured over longer spans.
_SPAN, _SAMPLES_PER_SPAN = 5.0, 25
_FEWEST_SPANS, _FEWEST_RANGES = 4, 10
_DELAYS = np.arange(11) * 0.05
_LEAST_TRAVEL, _LEAST_TURNING = 0.1, 0.05  # m in a span, and rad between spans
_SIGMA_PER_MEDIAN = 1.4826


def measure_sensors(recording: Recording, seconds: float = STRETCH) -> dict[str, float]:
    """Measure fields of SlamSettings, in the first `seconds` that have odometry and truth."""
    return _measured(recording, seconds, _measure_odometry, _measure_ranges)


def measure_odometry(recording: Recording, seconds: float) -> dict[str, float]:
    """Measure only the settings that need no surveyed landmarks."""
    return _measured(recording, seconds, _measure_odometry)


def _measured(
    recording: Recording, seconds: float, *measures: Callable[..., dict[str, float]]
) -> dict[str, float]:
    track = _Track(recording)
    end = min(seconds, track.times[-1], track.seconds(recording.speeds[-1].stamp))
    if end < _FEWEST_SPANS * _SPAN:
        raise ConstrainedCovError(
            f"calibration needs {_FEWEST_SPANS * _SPAN:.0f} s of odometry with truth, "
            f"and has {max(end, 0):.1f} s"
        )
    found: dict[str, float] = {}
    with np.errstate(all="ignore"):
        for measure in measures:
            found |= measure(recording, track, end)
    for name, value in found.items():
        if not np.isfinite(value):
            raise ConstrainedCovError(f"the first {end:.0f} s do not determine {name}")
    return {name: float(f"{value:.4g}") for name, value in found.items()}


class _Track:
    """Truth by the seconds since odometry and truth have both begun."""

    def __init__(self, recording: Recording) -> None:
        self.start = max(recording.speeds[0].stamp, recording.truth[0].stamp)
        self.times = np.array([self.seconds(true.stamp) for true in recording.truth])
        poses = trajectory_of(recording.truth).poses.as_planar()
        self._columns = *poses.position.T, np.unwrap(poses.yaw)

    def seconds(self, stamp: int) -> float:
        return (stamp - self.start) / SECOND

    def at(self, times: Floats) -> SE2:
        """The yaw counts whole turns."""
        return SE2(np.column_stack([np.interp(times, self.times, c) for c in self._columns]))


class _Rate:
    def __init__(self, readings: Sequence[Speed | YawRate], track: _Track) -> None:
        self._readings, self._start = readings, track.start
        self._times = np.array([track.seconds(reading.stamp) for reading in readings])

    def between(self, edges: Floats) -> Floats:
        """Integrate from each of these times to the next, as far as there are readings."""
        within = np.clip(edges, self._times[0], self._times[-1])
        stamps = self._start + np.round(within * SECOND).astype(np.int64)
        readings, totals = deque(self._readings), []
        for start, end in pairwise(stamps.tolist()):
            forget_before(readings, start)
            totals.append(integral(readings, start, end)[0])
        return np.array(totals)

    def variance(self, span_variance: float, end: float) -> float:
        """Return the variance of independent readings that add up to this much in a span."""
        holds = np.diff(self._times[(self._times >= 0) & (self._times <= end)])
        if not holds.any():
            raise ConstrainedCovError(f"there is no odometry in the first {end:.0f} s of truth")
        return max(span_variance / _SPAN * holds.sum() / (holds @ holds), LEAST_VARIANCE)


def _measure_odometry(recording: Recording, track: _Track, end: float) -> dict[str, float]:
    times = np.arange(end // _SPAN * _SAMPLES_PER_SPAN + 1) * _SPAN / _SAMPLES_PER_SPAN
    edges = times[::_SAMPLES_PER_SPAN]
    poses = track.at(times)
    yaws = poses.yaw
    in_body = rotated(-(yaws[1:] + yaws[:-1]) / 2, np.diff(poses.position, axis=0))
    travel = in_body.reshape(-1, _SAMPLES_PER_SPAN, 2).sum(axis=1)
    lengths = np.hypot(*travel.T)
    turns = np.diff(yaws[::_SAMPLES_PER_SPAN])
    speed, gyro = _Rate(recording.speeds, track), _Rate(recording.yaw_rates, track)

    fits = [(*_fit_gyro(gyro.between(edges - delay), turns), delay) for delay in _DELAYS]
    turn_variance, gyro_scale, gyro_bias, delay = min(fits)
    distances = speed.between(edges - delay)
    moving = (lengths > _LEAST_TRAVEL) & (distances != 0)
    if moving.sum() < _FEWEST_SPANS:
        raise ConstrainedCovError(f"the robot hardly moves in the first {end:.0f} s")
    wheel_axis = np.arctan2(distances @ travel[:, 1], distances @ travel[:, 0])
    forward, sideways = rotated(-wheel_axis, travel).T
    speed_scale = distances @ distances / (forward @ distances)
    # With no side slip allowed, the heading has to follow the course, so slip counts as turning.
    slip = np.arctan2(sideways * np.sign(distances), forward * np.sign(distances))[moving]
    distance_variance = np.mean((distances / speed_scale - forward) ** 2)
    return {
        "wheel_axis": float(wheel_axis),
        "slip_variance": np.sum(np.diff(slip) ** 2) / lengths[moving][1:].sum(),
        "odometry_delay": delay,
        "speed_scale": speed_scale,
        "speed_variance": speed.variance(float(distance_variance), end),
        "yaw_rate_scale": gyro_scale,
        "yaw_rate_bias": round(gyro_bias, 9) + 0.0,
        "yaw_rate_variance": gyro.variance(float(turn_variance), end),
    }


def _fit_gyro(measured: Floats, true: Floats) -> tuple[float, float, float]:
    """Fit the variance left in a span, the scale and the bias. A straight run shows no scale."""
    turning = min(measured.std(), true.std()) > _LEAST_TURNING
    scale = 1 / np.polyfit(measured, true, 1)[0] if turning else 1.0
    excess = measured - scale * true
    return float(excess.var() / scale**2), float(scale), float(excess.mean() / _SPAN)


def _measure_ranges(recording: Recording, track: _Track, end: float) -> dict[str, float]:
    """Use medians, which misread ids do not move. The sensor is at the robot's origin."""
    sightings = [
        (track.seconds(scan.stamp), *recording.landmarks[landmark], measured)
        for scan in recording.ranges
        if 0 <= track.seconds(scan.stamp) <= end
        for landmark, measured in zip(scan.ids.tolist(), scan.ranges, strict=True)
        if landmark in recording.landmarks and measured > 0
    ]
    if len(sightings) < _FEWEST_RANGES:
        raise ConstrainedCovError(
            f"calibration needs {_FEWEST_RANGES} ranges to surveyed landmarks, and the first "
            f"{end:.0f} s have {len(sightings)}"
        )
    times, x, y, ranges = np.array(sightings).T
    distances = np.hypot(*(np.column_stack([x, y]) - track.at(times).position).T)
    scale = 1 / np.median(distances / ranges)
    sigma = _SIGMA_PER_MEDIAN * np.median(np.abs(ranges / scale - distances))
    return {"range_scale": float(scale), "range_variance": max(float(sigma) ** 2, LEAST_VARIANCE)}
