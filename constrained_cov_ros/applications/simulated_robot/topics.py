"""A drive and a filter's output as the topics of a robot."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from constrained_cov_ros.applications.simulated_robot.drive import Drive
from constrained_cov_ros.applications.simulated_robot.kalman import Tuning
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.writer import new_bag
from constrained_cov_ros.posterior.poses import Poses

START = 1_700_000_000 * SECOND
ESTIMATE, WHEELS, GYRO, FIX, TRUTH = "/odometry/filtered", "/odom", "/imu", "/fix", "/ground_truth"
TYPES = {
    WHEELS: messages.ODOMETRY,
    GYRO: messages.IMU,
    FIX: messages.POSE_WITH_COVARIANCE,
    ESTIMATE: messages.ODOMETRY,
    TRUTH: messages.POSE,
}


def topics_of(drive: Drive, tuning: Tuning, means: Floats, covariances: Floats) -> dict[str, Poses]:
    """The sensors state the noise that the filter is told."""
    stamps, told = START + np.round(drive.seconds * SECOND).astype(np.int64), tuning.believed
    count, nothing = len(stamps), np.full((len(stamps), 3), np.nan)

    def poses(planar: Floats, variances: Floats, *frames: str) -> Poses:
        matrices = np.zeros((count, 6, 6))
        matrices[np.ix_(range(count), PLANAR_AXES, PLANAR_AXES)] = variances
        return Poses.of(stamps, SE3.from_planar(planar).xyz_xyzw, matrices, *frames)

    def with_twist(own: Poses, rates: list[Floats], sigmas: list[float]) -> Poses:
        twists, variances = np.zeros((count, 6)), np.zeros(6)
        twists[:, [0, 5]], variances[PLANAR_AXES] = np.transpose(rates), np.square(sigmas)
        stated = np.tile(np.diag(variances), (count, 1, 1))
        return replace(own, twists=twists, twist_covariances=stated)

    (speed, turn, gyro), none = drive.rates.T, np.zeros((3, 3))
    wheels = poses(np.zeros((count, 3)), none, "odom", "base_link")
    fixes = poses(np.pad(drive.fixes, ((0, 0), (0, 1))), np.diag([told.fix**2] * 2 + [0]), "map")
    return {
        WHEELS: with_twist(
            wheels, [speed, turn], [told.speed, tuning.sideways, told.wheel_yaw_rate]
        ),
        GYRO: with_twist(poses(nothing, none, "base_link"), [0 * gyro, gyro], [0, 0, told.gyro]),
        FIX: fixes[np.isfinite(drive.fixes[:, 0])],
        ESTIMATE: poses(means, covariances, "map", "base_link"),
        TRUTH: poses(drive.truth.xy_yaw, none, "map"),
    }


def fields_of(topic: str, poses: Poses, row: int) -> messages.Fields:
    """Return one message of a topic."""
    fields: messages.Fields = {
        "header": messages.header_fields(int(poses.stamps[row]), poses.frame_id)
    }
    pose = messages.pose_fields(poses.xyz_xyzw[row])
    if topic != GYRO:
        stated = {"pose": pose, "covariance": poses.covariances[row].ravel()}
        fields["pose"] = pose if topic == TRUTH else stated
    if TYPES[topic] == messages.ODOMETRY:
        fields["child_frame_id"] = poses.child_frame_id
    if poses.twists is None or poses.twist_covariances is None:
        return fields
    linear, angular = (
        dict(zip("xyz", own, strict=True)) for own in poses.twists[row].reshape(2, 3).tolist()
    )
    spread = poses.twist_covariances[row]
    if topic == GYRO:
        unknown = np.diag([-1.0, 0, 0]).ravel()
        rates = {"angular_velocity": angular, "angular_velocity_covariance": spread[3:, 3:].ravel()}
        return fields | rates | {"orientation_covariance": unknown}
    twist = {"twist": {"linear": linear, "angular": angular}, "covariance": spread.ravel()}
    return fields | {"twist": twist}


def write_topics(
    topics: dict[str, Poses], path: Path, *, overwrite: bool = False, storage: str = "mcap"
) -> None:
    rows = [
        (stamp, topic, row)
        for topic, own in topics.items()
        for row, stamp in enumerate(own.stamps.tolist())
    ]
    with new_bag(path, overwrite=overwrite, storage=storage) as bag:
        for stamp, topic, row in sorted(rows, key=lambda entry: entry[0]):
            bag.write(topic, TYPES[topic], stamp, fields_of(topic, topics[topic], row))
