"""The noise of a GTSAM graph's factors, and the bad ones among them, without truth."""

from dataclasses import replace
from typing import Any

import numpy as np

from constrained_cov_ros.calibration import NoiseEstimate
from constrained_cov_ros.calibration.noise import noise_of
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.gtsam_adapter.groups import Groups
from constrained_cov_ros.estimators.gtsam_adapter.marginals import graph_and_values, to_estimate


def learn_noise(
    graph: Any,
    values: Any = None,
    *,
    groups: Groups | None = None,
    constraints: Any = (),
    robust: bool = False,
    confidence: float = 0.95,
    false_alarm: float = 0.01,
) -> NoiseEstimate:
    """Factors have their numbers in the graph. See `to_estimate` and `estimate_noise`."""
    graph, values = graph_and_values(graph, values)
    estimate = to_estimate(graph, values, constraints=constraints, groups=groups)
    if estimate.factors is None:
        raise ConstrainedCovError(
            "noise is learnt from residuals, and a factor that linearises to a Hessian has none"
        )
    noise = noise_of(estimate, robust=robust, confidence=confidence, false_alarm=false_alarm)

    def by_graph(figures: Any, unchecked: float) -> Any:
        spread = np.full(graph.size(), unchecked, dtype=figures.dtype)
        spread[estimate.factor_numbers] = figures
        return spread

    return replace(
        noise,
        statistics=by_graph(noise.statistics, 0),
        factor_dof=by_graph(noise.factor_dof, 0),
        p_values=by_graph(noise.p_values, 1),
        suspects=estimate.factor_numbers[noise.suspects],
    )
