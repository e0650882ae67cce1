"""Readings of the wheels, the gyro and truth. Stamps are nanoseconds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.trajectory import Trajectory
from constrained_cov_ros.posterior.poses import FARTHEST, SHORTEST_QUATERNION

ODOMETRY, GYRO, TRUTH, SURVEY = "odom", "imu", "ground_truth", "landmark_truth"  # their roles
_FASTEST = 1e6  # no robot comes near it, so a rate beyond it is damage


@dataclass(frozen=True)
class Speed:
    """A speed along the wheel axis. It holds until the next reading, as a yaw rate does."""

    stamp: int
    value: float


@dataclass(frozen=True)
class YawRate:
    stamp: int
    value: float


@dataclass(frozen=True)
class TruePose:
    stamp: int
    pose: Floats  # x y z qx qy qz qw
    frame_id: str = "map"


def finite_rate(what: str, value: float) -> float:
    if not abs(value) < _FASTEST:
        raise ConstrainedCovError(f"the {what} is {value}")
    return value


class NoHeadingError(ConstrainedCovError):
    """Truth gives a position alone."""


def valid_pose(pose: Floats) -> Floats:
    if not np.abs(pose[:3]).max() < FARTHEST:
        raise ConstrainedCovError("the position of ground truth is not finite")
    if not SHORTEST_QUATERNION < np.abs(pose[3:]).max() < FARTHEST:
        raise NoHeadingError("ground truth has no heading: its quaternion is zero or not finite")
    return pose


def trajectory_of(truth: Sequence[TruePose]) -> Trajectory:
    """`truth` is in time order."""
    poses = np.reshape([true.pose for true in truth], (-1, 7))
    stamps = np.array([true.stamp for true in truth], dtype=np.int64)
    return Trajectory(stamps, SE3.of(poses[:, :3], SO3.normalised(poses[:, 3:])))
