"""Writes a recording of sensors and truth as a bag."""

from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.bag_notes import NOTES_KEY, BagNotes
from constrained_cov_ros.applications.range_slam.readings import (
    Ranges,
    Reading,
    Recording,
    Speed,
    YawRate,
    landmark_name,
)
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.writer import new_bag
from constrained_cov_ros.io.messages import Fields, header_fields

_BODY_FRAME = "base_link"
_NOT_MEASURED = np.eye(1, 9)[0] * -1  # how Imu marks a quantity that it lacks
_IDENTITY = {"w": 1.0}


def write_recording(recording: Recording, path: Path, *, overwrite: bool = False) -> None:
    notes = BagNotes(recording.description, recording.simulated, recording.calibration)
    with new_bag(path, {NOTES_KEY: notes.as_text()}, overwrite=overwrite) as bag:
        for index, reading in enumerate(recording.readings()):
            if index == 0 and recording.landmarks:
                fields = _landmark_fields(recording, reading.stamp)
                bag.write("/landmark_truth", messages.LANDMARKS, reading.stamp, fields)
            topic, type_name, fields = _as_message(reading, recording.calibration)
            bag.write(topic, type_name, reading.stamp, fields)


def _landmark_fields(recording: Recording, stamp: int) -> Fields:
    return {
        "header": header_fields(stamp, "map"),
        "names": [landmark_name(landmark) for landmark in recording.landmarks],
        "positions": [(*position, 0.0) for position in recording.landmarks.values()],
    }


def _as_message(reading: Reading, calibration: dict[str, Any]) -> tuple[str, str, Fields]:
    if isinstance(reading, Speed):
        twist = {
            "twist": {"linear": {"x": reading.value}},
            "covariance": np.eye(1, 36)[0] * calibration.get("speed_variance", 0),
        }
        return (
            "/odom",
            messages.ODOMETRY,
            {
                "header": header_fields(reading.stamp, "odom"),
                "child_frame_id": _BODY_FRAME,
                "pose": {"pose": {"orientation": _IDENTITY}},
                "twist": twist,
            },
        )
    header = header_fields(reading.stamp, _BODY_FRAME)
    if isinstance(reading, YawRate):
        return (
            "/imu",
            messages.IMU,
            {
                "header": header,
                "orientation": _IDENTITY,
                "orientation_covariance": _NOT_MEASURED,
                "angular_velocity": {"z": reading.value},
                "angular_velocity_covariance": np.eye(9)[8]
                * calibration.get("yaw_rate_variance", 0),
                "linear_acceleration_covariance": _NOT_MEASURED,
            },
        )
    if isinstance(reading, Ranges):
        return (
            "/ranges",
            messages.RANGES,
            {"header": header, "ids": reading.ids, "ranges": reading.ranges},
        )
    return (
        "/ground_truth",
        messages.POSE,
        {
            "header": header_fields(reading.stamp, reading.frame_id),
            "pose": messages.pose_fields(reading.pose),
        },
    )
