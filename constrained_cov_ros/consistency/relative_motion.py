"""The error of the motion between two poses, which is the same in any world frame."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, outer
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.geometry import SE3, skew
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.whitening import correlation_modes, restricted
from constrained_cov_ros.table import Table

_GROWTH = 1e-6  # share of a variance that it must gain, to have grown by more than round-off
_FLATTEST = 1e-9  # eigenvalue of a correlation matrix that is still definite


@dataclass(frozen=True)
class Track(Table):
    """Poses with their truth, which may be in another frame."""

    stamps: Ints
    times: Ints
    numbers: Ints
    world: WorldMarginals
    truth: TruthAt

    @property
    def is_oriented(self) -> Bools:
        return self.world.estimated[:, 5] & self.truth.measured[:, 5]


def relative_comparison(first: Track, second: Track, covariances: Floats) -> Comparison:
    """Of `second` as seen from `first`, on whose axes the `covariances` are."""
    oriented = first.is_oriented & second.is_oriented
    true_first, true_second = (
        SE3(
            np.where(
                oriented[:, None] | (np.arange(7) < 3),
                end.truth.poses.xyz_xyzw,
                end.world.poses.xyz_xyzw,
            )
        )
        for end in (first, second)
    )
    transport = np.eye(6) + _lever(true_first, true_second) * oriented[:, None, None]
    noise = _on_axes_of(true_first, _moved(transport, first.truth.noise) + second.truth.noise)
    estimated = first.world.estimated & second.world.estimated
    kinds = np.where(estimated[:, 3], Kind.POSE3_ROS, Kind.POSE2_WORLD)
    kinds[estimated[:, 2]] = Kind.POSE3_ROS
    world = WorldMarginals(
        first.world.poses.inverse() @ second.world.poses,
        restricted(covariances, estimated),
        estimated,
        kinds,
    )
    truth = replace(
        second.truth,
        poses=true_first.inverse() @ true_second,
        noise=noise,
        measured=first.truth.measured & second.truth.measured,
    )
    return compare(world, truth)


def assumed_covariances(first: Track, second: Track) -> Floats:
    """If the error added between two poses is independent of the first one's; zero where not.

    Dead reckoning lets a heading error swing all later positions. Simpler estimators only add
    variance. Which of the two this is shows in how position and rotation come to be correlated.
    """
    before, after = first.world.covariances, second.world.covariances
    lever = _lever(first.world.poses, second.world.poses)
    rigid, additive = after - _moved(np.eye(6) + lever, before), after - before
    is_rigid = np.abs(rigid[:, :3, 3:]).sum(axis=(1, 2)) < np.abs(additive[:, :3, 3:]).sum(
        axis=(1, 2)
    )
    added = np.where(is_rigid[:, None, None], rigid, additive)
    grows = diagonals(added) > _GROWTH * diagonals(after)
    scale = 1 / np.sqrt(np.where(grows, diagonals(added), 1))
    values, _ = correlation_modes(np.where(outer(grows), added * outer(scale), np.eye(6)))
    grows &= (values.min(axis=1) > _FLATTEST)[:, None] & grows[:, :2].all(axis=1, keepdims=True)
    # Seeing the motion from the first pose takes its heading error out, or puts it in.
    swings = is_rigid != (first.is_oriented & second.is_oriented)
    added = added + _moved(lever, before) * swings[:, None, None]
    return _on_axes_of(first.world.poses, restricted(added, grows))


def _lever(first: SE3, second: SE3) -> Floats:
    """How a turn of the first pose moves the second."""
    lever = np.zeros((len(first), 6, 6))
    lever[:, :3, 3:] = -skew(second.position - first.position)
    return lever


def _moved(jacobians: Floats, covariances: Floats) -> Floats:
    return jacobians @ covariances @ jacobians.transpose(0, 2, 1)


def _on_axes_of(poses: SE3, covariances: Floats) -> Floats:
    turn = np.zeros((len(poses), 6, 6))
    turn[:, :3, :3] = turn[:, 3:, 3:] = poses.rotation.inverse().as_matrix()
    return _moved(turn, covariances)
