"""Makes covariances right: noise by group, tests of factors, and corrections fitted to truth."""

from constrained_cov_ros.calibration.noise import estimate_noise
from constrained_cov_ros.calibration.noise_estimate import NoiseEstimate

__all__ = ["NoiseEstimate", "estimate_noise"]
