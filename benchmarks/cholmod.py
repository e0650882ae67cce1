"""All marginals, in units of CHOLMOD's numeric factorization on one thread."""

from cvxopt import cholmod, spmatrix
from scipy.sparse import tril
from threadpoolctl import threadpool_limits

from benchmarks.pose_graphs import GRAPHS, linearised
from benchmarks.table import Table, medians, seconds
from constrained_cov_ros import Conditioner


def against_cholmod(table: Table) -> None:
    with threadpool_limits(1):  # of BLAS, in which our kernel starts none anyway
        for name in GRAPHS:
            _against_cholmod(table, name)


def _against_cholmod(table: Table, name: str) -> None:
    problem, conditioner = linearised(name)[3], Conditioner(warn=False)
    lower = tril(problem.information)
    matrix = spmatrix(lower.data, lower.row.tolist(), lower.col.tolist())
    factor = cholmod.symbolic(matrix)
    theirs, cold, warm = medians(
        lambda: cholmod.numeric(matrix, factor),
        problem.cold,
        lambda: problem.warm(conditioner),
        rounds=21,
    )
    for what, ours, bound in (("cold", cold, 1.0), ("warm", warm, 0.7)):
        detail = f"{seconds(ours)} / {seconds(theirs)}"
        table.row(f"{name}: {what} / CHOLMOD's factorization", ours / theirs, detail, at_most=bound)
