"""Reads and writes the messages of wheel odometry."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.sensors.sensor import (
    BODY_FRAME,
    NO_ROTATION,
    Sensor,
)
from constrained_cov_ros.estimators.smoother.factors import wheels
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, finite_rate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.sensors import SensorTopic


def read_speed(odometry: Any) -> Speed:
    return Speed(messages.stamp_of(odometry), finite_rate("speed", odometry.twist.twist.linear.x))


def _fields(speed: Speed, calibration: Mapping[str, Any]) -> messages.Fields:
    covariance = np.zeros(36)
    covariance[0] = calibration.get("speed_variance", 0)
    return {
        "header": messages.header_fields(speed.stamp, "odom"),
        "child_frame_id": BODY_FRAME,
        "pose": {"pose": {"orientation": NO_ROTATION}},
        "twist": {"twist": {"linear": {"x": speed.value}}, "covariance": covariance},
    }


SENSOR = Sensor(
    SensorTopic(messages.ODOMETRY, "wheel odometry"), Speed, read_speed, _fields, wheels.factors
)
