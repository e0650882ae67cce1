"""The least-squares problem. The state is every pose (x, y, yaw), then every landmark (x, y).

With u the wheel axis and n its normal, both turned by the earlier pose's yaw (or, with
`arc_steps`, by the mean of the two):

    odometry     u . (p[k] - p[k-1]) = distance,   yaw[k] - yaw[k-1] = turn
    range        |landmark - sensor position| = range
    constraint   n . (p[k] - p[k-1]) = 0
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.range_slam.prior import Prior
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.gauss_newton import Linearization, sparse_rows


def sensor_levers(poses: Floats, offsets: Floats) -> Floats:
    """From each pose to its sensor, on the world's axes."""
    turned = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(1j * poses[:, 2])
    return np.column_stack([turned.real, turned.imag])


def dead_reckon(
    start: Floats, motions: Floats, wheel_axis: float, turn_share: float = 0.0
) -> Floats:
    """The poses after each motion."""
    yaw = start[2] + np.cumsum(motions[:, 1])
    direction = yaw - (1 - turn_share) * motions[:, 1] + wheel_axis
    travel = np.cumsum(motions[:, 0] * np.exp(1j * direction))
    return np.column_stack([start[0] + travel.real, start[1] + travel.imag, yaw])


def softened(misfits: Floats, width: float) -> tuple[Floats, Floats]:
    """Residuals whose squares are the Cauchy loss of `misfits`, and their slopes. 0 is no loss."""
    if width == 0:
        return misfits, np.ones_like(misfits)
    squares = np.maximum((misfits / width) ** 2, 1e-30)
    shrink = np.sqrt(np.log1p(squares) / squares)
    return misfits * shrink, 1 / ((1 + squares) * shrink)


@dataclass(frozen=True)
class RangeModel:
    settings: SlamSettings
    prior: Prior
    motions: Floats  # one fewer than there are poses
    motion_sigmas: Floats
    landmark_count: int
    # One entry per range
    pose_of: Ints
    landmark_of: Ints
    ranges: Floats
    sensor_offsets: Floats

    @property
    def pose_count(self) -> int:
        return len(self.motions) + 1

    @property
    def block_sizes(self) -> Ints:
        return np.repeat([3, 2], [self.pose_count, self.landmark_count])

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        return state[: 3 * self.pose_count].reshape(-1, 3), state[3 * self.pose_count :].reshape(
            -1, 2
        )

    def linearize(self, state: Floats) -> Linearization:
        poses, landmarks = self.split(state)
        first_landmark = poses.size

        dx, dy, turn = np.diff(poses, axis=0).T
        share = self.settings.turn_share
        direction = poses[:-1, 2] + share * turn + self.settings.wheel_axis
        cos, sin = np.cos(direction), np.sin(direction)
        forward, sideways = cos * dx + sin * dy, cos * dy - sin * dx
        earlier = 3 * np.arange(len(turn))[:, None]
        touched = np.arange(6 if share else 5)  # the later yaw matters only on an arc
        step_columns, shares = earlier + touched, np.array([1, 1, 1 - share, 1, 1, share])
        forward_rows, sideways_rows = (
            (np.column_stack(row) * shares)[:, touched]
            for row in (
                [-cos, -sin, sideways, cos, sin, sideways],
                [sin, -cos, -forward, -sin, cos, -forward],
            )
        )
        weights = 1 / self.motion_sigmas

        seen_from = poses[self.pose_of]
        lever = sensor_levers(seen_from, self.sensor_offsets)
        line = landmarks[self.landmark_of] - seen_from[:, :2] - lever
        distance = np.maximum(np.hypot(*line.T), 1e-9)
        line /= distance[:, None]
        by_yaw = line[:, 0] * lever[:, 1] - line[:, 1] * lever[:, 0]
        range_weight = 1 / np.sqrt(self.settings.range_variance)
        misfits, slopes = softened(
            (distance - self.ranges) * range_weight, self.settings.outlier_sigmas
        )
        range_rows = np.column_stack([-line, by_yaw, line]) * (range_weight * slopes[:, None])
        range_columns = np.hstack(
            [
                3 * self.pose_of[:, None] + np.arange(3),
                first_landmark + 2 * self.landmark_of[:, None] + np.arange(2),
            ]
        )

        prior = self.prior.linearize(poses[0], landmarks)
        prior_columns = np.arange(prior.jacobian.shape[1])
        prior_columns[3:] += first_landmark - 3
        residuals = [
            prior.residual,
            (forward - self.motions[:, 0]) * weights[:, 0],
            (turn - self.motions[:, 1]) * weights[:, 1],
            misfits,
        ]
        rows = [
            (prior_columns, prior.jacobian),
            (step_columns, forward_rows * weights[:, :1]),
            (earlier + np.array([2, 5]), weights[:, 1:] * [-1, 1]),
            (range_columns, range_rows),
        ]
        constraint_rows = [
            (prior_columns, prior.constraint_jacobian),
            (step_columns, sideways_rows),
        ]
        return Linearization(
            np.concatenate(residuals),
            sparse_rows(rows, len(state)),
            np.concatenate([prior.constraint, sideways]),
            sparse_rows(constraint_rows, len(state)),
        )
