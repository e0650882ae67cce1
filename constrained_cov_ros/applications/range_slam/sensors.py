"""The sensors' topics, and how their messages are read."""

from collections.abc import Callable
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.readings import (
    Ranges,
    Reading,
    Speed,
    TruePose,
    YawRate,
)
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.sensors import SensorTopic
from constrained_cov_ros.io.bags.topics import find_topics
from constrained_cov_ros.io.messages import stamp_of

SENSORS = {
    "odom": SensorTopic(messages.ODOMETRY, "wheel odometry"),
    "imu": SensorTopic(messages.IMU, "gyro"),
    "ranges": SensorTopic(messages.RANGES, "ranges to landmarks"),
}


def replay_topics(bag: Bag) -> dict[str, str]:
    return find_topics(bag, {}, SENSORS).roles


def read_speed(odometry: Any) -> Speed:
    return Speed(stamp_of(odometry), odometry.twist.twist.linear.x)


def read_yaw_rate(imu: Any) -> YawRate:
    return YawRate(stamp_of(imu), imu.angular_velocity.z)


def read_ranges(message: Any) -> Ranges:
    if len(message.ids) != len(message.ranges):
        raise ConstrainedCovError(f"{len(message.ranges)} ranges came with {len(message.ids)} ids")
    return Ranges(stamp_of(message), np.asarray(message.ids), np.asarray(message.ranges))


def read_truth(message: Any) -> TruePose:
    return TruePose(stamp_of(message), messages.pose_of(message), message.header.frame_id)


READERS: dict[str, Callable[[Any], Reading]] = {
    "odom": read_speed,
    "imu": read_yaw_rate,
    "ranges": read_ranges,
    "ground_truth": read_truth,
}
