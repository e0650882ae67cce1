"""Exact covariances and consistency checks for constrained estimates. Importing needs no ROS."""

from typing import TYPE_CHECKING, Any

from constrained_cov_ros.calibration import NoiseEstimate, estimate_noise
from constrained_cov_ros.consistency.verdict import Verdict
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

if TYPE_CHECKING:
    from constrained_cov_ros.monitor import Monitor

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
    "Monitor",
    "NoiseEstimate",
    "ProductManifold",
    "ProjectedNormal",
    "Rotations",
    "SparseResult",
    "Sphere",
    "UnobservableError",
    "Verdict",
    "condition",
    "condition_least_squares",
    "condition_sparse",
    "estimate_noise",
    "marginalize",
]


def __getattr__(name: str) -> Any:
    """Import the monitor on first use, so that the engine alone starts fast and needs little."""
    if name != "Monitor":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from constrained_cov_ros.monitor import Monitor

    return Monitor
