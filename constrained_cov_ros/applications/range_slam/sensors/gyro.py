"""A gyro about the vertical axis."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.factor import Factor, Rows, State
from constrained_cov_ros.applications.range_slam.readings import YawRate, finite_rate
from constrained_cov_ros.applications.range_slam.sensors.odometry import distances
from constrained_cov_ros.applications.range_slam.sensors.sensor import (
    BODY_FRAME,
    NO_ROTATION,
    Sensor,
)
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.sensors import SensorTopic

_NOT_MEASURED = np.array([-1.0, 0, 0, 0, 0, 0, 0, 0, 0])  # how Imu marks a quantity that it lacks
_CALIBRATION = ("yaw_rate_scale", "yaw_rate_bias")


@dataclass(frozen=True)
class Turn(Factor):
    """yaw_rate_scale (yaw[k+1] - yaw[k]) + yaw_rate_bias seconds = the turn read"""

    settings: SlamSettings
    motions: np.ndarray

    def rows(self, state: State) -> Rows:
        scale, bias = (state.parameter(self.settings, name) for name in _CALIBRATION)
        turn, seconds = np.diff(state.poses[:, 2]), self.motions["seconds"]
        steps, slopes = np.arange(len(turn)), np.full((len(turn), 1), scale)
        terms = [state.by_poses(steps, -slopes, [2]), state.by_poses(steps + 1, slopes, [2])]
        return Rows(
            scale * turn + bias * seconds - self.motions["input"][:, 1],
            terms + state.by_parameters(yaw_rate_scale=turn, yaw_rate_bias=seconds),
            self.settings.yaw_rate_scale * sigmas(self.motions, self.settings),
        )


def sigmas(motions: np.ndarray, settings: SlamSettings) -> Floats:
    """With no side slip allowed, the heading has to follow the course: slip counts as turning."""
    noise = motions["squared_holds"][:, 1] * settings.yaw_rate_variance
    slip = np.abs(distances(motions, settings)) * settings.slip_variance
    return np.sqrt(noise + slip + motions["blind_variance"])


def turns(motions: np.ndarray, settings: SlamSettings, state: State) -> Floats:
    scale, bias = (state.parameter(settings, name) for name in _CALIBRATION)
    return (motions["input"][:, 1] - bias * motions["seconds"]) / scale


def _factors(window: Window, settings: SlamSettings) -> list[Factor]:
    return [Turn(settings, window.measurements.motions)]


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


SENSOR = Sensor(SensorTopic(messages.IMU, "gyro"), YawRate, read_yaw_rate, _fields, _factors)
