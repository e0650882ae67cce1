"""The calibration of wheels and gyro, and how the smoother runs."""

import math
from dataclasses import dataclass
from typing import ClassVar

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.settings import check_settings, setting


def sigma_of(name: str) -> float:
    return setting(0.0, f"How well {name} is known. Above 0, it is estimated as a state.", 0, 100)


@dataclass(frozen=True)
class SmootherSettings:
    """An estimator with more sensors extends these with their settings."""

    # The names of the settings for a landmark sensor's scale, and for its place ahead and left.
    sighting_parameters: ClassVar[tuple[str, str, str]] = ("", "", "")

    wheel_axis: float = setting(
        0.0, "Direction in which the wheels roll, from the heading (rad).", -math.pi, math.pi
    )
    speed_variance: float = setting(0.0044, "Of one speed reading ((m/s)^2).", 1e-12, 1e6)
    yaw_rate_variance: float = setting(0.0082, "Of one gyro reading ((rad/s)^2).", 1e-12, 1e6)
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
    odometry_delay: float = setting(
        0.0, "How long after its stamp a speed or yaw rate takes effect, as commands do (s).", 0, 5
    )
    wheel_axis_sigma: float = sigma_of("wheel_axis")
    speed_scale_sigma: float = sigma_of("speed_scale")
    speed_bias_sigma: float = sigma_of("speed_bias")
    yaw_rate_scale_sigma: float = sigma_of("yaw_rate_scale")
    yaw_rate_bias_sigma: float = sigma_of("yaw_rate_bias")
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
