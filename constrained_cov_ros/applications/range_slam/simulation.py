"""A seeded simulated run with wheel odometry, a yaw gyro, laser ranges and truth."""

from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.sensors.ranges import METRES_PER_RADIAN, Ranges
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.estimators.smoother.factors.wheels import rolled
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, TruePose, YawRate
from constrained_cov_ros.geometry import SE2, SE3, wrap

CALIBRATION: dict[str, Any] = {
    "laser_offset": 0.2,
    "speed_variance": 0.002,
    "yaw_rate_variance": 0.001,
}
ROBOT = SlamSettings(**CALIBRATION)
_CALIBRATED = (
    "wheel_axis",
    "laser_offset",
    "speed_variance",
    "yaw_rate_variance",
    "range_variance",
)
_IF_UNUSUAL = (
    *("laser_left_offset", "speed_scale", "speed_bias", "yaw_rate_scale", "yaw_rate_bias"),
    *(
        "range_scale",
        "range_bias",
        "range_drift_variance",
        "range_drift_time",
        "range_drift_distance",
    ),
)
_START = 1_700_000_000 * SECOND
_DAY, _DAYS = 86_400 * SECOND, 5000  # a ROS stamp ends in 2038
_PERIOD = 0.1
_ARENA = np.array([10.0, 6.0])
_LASER_REACH = 5.0


def simulate(
    seed: int = 0,
    duration: float = 120.0,
    robot: SlamSettings = ROBOT,
    landmarks: int = 17,
    day: int = 0,
) -> Recording:
    """The robot drives between random goals. Its noise, scales and biases are those of `robot`.

    It has no delays and no slip, and no noise that grows with travel.
    """
    rng = np.random.default_rng(seed)
    count = round(duration / _PERIOD) + 1
    beacons = rng.uniform(-0.55, 0.55, (landmarks, 2)) * _ARENA
    track, rates = _drive(np.random.default_rng([seed, 1]), count, robot.wheel_axis)
    measured = rates + rng.normal(size=rates.shape) * np.sqrt(
        [robot.speed_variance, robot.yaw_rate_variance]
    )
    measured *= [robot.speed_scale, robot.yaw_rate_scale]
    measured += [robot.speed_bias, robot.yaw_rate_bias]
    sensors = SE2(track).apply(np.array([robot.laser_offset, robot.laser_left_offset]))
    distances = np.linalg.norm(beacons - sensors[:, None], axis=2)
    visible = (distances > 0.4) & (distances < _LASER_REACH)
    distances += rng.normal(size=distances.shape) * np.sqrt(robot.range_variance)
    if robot.range_drift_variance:
        distances += _drift(rng, rates, robot, landmarks)
    distances = robot.range_scale * distances + robot.range_bias
    start = _START + day % _DAYS * _DAY
    stamps = [start + round(k * _PERIOD * SECOND) for k in range(count)]
    unusual = [n for n in _IF_UNUSUAL if getattr(robot, n) != getattr(SlamSettings, n)]
    return Recording(
        description=f"A simulated run (seed {seed})",
        speeds=[Speed(*pair) for pair in zip(stamps, measured[:, 0].tolist(), strict=True)],
        yaw_rates=[YawRate(*pair) for pair in zip(stamps, measured[:, 1].tolist(), strict=True)],
        ranges=[
            Ranges(stamp, np.flatnonzero(seen), row[seen])
            for stamp, row, seen in zip(stamps, distances, visible, strict=True)
        ],
        truth=[
            TruePose(*pair) for pair in zip(stamps, SE3.from_planar(track).xyz_xyzw, strict=True)
        ],
        landmarks=dict(enumerate(beacons)),
        calibration={name: getattr(robot, name) for name in (*_CALIBRATED, *unusual)},
        simulated=True,
    )


def _drift(
    rng: np.random.Generator, rates: np.ndarray, robot: SlamSettings, landmarks: int
) -> np.ndarray:
    """Of each landmark's range at each pose."""
    travel = np.abs(rates) @ [1, METRES_PER_RADIAN]
    kept = np.exp(-_PERIOD * (1 / robot.range_drift_time + travel / robot.range_drift_distance))
    drift = rng.normal(size=(len(rates), landmarks))
    for k, share in enumerate(kept[:-1]):
        drift[k + 1] = share * drift[k] + np.sqrt(1 - share**2) * drift[k + 1]
    return np.sqrt(robot.range_drift_variance) * drift


def _drive(
    rng: np.random.Generator, count: int, wheel_axis: float
) -> tuple[np.ndarray, np.ndarray]:
    """True poses, and the speed and yaw rate that hold from each to the next."""
    track, rates = np.zeros((count + 1, 3)), np.zeros((count, 2))
    goal = np.array([-1.0, 2.0])
    for k in range(count):
        while np.hypot(*(goal - track[k, :2])) < 0.8:
            goal = rng.uniform(-0.45, 0.45, 2) * _ARENA
        dx, dy = goal - track[k, :2]
        bearing = wrap(np.arctan2(dy, dx) - track[k, 2] - wheel_axis)
        rates[k] = 0.3 + 0.1 * np.cos(bearing), 0.55 * np.tanh(2 * bearing)
        distance, turn = rates[k] * _PERIOD
        track[k + 1] = (SE2(track[k]) @ rolled(distance, turn, wheel_axis)).xy_yaw
    return track[:-1], rates
