"""Linearises GTSAM's factors and constraints into rows of a cost and rows of constraints."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.gtsam_adapter.groups import Groups, grouped_rows
from constrained_cov_ros.estimators.gtsam_adapter.kernels import Kernels
from constrained_cov_ros.estimators.gtsam_adapter.library import (
    classes,
    require_gtsam,
    zero_sigmas_under,
)
from constrained_cov_ros.estimators.gtsam_adapter.rows import Rows
from constrained_cov_ros.estimators.gtsam_adapter.variables import Variables, name_of
from constrained_cov_ros.estimators.gtsam_adapter.whole_graph import FactorRows, ordinary_rows
from constrained_cov_ros.posterior.factors import Factors, scaled_rows

# An inequality this close to its bound, in its own sigmas, is active.
# GTSAM's constrained optimisers stop at a tenth of it.
_ACTIVE = 1e-4


class LinearGraph:
    """A graph and further constraints, linearised at `values`."""

    def __init__(
        self,
        graph: Any,
        values: Any,
        constraints: Iterable[Any] = (),
        vectors: Iterable[int | str] = (),
    ) -> None:
        self._gtsam, self._values = require_gtsam(), values
        extra = list(self._flattened(constraints))
        keys = list(graph.keyVector())
        more = [key for item in extra for key in self._keys_of(item)]
        if not keys and not more:
            raise ConstrainedCovError("the graph has no factors")
        self.variables = Variables(values, keys, more, set(vectors))
        self._soft, self.hard = Rows(self.variables), Rows(self.variables)
        # A factor that comes as a Hessian G has no rows: it gives S and G S, with S its selector.
        self._selectors, self._hessians = Rows(self.variables), Rows(self.variables)
        self.constraint_names: list[str] = []
        self._soft_numbers: list[int] = []
        self._factors = list(map(graph.at, range(graph.size())))
        kernels, factors = Kernels(graph, self._factors, values), self._factors
        if kernels.graph is not graph:
            factors = list(map(kernels.graph.at, range(graph.size())))
        ordinary = ordinary_rows(kernels.graph, factors, values, self.variables)
        is_left = np.ones(graph.size(), dtype=bool)
        is_left[ordinary.numbers] = False
        for number in np.flatnonzero(is_left).tolist():
            if (factor := factors[number]) is not None:  # a removed factor leaves a gap
                with self._blaming(f"factor {number}", factor):
                    self._add_factor(number, factor)
        numbers = np.array(self._soft_numbers, dtype=np.int64)
        others = FactorRows(numbers, self._soft.heights(), *self._soft.stacked())
        self.soft, self._weights = kernels.taken_from(FactorRows.joined(ordinary, others))
        for number, item in enumerate(extra):
            with self._blaming(f"constraint {number}", item):
                self._add_constraint(f"constraint {number}", item)

    def cost(self, groups: Groups | None = None) -> tuple[Factors | sp.csr_matrix, Floats | None]:
        """Its factors. If one has no rows: information and gradient."""
        soft = self.soft
        jacobian, residual = soft.jacobian, soft.residuals
        if self._hessians:
            roots = np.sqrt(self._weights)
            jacobian, residual = scaled_rows(jacobian, roots), residual * roots
            (selector, _), (hessian, slope) = self._selectors.stacked(), self._hessians.stacked()
            information = jacobian.T @ jacobian + selector.T @ hessian
            return information.tocsr(), jacobian.T @ residual + selector.T @ slope
        numbers, names = grouped_rows(self._factors, soft, groups)
        has_gaps = len(soft.numbers) and soft.numbers[-1] >= len(soft.numbers)
        return Factors(
            jacobian,
            residual,
            sizes=soft.sizes,
            names=list(map(str, soft.numbers.tolist())) if has_gaps else (),
            groups=numbers,
            group_names=names,
            weights=self._weights,
        ), None

    def _linearized(self, factor: Any) -> Any:
        """A JacobianFactor where the factor has rows, though C++ may return a hidden subclass."""
        gtsam, linear = self._gtsam, factor.linearize(self._values)
        has_rows = isinstance(factor, gtsam.NoiseModelFactor) or (
            isinstance(factor, gtsam.LinearContainerFactor) and factor.isJacobian()
        )
        is_hidden = type(linear) is gtsam.GaussianFactor
        return gtsam.JacobianFactor(linear) if is_hidden and has_rows else linear

    def _add_factor(self, number: int, factor: Any) -> None:
        linear = self._linearized(factor)
        if linear is None:  # inactive
            return
        keys = list(linear.keys())
        if not isinstance(linear, self._gtsam.JacobianFactor):
            block = self._checked(keys, linear.augmentedInformation()[:-1])
            self._hessians.add(keys, block)
            self._selectors.add(keys, np.eye(*block.shape))
            return
        block = self._checked(keys, linear.augmentedJacobian())
        hard = self._hard_rows(factor, linear)
        if hard is not None:
            self._add_hard(f"factor {number}", keys, block, hard)
            block = block[~hard]
        if len(block):
            self._soft.add(keys, block)
            self._soft_numbers.append(number)

    def _hard_rows(self, factor: Any, linear: Any) -> Bools | None:
        if linear.isConstrained():
            return linear.get_model().sigmas() == 0
        # Under a robust kernel, GTSAM forgets the constraint and gives its row a sigma of 1.
        model = factor.noiseModel() if isinstance(factor, self._gtsam.NoiseModelFactor) else None
        return (
            zero_sigmas_under(model) if isinstance(model, self._gtsam.noiseModel.Robust) else None
        )

    def _add_constraint(self, label: str, item: Any) -> None:
        gtsam, keys = self._gtsam, self._keys_of(item)
        if isinstance(item, classes("LinearConstraint")):
            block = self._checked(keys, item.factor().augmentedJacobian())
            state = np.concatenate([self.variables.flat_value(key) for key in keys])
            block[:, -1] -= block[:, :-1] @ state
            self._add_hard(label, keys, block, _binding(item, -block[:, -1] / item.sigmas()))
        elif isinstance(item, classes("QuadraticConstraint")):  # trace(X' A X) = b
            state = self.variables.flat_value(item.key()).reshape(len(item.A()), -1, order="F")
            excess = np.sum(state * (item.A() @ state)) - item.b()
            slope = ((item.A() + item.A().T) @ state).ravel("F")
            block = self._checked(keys, np.append(slope, -excess)[None])
            self._add_hard(label, keys, block, _binding(item, -block[:, -1] / item.sigma()))
        else:
            is_linear = isinstance(item, gtsam.JacobianFactor)
            linear = item if is_linear else self._linearized(item)
            if not isinstance(linear, gtsam.JacobianFactor | None):
                raise ConstrainedCovError("it is a quadratic cost, with no rows to hold at zero")
            if linear is not None:
                keys = list(linear.keys())
                block = self._checked(keys, linear.augmentedJacobian())
                self._add_hard(label, keys, block, np.ones(len(block), dtype=bool))

    def _add_hard(self, label: str, keys: list[int], block: Floats, chosen: Bools) -> None:
        self.hard.add(keys, block[chosen])
        label = _described(label, keys)
        self.constraint_names += [f"{label} row {row}" for row in np.flatnonzero(chosen)]

    def _checked(self, keys: list[int], block: Floats) -> Floats:
        size = sum(self.variables.sizes[self.variables.number_of[key]] for key in keys)
        if block.shape[1] != size + 1:
            raise ConstrainedCovError(
                f"its Jacobian has {block.shape[1] - 1} columns, but its variables have {size}"
            )
        if not np.isfinite(block).all():
            raise ConstrainedCovError(
                "its Jacobian or error is not finite (for a zero variance, use "
                "noiseModel.Constrained or Diagonal.Sigmas)"
            )
        return block

    def _flattened(self, constraints: Any) -> Iterator[Any]:
        gtsam = self._gtsam
        single = "NonlinearFactor", "JacobianFactor", "LinearConstraint", "QuadraticConstraint"
        if isinstance(constraints, classes(*single)):
            yield constraints
        elif type(constraints) is gtsam.GaussianFactor:  # a subclass that Python does not know
            yield gtsam.JacobianFactor(constraints)
        elif isinstance(constraints, gtsam.NonlinearFactorGraph | gtsam.GaussianFactorGraph):
            factors = (constraints.at(number) for number in range(constraints.size()))
            yield from self._flattened([factor for factor in factors if factor is not None])
        elif isinstance(constraints, Iterable) and not isinstance(constraints, str):
            for item in constraints:
                yield from self._flattened(item)
        else:
            raise ConstrainedCovError(
                "constraints must be factors, graphs, LinearConstraint or QuadraticConstraint, "
                f"not {type(constraints).__name__}"
            )

    def _keys_of(self, item: Any) -> list[int]:
        if isinstance(item, classes("QuadraticConstraint")):
            return [item.key()]
        factor = item.factor() if isinstance(item, classes("LinearConstraint")) else item
        return list(factor.keys())

    @contextmanager
    def _blaming(self, label: str, item: Any) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, ValueError, IndexError) as error:
            cause = " ".join(str(error).split())
            raise ConstrainedCovError(
                f"cannot linearise {_described(label, self._keys_of(item))}: {cause}"
            ) from error


def _described(label: str, keys: list[int]) -> str:
    return f"{label} ({', '.join(map(name_of, keys))})"


def _binding(constraint: Any, excess: Floats) -> Bools:
    """Every row of an equality, and the rows of an inequality that are at or past their bound."""
    if constraint.isEquality():
        return np.ones(len(excess), dtype=bool)
    sign = 1 if constraint.sense() == constraint.Sense.LessEqual else -1
    return sign * excess > -_ACTIVE
