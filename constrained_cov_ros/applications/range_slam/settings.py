"""The robot's calibration, and how the estimator runs."""

import math
from dataclasses import dataclass

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.settings import check_settings, setting


def _sigma_of(name: str) -> float:
    return setting(0.0, f"How well {name} is known. Above 0, it is estimated as a state.", 0, 100)


@dataclass(frozen=True)
class SlamSettings:
    wheel_axis: float = setting(
        0.0, "Direction in which the wheels roll, from the heading (rad).", -math.pi, math.pi
    )
    laser_offset: float = setting(
        0.0, "How far the range sensor is ahead of the robot (m).", -99, 99
    )
    laser_left_offset: float = setting(0.0, "How far the range sensor is to the left (m).", -99, 99)
    speed_variance: float = setting(0.0044, "Of one speed reading ((m/s)^2).", 1e-12, 1e6)
    yaw_rate_variance: float = setting(0.0082, "Of one gyro reading ((rad/s)^2).", 1e-12, 1e6)
    range_variance: float = setting(0.0009, "Of one range, without its drift (m^2).", 1e-12, 1e6)
    range_drift_variance: float = setting(
        0.0, "Of the part of a range's error that lasts from one reading to the next (m^2).", 0, 1e6
    )
    range_drift_time: float = setting(3.0, "The range drift's correlation time (s).", 1e-3, 1e6)
    range_drift_distance: float = setting(
        1.0, "The range drift's correlation distance (m).", 1e-3, 1e6
    )
    slip_variance: float = setting(
        0.0, "Heading variance that side slip adds per metre driven (rad^2/m).", 0, 1e6
    )
    travel_variance: float = setting(
        0.0, "Variance that the odometry's distance gains per metre driven (m^2/m).", 0, 1e6
    )
    turn_variance: float = setting(
        0.0, "Variance that the gyro's turn gains per radian turned (rad^2/rad).", 0, 1e6
    )
    slip_angle_variance: float = setting(
        0.0, "Of the side slip that comes and goes, as an angle off the wheel axis (rad^2).", 0, 1e6
    )
    slip_angle_distance: float = setting(
        1.0, "The slip angle's correlation distance (m).", 1e-3, 1e6
    )
    speed_scale: float = setting(1.0, "What the odometry reads per unit of true speed.", 0.01, 100)
    speed_bias: float = setting(0.0, "What the odometry reads at rest (m/s).", -10, 10)
    yaw_rate_scale: float = setting(1.0, "What the gyro reads per unit of true rate.", 0.01, 100)
    yaw_rate_bias: float = setting(0.0, "What the gyro reads at rest (rad/s).", -10, 10)
    range_scale: float = setting(1.0, "What a range reads per unit of true distance.", 0.01, 100)
    range_bias: float = setting(0.0, "What a range reads at distance 0 (m).", -99, 99)
    range_delay: float = setting(0.0, "How long before its stamp a range was measured (s).", -5, 5)
    odometry_delay: float = setting(
        0.0, "How long after its stamp a speed or yaw rate takes effect, as commands do (s).", 0, 5
    )
    wheel_axis_sigma: float = _sigma_of("wheel_axis")
    laser_offset_sigma: float = _sigma_of("laser_offset")
    laser_left_offset_sigma: float = _sigma_of("laser_left_offset")
    speed_scale_sigma: float = _sigma_of("speed_scale")
    speed_bias_sigma: float = _sigma_of("speed_bias")
    yaw_rate_scale_sigma: float = _sigma_of("yaw_rate_scale")
    yaw_rate_bias_sigma: float = _sigma_of("yaw_rate_bias")
    range_scale_sigma: float = _sigma_of("range_scale")
    range_bias_sigma: float = _sigma_of("range_bias")
    range_delay_sigma: float = _sigma_of("range_delay")
    max_range: float = setting(1e9, "A range of this length or more is not used (m).", 0, 1e9)
    outlier_sigmas: float = setting(
        0.0, "A range that misfits by more sigmas loses weight (Cauchy loss); 0 is off.", 0, 1e6
    )
    arc_steps: bool = setting(
        False, "Travel along a step's mean heading, not its first: for long steps or fast turns."
    )
    step_period: float = setting(0.1, "Time between poses, at least about this (s).", 0.001, 60)
    estimate_period: float = setting(0.5, "Time between estimates, about this (s).", 0, 3600)
    window_size: int = setting(300, "How many poses the sliding window holds.", 2, 100_000)
    start_from_truth: bool = setting(True, "Take the first pose, and nothing else, from truth.")
    initial_pose: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The first pose (x, y, yaw) if it is not taken from truth."
    )
    initial_sigmas: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "How well the first pose (x, y, yaw) is known; 0 is exactly."
    )
    known_landmarks: bool = setting(
        False, "Localise in the map that landmark_truth gives, instead of building one."
    )
    landmark_sigma: float = setting(
        0.0, "How well the surveyed map is known (m); 0 is exactly.", 0, 1e6
    )
    frame_id: str = setting("map", "The world frame, unless truth names one.")

    @property
    def turn_share(self) -> float:
        """How much of a step's turn goes into its direction of travel."""
        return 0.5 if self.arc_steps else 0.0

    @property
    def uncertain(self) -> dict[str, float]:
        """The calibration parameters that are states, and the sigmas of their priors."""
        sigmas = {name: getattr(self, f"{name}_sigma", 0) for name in vars(self)}
        return {name: sigma for name, sigma in sigmas.items() if sigma}

    def __post_init__(self) -> None:
        check_settings(self)
        for name in "initial_pose", "initial_sigmas":
            values = getattr(self, name)
            numbers = [v for v in values if isinstance(v, int | float) and math.isfinite(v)]
            if not len(values) == len(numbers) == 3:
                raise ConstrainedCovError(f"{name} must be x, y, yaw, not {values}")
            object.__setattr__(self, name, tuple(map(float, numbers)))
        if min(self.initial_sigmas) < 0:
            raise ConstrainedCovError(f"initial_sigmas must be 0 or more: {self.initial_sigmas}")
