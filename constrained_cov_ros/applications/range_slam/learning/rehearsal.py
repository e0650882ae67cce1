"""Runs the calibrated estimator on the data that it was fitted to, and compares it with truth.

The likelihood of thousands of ranges is decided by how they change from one to the next. It hardly
feels a slow error that all landmarks share, yet that is the one that no averaging removes.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.estimators.smoother.steps.readings import trajectory_of
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse import Conditioner

TRUTH_GAP = SECOND // 2  # truth is not interpolated across a longer one
_MOST_POSES, _LEAST_ESTIMATE_PERIOD = 2500, 4.0  # to keep it short
_ROUNDS = 2
_BY_CHANCE = 1.25  # a right model's NEES per dof is often this high on a few minutes of data


def widened(settings: SlamSettings, factor: float) -> SlamSettings:
    """Multiply the variances of the ranges and of the survey by `factor`."""
    return replace(
        settings,
        range_variance=factor * settings.range_variance,
        range_drift_variance=factor * settings.range_drift_variance,
        landmark_sigma=factor**0.5 * settings.landmark_sigma,
    )


def range_widening(recording: Recording, settings: SlamSettings) -> float:
    """Find the factor for `widened` that covers the errors of localising in the surveyed map."""
    period = max(settings.estimate_period, _LEAST_ESTIMATE_PERIOD)
    settings = replace(
        settings, known_landmarks=True, start_from_truth=True, estimate_period=period
    )
    steps, factor = steps_of(recording, settings)[:_MOST_POSES], 1.0
    for _ in range(_ROUNDS):
        slam = SlidingWindowSlam(widened(settings, factor))
        truth, errors, covariances = pose_errors(recording, filter(None, map(slam.add, steps)))
        shifts = errors[:, :2, None]
        nees = (shifts * np.linalg.solve(covariances[:, :2, :2], shifts)).mean(axis=(1, 2))
        # By the metre, so that a long wait in one spot counts for nothing.
        travel = np.hypot(*np.diff(truth[:, :2], axis=0).T)
        if not nees[1:] @ travel > _BY_CHANCE * travel.sum():
            break
        factor *= float(nees[1:] @ travel / travel.sum())
    return factor


def pose_errors(
    recording: Recording, estimates: Iterable[Estimate]
) -> tuple[Floats, Floats, Floats]:
    """Return the truth, error and covariance of each pose, when it is first published."""
    track, conditioner, newest = trajectory_of(recording.truth), Conditioner(warn=False), -1
    truth: list[Floats] = [np.empty((0, 3))]
    poses: list[Floats] = [np.empty((0, 3))]
    covariances: list[Floats] = [np.empty((0, 3, 3))]
    for estimate in estimates:
        new = np.flatnonzero(estimate.stamps > newest)
        true, found = track.at(estimate.stamps[new], TRUTH_GAP)
        new, newest = new[found], estimate.stamp
        if len(new):
            result = conditioner.condition(estimate.information, estimate.jacobian, estimate.sizes)
            truth.append(true.as_planar().xy_yaw[found])
            poses.append(estimate.mean[3 * new[:, None] + np.arange(3)])
            covariances.append(result.blocks(new).corners(np.arange(len(new)), 3))
    errors = np.vstack(truth) - np.vstack(poses)
    errors[:, 2] = wrap(errors[:, 2])
    return np.vstack(truth), errors, np.vstack(covariances)
