"""The sparse engine: a Gaussian in information form, conditioned on linear constraints."""

from constrained_cov_ros.sparse.blocks import Blocks
from constrained_cov_ros.sparse.conditioner import (
    Conditioner,
    condition_least_squares,
    condition_sparse,
)
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.mahalanobis import Mahalanobis
from constrained_cov_ros.sparse.result import SparseResult

__all__ = [
    "Blocks",
    "Conditioner",
    "Limits",
    "Mahalanobis",
    "SparseResult",
    "condition_least_squares",
    "condition_sparse",
]
