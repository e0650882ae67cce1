"""How far the unconstrained solution lies from the constraints."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints, MatrixLike, finite_vector, ranges
from constrained_cov_ros.geometry.kinds import CORE_SIZE
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.solution import Solution
from constrained_cov_ros.sparse import Conditioner, Limits, SparseResult
from constrained_cov_ros.sparse.conditioner import COVARIANCE_TOLERANCE
from constrained_cov_ros.sparse.matrices import RawCsr

_SMALLEST_FAMILY = 16
_NUMBER = re.compile(r"\d+")


@dataclass(frozen=True)
class Distance:
    squared: float = 0.0  # the cost that slack saves: chi-square if the constraints are true
    dof: int = 0  # what the measurements can contradict; fixing a gauge does not count
    worst_sigmas: float = 0.0
    worst: str = ""


class ConstraintDistances:
    """Of the linearised problem.

    Each constraint f(x) = 0 is relaxed to f(x) = s, with s a slack variable that has no cost.
    One conditioning then gives every s and its variance, even where the information is
    singular.

    A wrong model, such as a wheel axis, breaks many constraints by a little and in the same way.
    So stretches of like constraints are also relaxed with one s between them.
    """

    def __init__(self, limits: Limits | None = None) -> None:
        self._conditioners = [
            Conditioner(limits=limits, allow_unobservable=True, warn=False) for _ in range(2)
        ]

    def of(self, solution: Solution) -> tuple[Distance, Distance]:
        """Return the distances with each row relaxed alone, and with each stretch as one."""
        count, names = _csr(solution.estimate.jacobian).shape[0], solution.estimate.constraint_names
        if len(names) != count:
            names = [f"row {row}" for row in range(count)]
        rows = _testable_rows(solution.estimate)
        singly = _with_slack(solution, self._conditioners[0], list(rows[:, None]), names)
        return singly, _with_slack(solution, self._conditioners[1], _stretches(rows, names), names)


def _testable_rows(estimate: Estimate) -> Ints:
    """Return the rows that may be relaxed. One on a lifted feature defines it, and stays hard."""
    jacobian, located = _csr(estimate.jacobian), np.flatnonzero(CORE_SIZE[estimate.kinds])
    cores = CORE_SIZE[estimate.kinds[located]]
    features = ranges(estimate.offsets[located] + cores, estimate.sizes[located] - cores)
    return np.flatnonzero((jacobian[:, features] != 0).getnnz(axis=1) == 0)


def _stretches(rows: Ints, names: list[str]) -> list[Ints]:
    """Cut each large family of rows, whose names differ only in numbers, into stretches."""
    families = defaultdict(list)
    for row in rows.tolist():
        families[_NUMBER.sub("", names[row])].append(row)
    return [
        stretch
        for family in families.values()
        if len(family) >= _SMALLEST_FAMILY
        for stretch in np.array_split(np.array(family), math.isqrt(len(family)))
    ]


def _with_slack(
    solution: Solution, conditioner: Conditioner, groups: list[Ints], names: list[str]
) -> Distance:
    if not groups:
        return Distance()
    estimate, result = solution.estimate, solution.result
    jacobian = _csr(estimate.jacobian)
    size, count, members = jacobian.shape[1], len(groups), np.concatenate(groups)
    gradient = finite_vector("gradient", np.asarray(estimate.gradient), size)
    owners = np.repeat(np.arange(count), [len(group) for group in groups])
    slack = sp.csr_matrix(
        (np.full(len(members), -1, jacobian.dtype), (members, owners)), (len(names), count)
    )
    free = _relaxed(estimate, conditioner, sp.hstack([jacobian, slack], format="csr"), gradient)
    variances = free.blocks(len(estimate.sizes) + np.arange(count)).flat
    sigmas = np.zeros(count)
    np.divide(np.abs(free.step[size:]), np.sqrt(np.abs(variances)), out=sigmas, where=variances > 0)
    apart = result.step - result.times_covariance(gradient) - free.step[:size]
    worst = groups[int(np.argmax(sigmas))]
    name = f"{names[worst[0]]} to {names[worst[-1]]}" if len(worst) > 1 else names[worst[0]]
    return Distance(_energy(estimate, apart), free.dof - result.dof, float(sigmas.max()), name)


def _relaxed(
    estimate: Estimate, conditioner: Conditioner, jacobian: sp.csr_matrix, gradient: Floats
) -> SparseResult:
    """Condition on `jacobian`, whose further columns are slack variables."""
    size = jacobian.shape[1]
    count = size - len(gradient)
    sizes = np.concatenate([estimate.sizes, np.ones(count, dtype=np.int64)])
    if (factors := estimate.factors) and factors.residuals is not None:
        root = factors.whitened_jacobian
        return conditioner.condition_least_squares(
            sp.csr_matrix((root.data, root.indices, root.indptr), shape=(root.shape[0], size)),
            jacobian,
            sizes,
            factors.residuals,
            residual=estimate.residual,
            tolerance=COVARIANCE_TOLERANCE,
        )
    information = _csr(estimate.information)
    arrays = information.data, information.indices, np.pad(information.indptr, (0, count), "edge")
    return conditioner.condition(
        sp.csr_matrix(arrays, shape=(size, size)),
        jacobian,
        sizes,
        residual=estimate.residual,
        gradient=np.pad(gradient, (0, count)),
    )


def _csr(matrix: MatrixLike) -> Any:
    if isinstance(matrix, RawCsr):
        matrix = sp.csr_matrix((matrix.data, matrix.indices, matrix.indptr), shape=matrix.shape)
    matrix = sp.csr_matrix(matrix)
    return matrix if matrix.dtype.kind == "f" else matrix.astype(float)


def _energy(estimate: Estimate, step: Floats) -> float:
    """Return step' information step, even if only one triangle of the matrix is stored."""
    if estimate.factors:
        return float(np.sum((estimate.factors.whitened_jacobian @ step) ** 2))
    information = _csr(estimate.information)
    stored = step @ (information @ step)
    rows = np.repeat(np.arange(len(step)), np.diff(information.indptr))
    sides = np.sign(information.indices - rows)[information.data != 0]
    if sides.min(initial=0) == 0 or sides.max(initial=0) == 0:
        stored = 2 * stored - information.diagonal() @ step**2
    return max(float(stored), 0.0)
