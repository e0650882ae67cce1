"""Reads and writes the messages of a gyro."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.sensors.sensor import (
    BODY_FRAME,
    NO_ROTATION,
    Sensor,
)
from constrained_cov_ros.estimators.smoother.factors import gyro
from constrained_cov_ros.estimators.smoother.steps.readings import YawRate, finite_rate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.sensors import SensorTopic

_NOT_MEASURED = np.array([-1.0, 0, 0, 0, 0, 0, 0, 0, 0])  # how Imu marks a quantity that it lacks


def read_yaw_rate(imu: Any) -> YawRate:
    return YawRate(messages.stamp_of(imu), finite_rate("yaw rate", imu.angular_velocity.z))


def _fields(rate: YawRate, calibration: Mapping[str, Any]) -> messages.Fields:
    covariance = np.zeros(9)
    covariance[8] = calibration.get("yaw_rate_variance", 0)
    return {
        "header": messages.header_fields(rate.stamp, BODY_FRAME),
        "orientation": NO_ROTATION,
        "orientation_covariance": _NOT_MEASURED,
        "angular_velocity": {"z": rate.value},
        "angular_velocity_covariance": covariance,
        "linear_acceleration_covariance": _NOT_MEASURED,
    }


SENSOR = Sensor(SensorTopic(messages.IMU, "gyro"), YawRate, read_yaw_rate, _fields, gyro.factors)
