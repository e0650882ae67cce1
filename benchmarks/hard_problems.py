"""Problems that are hard for their conditioning, their many siblings or their wide rows."""

from collections.abc import Callable

import gtsam
import numpy as np
from scipy.sparse.linalg import splu

from benchmarks.long_chains import Chain, lidar_keyframes, odometry, unaided_imu
from benchmarks.pose_graphs import disagreement, linearised
from benchmarks.problems import Problem, anchored_bundle, chain_with_wide_rows
from benchmarks.shapes import memory_row
from benchmarks.table import Table, medians, seconds, timed
from constrained_cov_ros import condition_least_squares

_CHAINS: dict[str, Callable[[], Chain]] = {
    "2,000 lidar keyframes": lidar_keyframes,
    "60 s of IMU": unaided_imu,
    "40,000 planar poses": lambda: odometry(40_000, [1e-6] * 3, [1e-4, 1e-4, 1e-4]),
    "40,000 poses in space": lambda: odometry(40_000, [1e-6] * 6, [1e-4] * 6),
}
_BUNDLES = {
    "100 x 5,000, runs of 50": (100, 5000, 50),
    "100 x 5,000, any 50": (100, 5000, 50, True),
    "100 x 1,200": (100, 1200, 100),
    "300 x 300": (300, 300, 300),
}


def square_root(table: Table) -> None:
    for name, make in _CHAINS.items():
        _against_qr(table, name, make())


def _against_qr(table: Table, name: str, chain: Chain) -> None:
    def ours() -> list[np.ndarray]:
        return condition_least_squares(chain.root, None, chain.sizes).blocks()

    def with_qr() -> list[np.ndarray]:
        """What C++'s Marginals does when asked for QR, which Python's cannot be."""
        tree = chain.linear.eliminateMultifrontal(function=gtsam.EliminateQR)
        keys = range(len(chain.sizes))
        factors = (tree.marginalFactor(key, gtsam.EliminateQR) for key in keys)
        roots = (np.linalg.inv(np.triu(factor.R())) for factor in factors)
        return [root @ root.T for root in roots]

    (cold,), (theirs, expected) = medians(ours, rounds=15), timed(with_qr)
    detail = f"{seconds(theirs)} / {seconds(cold)}"
    table.row(f"{name}: GTSAM's QR / cold", theirs / cold, detail, at_least=20)
    table.row(f"{name}: from propagation", disagreement(ours(), chain.propagated()), at_most=1e-6)
    table.row(f"{name}: from GTSAM's QR", disagreement(ours(), expected))


def leverages(table: Table) -> None:
    _, _, root, problem = linearised("w10000.graph")

    def plain(read: Callable) -> Callable[[], object]:
        return lambda: read(condition_least_squares(root, None, problem.sizes, tolerance=1e-5))

    marginals, hat, extended = medians(
        plain(lambda result: result.blocks()),
        plain(lambda result: result.leverages(root, 3)),
        lambda: condition_least_squares(root, None, problem.sizes).blocks(),
    )
    detail = f"{seconds(hat)} / {seconds(marginals)}"
    table.row("w10000.graph: all leverages / all marginals", hat / marginals, detail, at_most=2)
    detail = f"{seconds(extended)} / {seconds(marginals)}"
    table.row("w10000.graph: extended precision / plain", extended / marginals, detail)


def bundles(table: Table) -> None:
    for name, shape in _BUNDLES.items():
        _against_dense_schur(table, name, anchored_bundle(*shape))


def _against_dense_schur(table: Table, name: str, problem: Problem) -> None:
    cold, dense = medians(problem.cold, lambda: _dense_schur(problem), rounds=5)
    detail = f"{seconds(cold)} / {seconds(dense)}"
    table.row(f"{name}: cold / dense Schur", cold / dense, detail, at_most=1.5)
    difference = disagreement(problem.cold(), _dense_schur(problem))
    table.row(f"{name}: difference", difference, at_most=1e-6)
    memory_row(table, name, problem)


def _dense_schur(problem: Problem) -> list[np.ndarray]:
    """All marginals, by eliminating the points."""
    poses, points = np.count_nonzero(problem.sizes == 6), np.count_nonzero(problem.sizes == 3)
    split, lower = 6 * poses, problem.information[6 * poses :]
    coupling = lower[:, :split].toarray()
    own = np.linalg.inv(lower[:, split:].tobsr((3, 3)).data)
    gain = (own @ coupling.reshape(points, 3, split)).reshape(-1, split)
    cameras = np.linalg.inv(problem.information[:split, :split].toarray() - coupling.T @ gain)
    spread = (gain @ cameras).reshape(points, 3, split)
    own += spread @ gain.reshape(points, 3, split).transpose(0, 2, 1)
    return [*np.einsum("iaib->iab", cameras.reshape(poses, 6, poses, 6)), *own]


def wide_rows(table: Table) -> None:
    for width in (10, 20, 50, 100, 150, 170, 300, 1000):
        _against_splu(table, width, chain_with_wide_rows(width))


def _against_splu(table: Table, width: int, problem: Problem) -> None:
    """SciPy gives the last point's covariance alone, and we give all."""
    matrix, rows = problem.information.tocsc(), problem.jacobian
    last = np.eye(matrix.shape[0], 2, 2 - matrix.shape[0])

    def with_splu() -> np.ndarray:
        factor = splu(matrix)
        gain = factor.solve(rows.T.toarray())
        return factor.solve(last)[-2:] - gain[-2:] @ np.linalg.solve(rows @ gain, gain[-2:].T)

    cold, theirs = medians(problem.cold, with_splu, rounds=15)
    detail = f"{seconds(cold)} / {seconds(theirs)}"
    table.row(f"20 rows on {width:,} points: cold / splu", cold / theirs, detail, at_most=2)
    if (difference := disagreement(problem.cold()[-1:], [with_splu()])) > 1e-8:
        table.row(f"20 rows on {width:,} points: difference", difference, at_most=1e-8)
