"""The table of sensors. A new one is a module like `ranges`, and a row here."""

from typing import Any

from constrained_cov_ros.applications.range_slam.sensors import gyro, odometry, ranges
from constrained_cov_ros.applications.range_slam.sensors.sensor import Sensor
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.measurements import landmark_id
from constrained_cov_ros.estimators.smoother.steps.readings import (
    GYRO,
    ODOMETRY,
    TRUTH,
    NoHeadingError,
    TruePose,
    valid_pose,
)
from constrained_cov_ros.io import messages

# By role, which is also the topic's name and that of `report`'s option.
TABLE: dict[str, Sensor] = {
    ODOMETRY: odometry.SENSOR,
    GYRO: gyro.SENSOR,
    "ranges": ranges.SENSOR,
}
SENSORS = {role: sensor.topic for role, sensor in TABLE.items()}


def read_message(role: str, message: Any) -> Any:
    """Return the reading in a message of a sensor, or of truth."""
    if role != TRUTH:
        return TABLE[role].read(message)
    if not (hasattr(message, "pose") or hasattr(message, "transform")):
        raise NoHeadingError("ground truth has no heading: its messages hold only a position")
    pose = valid_pose(messages.pose_of(message))
    return TruePose(messages.stamp_of(message), pose, message.header.frame_id)


def read_survey(message: Any) -> dict[int, Floats]:
    """Return x, y by id, of the landmarks that are named as the estimator names them."""
    names, positions = messages.read_landmarks(message)
    numbered = zip(map(landmark_id, names), positions[:, :2], strict=True)
    return {number: position for number, position in numbered if number is not None}
