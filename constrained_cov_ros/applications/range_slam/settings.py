"""The robot's calibration, and how the estimator runs."""

import math
from dataclasses import dataclass

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.settings import check_settings, setting


@dataclass(frozen=True)
class SlamSettings:
    wheel_axis: float = setting(
        0.0, "Direction in which the wheels roll, from the heading (rad).", -math.pi, math.pi
    )
    laser_offset: float = setting(
        0.0, "How far the range sensor is ahead of the robot (m).", -99, 99
    )
    speed_variance: float = setting(0.0044, "Of one speed reading ((m/s)^2).", 1e-12, 1e6)
    yaw_rate_variance: float = setting(0.0082, "Of one gyro reading ((rad/s)^2).", 1e-12, 1e6)
    range_variance: float = setting(0.0009, "Of one range (m^2).", 1e-12, 1e6)
    slip_variance: float = setting(
        0.0, "Heading variance that side slip adds per metre driven (rad^2/m).", 0, 1e6
    )
    speed_scale: float = setting(1.0, "What the odometry reads per unit of true speed.", 0.01, 100)
    yaw_rate_scale: float = setting(1.0, "What the gyro reads per unit of true rate.", 0.01, 100)
    yaw_rate_bias: float = setting(0.0, "What the gyro reads at rest (rad/s).", -10, 10)
    range_scale: float = setting(1.0, "What a range reads per unit of true distance.", 0.01, 100)
    odometry_delay: float = setting(
        0.0, "How long after its stamp a speed or yaw rate takes effect, as commands do (s).", 0, 5
    )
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
    frame_id: str = setting("map", "The world frame, unless truth names one.")

    @property
    def turn_share(self) -> float:
        """How much of a step's turn goes into its direction of travel."""
        return 0.5 if self.arc_steps else 0.0

    def __post_init__(self) -> None:
        check_settings(self)
        if len(self.initial_pose) != 3 or not all(
            isinstance(value, int | float) and math.isfinite(value) for value in self.initial_pose
        ):
            raise ConstrainedCovError(f"initial_pose must be x, y, yaw, not {self.initial_pose}")
