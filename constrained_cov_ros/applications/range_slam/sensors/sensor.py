"""All that the estimator, the node, the bag reader and the bag writer know of one sensor."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.estimators.smoother.factor import Factor
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.io.bags.sensors import SensorTopic
from constrained_cov_ros.io.messages import Fields

BODY_FRAME = "base_link"
NO_ROTATION = {"w": 1.0}


@dataclass(frozen=True)
class Sensor:
    topic: SensorTopic
    reading: type  # a dataclass with a `stamp`
    read: Callable[[Any], Any]  # a message as a reading; it refuses a bad one
    fields: Callable[[Any, Mapping[str, Any]], Fields]  # the reverse, given the bag's calibration
    factors: Callable[[Window, SlamSettings], list[Factor]]
    # For every sensor but odometry and gyro, which make the steps themselves:
    row_type: np.dtype | None = None  # of its table in the window, from `measurements.row_type`
    columns: Callable[[Any, SlamSettings], Mapping[str, Any]] | None = None  # a reading's rows
