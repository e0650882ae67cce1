"""The range sensor's calibration, beside the settings of the smoother."""

from dataclasses import dataclass

from constrained_cov_ros.estimators.smoother.settings import SmootherSettings, sigma_of
from constrained_cov_ros.settings import setting


@dataclass(frozen=True)
class SlamSettings(SmootherSettings):
    sighting_parameters = ("range_scale", "laser_offset", "laser_left_offset")

    laser_offset: float = setting(
        0.0, "How far the range sensor is ahead of the robot (m).", -99, 99
    )
    laser_left_offset: float = setting(0.0, "How far the range sensor is to the left (m).", -99, 99)
    range_variance: float = setting(0.0009, "Of one range, without its drift (m^2).", 1e-12, 1e6)
    range_drift_variance: float = setting(
        0.0, "Of the part of a range's error that lasts from one reading to the next (m^2).", 0, 1e6
    )
    range_drift_time: float = setting(3.0, "The range drift's correlation time (s).", 1e-3, 1e6)
    range_drift_distance: float = setting(
        1.0, "The range drift's correlation distance (m).", 1e-3, 1e6
    )
    range_scale: float = setting(1.0, "What a range reads per unit of true distance.", 0.01, 100)
    range_bias: float = setting(0.0, "What a range reads at distance 0 (m).", -99, 99)
    range_delay: float = setting(0.0, "How long before its stamp a range was measured (s).", -5, 5)
    laser_offset_sigma: float = sigma_of("laser_offset")
    laser_left_offset_sigma: float = sigma_of("laser_left_offset")
    range_scale_sigma: float = sigma_of("range_scale")
    range_bias_sigma: float = sigma_of("range_bias")
    range_delay_sigma: float = sigma_of("range_delay")
    max_range: float = setting(1e9, "A range of this length or more is not used (m).", 0, 1e9)
    outlier_sigmas: float = setting(
        0.0, "A range that misfits by more sigmas loses weight (Cauchy loss); 0 is off.", 0, 1e6
    )
