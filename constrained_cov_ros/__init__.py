"""Exact covariances and consistency checks for constrained estimates. Importing needs no ROS."""

from constrained_cov_ros.calibration import NoiseEstimate, estimate_noise
from constrained_cov_ros.errors import (
    ConstrainedCovError,
    ConstrainedCovWarning,
    ContradictionError,
    IllConditionedError,
    IndefiniteError,
    LimitError,
    UnobservableError,
)
from constrained_cov_ros.gaussian import (
    ChartManifold,
    Gaussian,
    ImplicitManifold,
    InformationGaussian,
    LinearManifold,
    Manifold,
    ManifoldGaussian,
    ProductManifold,
    ProjectedNormal,
    Rotations,
    Sphere,
    condition,
    marginalize,
)
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.factors import Factors
from constrained_cov_ros.sparse import (
    Conditioner,
    Limits,
    SparseResult,
    condition_least_squares,
    condition_sparse,
)

__version__ = "0.2.0"

__all__ = [
    "ChartManifold",
    "Conditioner",
    "ConstrainedCovError",
    "ConstrainedCovWarning",
    "ContradictionError",
    "Estimate",
    "Factors",
    "Gaussian",
    "IllConditionedError",
    "ImplicitManifold",
    "IndefiniteError",
    "InformationGaussian",
    "Kind",
    "LimitError",
    "Limits",
    "LinearManifold",
    "Manifold",
    "ManifoldGaussian",
    "NoiseEstimate",
    "ProductManifold",
    "ProjectedNormal",
    "Rotations",
    "SparseResult",
    "Sphere",
    "UnobservableError",
    "condition",
    "condition_least_squares",
    "condition_sparse",
    "estimate_noise",
    "marginalize",
]
