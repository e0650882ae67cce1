"""Runs the built-in estimators on recordings, and scores their poses."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.range_slam.learning.rehearsal import pose_errors
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.estimators.smoother.factor import stacked

_LEAST_VARIANCE = 1e-12  # below it, a direction is held by a constraint


def slide(recording, settings):
    slam = SlidingWindowSlam(settings)
    return (estimate for step in steps_of(recording, settings) if (estimate := slam.add(step)))


@dataclass
class Scores:
    errors: np.ndarray
    covariances: np.ndarray

    def __getitem__(self, index):
        return Scores(self.errors[index], self.covariances[index])

    @property
    def rmse(self):
        return np.sqrt(np.mean(np.sum(self.errors[:, :2] ** 2, axis=1)))

    @property
    def nees_per_dof(self):
        variances, axes = np.linalg.eigh(self.covariances)
        free = variances > _LEAST_VARIANCE
        return np.mean(np.einsum("nij,ni->nj", axes, self.errors)[free] ** 2 / variances[free])


def scored(recording, estimates):
    """Each pose that has truth, when it is first published. Poses are x, y, yaw."""
    return Scores(*pose_errors(recording, estimates)[1:])


def assert_jacobians_match_finite_differences(window):
    """Of the prior and of each factor, away from the optimum. Returns the factors' names."""
    factors, rng = window.factors(), np.random.default_rng(0)
    vector = window.state.vector + rng.normal(0, 0.05, len(window.state.vector))
    direction, length = rng.normal(size=len(vector)), 1e-6
    for factor in factors:
        before, at, after = (
            stacked(window.rows([factor], window.state.like(moved)), len(vector))
            for moved in (vector - length * direction, vector, vector + length * direction)
        )
        for change, jacobian in (
            (after.residual - before.residual, at.jacobian),
            (after.constraint - before.constraint, at.constraint_jacobian),
        ):
            np.testing.assert_allclose(
                change / (2 * length),
                jacobian @ direction,
                1e-5,
                1e-5,
                err_msg=type(factor).__name__,
            )
    return {type(factor).__name__ for factor in factors}
