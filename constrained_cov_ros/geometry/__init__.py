"""Rotations and rigid motions, many at a time, and the state kinds that are made of them."""

from constrained_cov_ros.geometry.se2 import SE2, wrap
from constrained_cov_ros.geometry.se3 import AXES, SE3, TWIST_AXES
from constrained_cov_ros.geometry.so3 import SO3, skew

__all__ = ["AXES", "SE2", "SE3", "SO3", "TWIST_AXES", "skew", "wrap"]
