"""Exact covariances for GTSAM graphs with hard constraints. Needs the `gtsam` extra."""

from constrained_cov_ros.estimators.gtsam_adapter.marginals import (
    GraphCovariances,
    covariances,
    to_estimate,
)
from constrained_cov_ros.estimators.gtsam_adapter.noise import learn_noise

__all__ = ["GraphCovariances", "covariances", "learn_noise", "to_estimate"]
