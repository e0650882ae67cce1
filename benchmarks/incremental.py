"""The last poses of w10000.graph, one at a time, beside GTSAM's ISAM2."""

import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import gtsam
import numpy as np
import scipy.sparse as sp

from benchmarks.pose_graphs import disagreement, linearised, optimised
from benchmarks.problems import Problem
from benchmarks.table import Table, medians, seconds, timed
from constrained_cov_ros import Conditioner
from constrained_cov_ros.sparse import SparseResult

_GRAPH, _STEPS, _ROUNDS = "w10000.graph", 200, 3


@dataclass(frozen=True)
class _Step:
    information: sp.csr_matrix  # what one pose adds
    no_slip: sp.csr_matrix


@cache
def _steps() -> tuple[Problem, sp.csr_matrix, list[_Step]]:
    """The problem before the last poses, its no-slip rows, and those poses."""
    _, values, root, whole = linearised(_GRAPH)
    last_pose = np.maximum.reduceat(root.indices, root.indptr[:-1]) // 3
    count, poses = len(whole.sizes), [values.atPose2(key) for key in range(len(whole.sizes))]
    sideways = sp.lil_matrix((count - 1, 3 * count))
    for k in range(count - 1):
        move = poses[k].between(poses[k + 1])
        sideways[k, 3 * k : 3 * k + 5] = [0, -1, -move.x(), *move.rotation().matrix()[1]]
    sideways, first = sideways.tocsr(), count - _STEPS

    def information(rows: np.ndarray, poses: int) -> sp.csr_matrix:
        part = root[rows][:, : 3 * poses]
        return (part.T @ part).tocsr().sorted_indices()

    steps = [
        _Step(information(last_pose == k, k + 1), sideways[k - 1, : 3 * k + 3])
        for k in range(first, count)
    ]
    start = Problem(information(last_pose < first, first), None, whole.sizes[:first])
    return start, sideways[: first - 1, : 3 * first], steps


def _isam2() -> tuple[float, np.ndarray]:
    """Seconds a step, and the last marginal. It starts at the optimum and never relinearises."""
    graph, values = optimised(_GRAPH)
    first, parameters = values.size() - _STEPS, gtsam.ISAM2Params()
    parameters.enableRelinearization = False
    parts = [(gtsam.NonlinearFactorGraph(), gtsam.Values()) for _ in range(_STEPS + 1)]
    for factor in map(graph.at, range(graph.size())):
        parts[max(max(factor.keys()) - first + 1, 0)][0].add(factor)
    for key in range(values.size()):
        parts[max(key - first + 1, 0)][1].insert(key, values.atPose2(key))
    isam = gtsam.ISAM2(parameters)
    isam.update(*parts[0])

    def steps() -> Any:
        for key, part in enumerate(parts[1:], first):
            isam.update(*part)
            marginal = isam.marginalCovariance(key)
        return marginal

    took, marginal = timed(steps)
    return took / _STEPS, marginal


def _updated(read: Callable[[SparseResult], Any], constrained: bool = False) -> tuple[float, Any]:
    """The mean includes the first update, which plants the tree."""
    (start, no_slip, steps), conditioner = _steps(), Conditioner(warn=False)
    conditioner.condition(start.information, no_slip if constrained else None, start.sizes)

    def updates() -> Any:
        for step in steps:
            rows = step.no_slip if constrained else None
            found = read(conditioner.update(step.information, rows, [3]))
        return found

    took, found = timed(updates)
    return took / _STEPS, found


def _whole_matrices() -> Iterator[sp.csr_matrix]:
    start, _, steps = _steps()
    total = start.information.copy()
    for step in steps:
        total.resize(step.information.shape)
        total = total + step.information
        yield total


def _newest(result: SparseResult) -> np.ndarray:
    return result.blocks([-1])[0]


def against_isam2(table: Table) -> None:
    whole, conditioner = linearised(_GRAPH)[3], Conditioner(warn=False)
    rounds = [
        (_isam2(), _updated(_newest), _updated(_newest, True), _updated(SparseResult.blocks))
        for _ in range(_ROUNDS)
    ]
    isam2, newest, constrained, every = (
        statistics.median(took for took, _ in runs) for runs in zip(*rounds, strict=True)
    )
    cold, warm = medians(whole.cold, lambda: whole.warm(conditioner))
    start, found = _steps()[0], []
    conditioner.condition(start.information, None, start.sizes)
    for matrix in _whole_matrices():
        found.append(timed(lambda: _newest(conditioner.condition(matrix, None, 3)))[0])  # noqa: B023
    for what, ours, theirs, bound in (
        ("update and newest marginal / ISAM2", newest, isam2, 2),
        ("with no slip on every step / without", constrained, newest, 2),
        ("update and all marginals / warm", every, warm, 0.2),
        ("whole matrix and newest marginal / cold", statistics.mean(found), cold, 0.2),
    ):
        table.row(what, ours / theirs, f"{seconds(ours)} / {seconds(theirs)}", at_most=bound)
    (_, theirs), (_, ours), _, (_, blocks) = rounds[0]
    table.row("newest: difference from ISAM2", disagreement([ours], [theirs]), at_most=1e-5)
    table.row("all: difference from the batch", disagreement(blocks, whole.cold()))
