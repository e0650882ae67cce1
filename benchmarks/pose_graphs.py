"""All marginals of GTSAM's own pose graphs, beside GTSAM, SciPy and Ceres."""

from functools import cache
from typing import Any

import gtsam
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from benchmarks.long_chains import whitened_jacobian
from benchmarks.problems import Problem
from benchmarks.table import Table, medians, seconds, timed
from constrained_cov_ros import Conditioner
from constrained_cov_ros.estimators.gtsam_adapter import covariances

GRAPHS = {"w10000.graph": 3, "sphere2500.txt": 6}
_SAMPLED_POSES = 100


@cache
def optimised(name: str) -> tuple[Any, Any]:
    """The graph, with a prior on its first pose, and its optimum."""
    path, size = gtsam.findExampleDataFile(name), GRAPHS[name]
    prior = gtsam.noiseModel.Isotropic.Sigma(size, 1e-3)
    if size == 3:
        graph, values = gtsam.load2D(path)
        graph.add(gtsam.PriorFactorPose2(0, values.atPose2(0), prior))
    else:
        graph, _ = gtsam.load3D(path)
        graph.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), prior))
        values = gtsam.InitializePose3.initialize(graph)
    return graph, gtsam.GaussNewtonOptimizer(graph, values).optimize()


@cache
def linearised(name: str) -> tuple[Any, Any, sp.csr_matrix, Problem]:
    """The linear graph at its optimum, the optimum, the whitened Jacobian, and our problem."""
    (graph, values), size = optimised(name), GRAPHS[name]
    linear = graph.linearize(values)
    jacobian = whitened_jacobian(linear, size * values.size())
    information = (jacobian.T @ jacobian).tocsr()
    information.sort_indices()
    return linear, values, jacobian, Problem(information, None, np.full(values.size(), size))


def disagreement(ours: Any, theirs: Any) -> float:
    """The worst block's largest difference, relative to that block."""
    pairs = zip(ours, theirs, strict=True)
    return float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs]))


def against_gtsam(table: Table) -> None:
    for name in GRAPHS:
        _against_gtsam(table, name)


def _against_gtsam(table: Table, name: str) -> None:
    linear, values, _, problem = linearised(name)

    def marginals() -> list[np.ndarray]:
        solver = gtsam.Marginals(linear, values)
        return [solver.marginalCovariance(key) for key in values.keys()]  # noqa: SIM118

    theirs, expected = min((timed(marginals) for _ in range(2)), key=lambda run: run[0])
    conditioner = Conditioner(warn=False)
    cold, warm = medians(problem.cold, lambda: problem.warm(conditioner))
    table.row(
        f"{name}: GTSAM / cold", theirs / cold, f"{seconds(theirs)} / {seconds(cold)}", at_least=50
    )
    table.row(
        f"{name}: GTSAM / warm", theirs / warm, f"{seconds(theirs)} / {seconds(warm)}", at_least=100
    )
    table.row(f"{name}: difference", disagreement(problem.cold(), expected), at_most=1e-5)


def adapter(table: Table) -> None:
    graph, values = optimised("w10000.graph")
    ours, theirs = medians(
        lambda: covariances(graph, values), lambda: graph.linearize(values).sparseJacobian_()
    )
    detail = f"{seconds(ours)} / {seconds(theirs)}"
    table.row("w10000.graph: adapter / GTSAM's linearising", ours / theirs, detail, at_most=2)


def against_splu(table: Table) -> None:
    for name, size in GRAPHS.items():
        problem = linearised(name)[3]
        matrix, count = problem.information.tocsc(), len(problem.sizes)
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0}
        factoring, factor = timed(lambda: splu(matrix, **options, options={"SymmetricMode": True}))  # noqa: B023
        sample = np.linspace(0, count - 1, _SAMPLED_POSES).astype(int)
        solving, expected = 0.0, []
        for pose in sample:
            took, columns = timed(lambda: factor.solve(np.eye(matrix.shape[0], size, -size * pose)))  # noqa: B023
            solving += took
            expected.append(columns[size * pose : size * (pose + 1)])
        theirs, (cold,) = factoring + solving * count / len(sample), medians(problem.cold)
        detail = f"{seconds(theirs)} (from {len(sample)} poses) / {seconds(cold)}"
        table.row(f"{name}: splu and column solves / cold", theirs / cold, detail)
        difference = disagreement(np.asarray(problem.cold())[sample], expected)
        table.row(f"{name}: difference", difference, at_most=1e-5)


def newest_only(table: Table) -> None:
    problem, conditioner = linearised("w10000.graph")[3], Conditioner(warn=False)

    def factor() -> Any:
        return conditioner.condition(problem.information, None, problem.sizes)

    alone, newest, every = medians(
        factor, lambda: factor().blocks([-1]), lambda: factor().blocks(), rounds=21
    )
    detail = f"{seconds(newest)} / {seconds(alone)}; all poses take {seconds(every)}"
    table.row("w10000.graph: newest pose / factorization", newest / alone, detail, at_most=1.3)
