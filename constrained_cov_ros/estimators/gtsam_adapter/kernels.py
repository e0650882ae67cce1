"""Takes the weights of robust kernels back out of the rows that GTSAM linearises."""

from typing import Any, NamedTuple

import numpy as np

from constrained_cov_ros.arrays import Floats, offsets_of
from constrained_cov_ros.estimators.gtsam_adapter.library import (
    require_gtsam,
    whitened_under,
    zero_sigmas_under,
)
from constrained_cov_ros.estimators.gtsam_adapter.whole_graph import FactorRows
from constrained_cov_ros.posterior.factors import scaled_rows

_VANISHED = 1e-100  # a weight below it cannot be divided out again


class _Kernel(NamedTuple):
    residuals: Floats  # of the soft rows, before the weights
    weights: Floats
    is_in_rows: bool


class Kernels:
    """Attributes:
    graph: The one to linearise. Where GTSAM can, it lacks the kernels that would erase a row.
    """

    def __init__(self, graph: Any, factors: list[Any], values: Any) -> None:
        gtsam, self.graph = require_gtsam(), graph
        self._found: dict[int, _Kernel] = {}
        for number, factor in enumerate(factors):
            model: Any = factor.noiseModel() if isinstance(factor, gtsam.NoiseModelFactor) else None
            if type(model) is not gtsam.noiseModel.Robust:
                continue
            try:
                plain = whitened_under(model, factor.unwhitenedError(values))
                weights = _weights(plain, factor.whitenedError(values))
                is_replaced = weights.min() == 0 and hasattr(model, "noise")
                bare = factor.cloneWithNewNoiseModel(model.noise()) if is_replaced else None
            except (RuntimeError, ValueError, IndexError):
                continue  # Linearising it will name the fault.
            if bare is not None:
                self.graph = (
                    gtsam.NonlinearFactorGraph(graph) if self.graph is graph else self.graph
                )
                self.graph.replace(number, bare)
            soft = slice(None) if (hard := zero_sigmas_under(model)) is None else ~hard
            self._found[number] = _Kernel(plain[soft], weights[soft], not is_replaced)

    def taken_from(self, rows: FactorRows) -> tuple[FactorRows, Floats]:
        """Return the rows as they were before the weights, and each one's weight."""
        weights, residuals = np.ones(len(rows.residuals)), rows.residuals.copy()
        if not self._found:
            return rows, weights
        roots, ends = weights.copy(), offsets_of(rows.sizes)
        for at, number in enumerate(rows.numbers.tolist()):
            if (kernel := self._found.get(number)) is not None:
                own = slice(ends[at], ends[at + 1])
                residuals[own], weights[own] = kernel.residuals, kernel.weights
                roots[own] = np.sqrt(kernel.weights) if kernel.is_in_rows else 1
        jacobian = scaled_rows(rows.jacobian, 1 / np.where(roots > 0, roots, 1))
        return FactorRows(rows.numbers, rows.sizes, jacobian, residuals), weights


def _weights(plain: Floats, weighted: Floats) -> Floats:
    """Compare the residuals row by row. A row that is zero has the weight of the whole factor."""
    total = plain @ plain
    weights = np.full(len(plain), weighted @ weighted / total if total > 0 else 1.0)
    np.divide(weighted**2, plain**2, out=weights, where=plain**2 > 0)
    weights[np.abs(weights - 1) < 1e-7] = 1  # GTSAM 4.2 gives its sigmas to nine digits
    return weights * (weights > _VANISHED)
