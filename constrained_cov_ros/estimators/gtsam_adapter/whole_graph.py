"""Linearises a graph's ordinary factors in one call, which is ten times faster than singly."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam, zero_sigmas_under
from constrained_cov_ros.estimators.gtsam_adapter.variables import Variables

# GTSAM leaves entries up to 1e-12 out of its sparse Jacobian. Beside one of this size they are far
# below the tolerance of a covariance; a fainter row or column must be read whole.
_FAINT = 1e-2


@dataclass(frozen=True)
class FactorRows:
    """The rows of some factors, each factor's together."""

    numbers: Ints  # in the graph
    sizes: Ints
    jacobian: sp.csr_matrix
    residuals: Floats

    @classmethod
    def joined(cls, first: "FactorRows", second: "FactorRows") -> "FactorRows":
        """In the order of the graph."""
        if not len(second.numbers):
            return first
        numbers, sizes = (
            np.append(first.numbers, second.numbers),
            np.append(first.sizes, second.sizes),
        )
        order, rows = np.argsort(numbers), np.argsort(np.repeat(numbers, sizes), kind="stable")
        jacobian = sp.vstack([first.jacobian, second.jacobian], format="csr")[rows]
        residuals = np.append(first.residuals, second.residuals)[rows]
        return cls(numbers[order], sizes[order], jacobian, residuals)

    def only(self, chosen: Bools) -> "FactorRows":
        if chosen.all():
            return self
        rows = np.repeat(chosen, self.sizes)
        return FactorRows(
            self.numbers[chosen], self.sizes[chosen], self.jacobian[rows], self.residuals[rows]
        )


def ordinary_rows(graph: Any, factors: list[Any], values: Any, variables: Variables) -> FactorRows:
    """Of the factors that this is right for. At any doubt it leaves them out, or all of them."""
    nothing = np.zeros(0, dtype=np.int64)
    none = FactorRows(nothing, nothing, sp.csr_matrix((0, variables.offsets[-1])), np.zeros(0))
    is_ordinary = _are_ordinary(factors)
    if not is_ordinary.any():
        return none
    gtsam, numbers, keys = require_gtsam(), np.flatnonzero(is_ordinary), variables.graph_keys
    if len(numbers) < len(factors):
        graph, factors = gtsam.NonlinearFactorGraph(graph), [factors[k] for k in numbers.tolist()]
        for number in np.flatnonzero(~is_ordinary).tolist():
            graph.remove(number)
        keys = list(graph.keyVector())
    try:
        linear = graph.linearize(values)
        entries = linear.sparseJacobian_()
        cost = linear.error(values.zeroVectors())  # shows a NaN, which `entries` leave out
    except (RuntimeError, ValueError, IndexError):
        return none
    sizes = np.fromiter(map(gtsam.NoiseModelFactor.dim, factors), np.int64, len(factors))
    rows, columns = entries[:2].astype(np.int32) - 1
    states = np.append(variables.columns(keys), variables.offsets[-1]).astype(np.int32)
    # Rows that are missing at the end may be those of an inactive factor anywhere.
    is_complete = len(rows) and rows.max() + 1 == sizes.sum() and columns.max() < len(states)
    if not (is_complete and np.isfinite(cost) and np.isfinite(entries[2]).all()):
        return none
    shape = int(sizes.sum()), int(states[-1])
    is_target = columns == len(states) - 1
    residuals, kept = np.zeros(shape[0]), ~is_target
    residuals[rows[is_target]] = -entries[2, is_target]
    rows, columns, data = rows[kept], states[columns[kept]], entries[2, kept]
    is_clear = np.abs(data) >= _FAINT
    clear_rows, clear_columns = np.zeros(shape[0], bool), np.zeros(shape[1], bool)
    clear_rows[rows[is_clear]] = clear_columns[columns[is_clear]] = True
    if not clear_columns[states[:-1]].all():
        return none
    found = FactorRows(numbers, sizes, sp.csr_matrix((data, (rows, columns)), shape), residuals)
    return found.only(np.logical_and.reduceat(clear_rows, offsets_of(sizes)[:-1]))


def _are_ordinary(factors: list[Any]) -> Bools:
    """Those written in C++ that have rows, of which none is hard."""
    gtsam = require_gtsam()
    kinds = {
        kind
        for kind in set(map(type, factors))
        if issubclass(kind, gtsam.NoiseModelFactor) and not issubclass(kind, gtsam.CustomFactor)
    }
    found = np.fromiter(map(kinds.__contains__, map(type, factors)), bool, len(factors))
    numbers = np.flatnonzero(found)
    with_rows = factors if found.all() else [factors[number] for number in numbers.tolist()]
    noise = gtsam.noiseModel
    soft = {noise.Gaussian, noise.Diagonal, noise.Isotropic, noise.Unit}
    if soft.issuperset(map(type, map(gtsam.NoiseModelFactor.noiseModel, with_rows))):
        return found
    for at, model in enumerate(map(gtsam.NoiseModelFactor.noiseModel, with_rows)):
        if type(model) not in soft:
            found[numbers[at]] = type(model) is noise.Robust and zero_sigmas_under(model) is None
    return found
