"""The problems that are timed."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros import Conditioner
from constrained_cov_ros.sparse import Blocks


@dataclass(frozen=True)
class Problem:
    information: sp.csr_matrix
    jacobian: sp.csr_matrix | None
    sizes: np.ndarray

    def cold(self) -> Blocks:
        return self.warm(Conditioner(warn=False))

    def warm(self, conditioner: Conditioner) -> Blocks:
        return conditioner.condition(self.information, self.jacobian, self.sizes).blocks()

    @property
    def bytes(self) -> int:
        matrices = [m for m in (self.information, self.jacobian) if m is not None]
        return sum(m.data.nbytes + m.indices.nbytes + m.indptr.nbytes for m in matrices)


def lifted(steps: int, size: int = 25, constraints: int = 22) -> Problem:
    """The paper's shape: dense block-tridiagonal information, dense constraints on each step."""
    rng = np.random.default_rng(0)
    before, after = rng.normal(size=(2, steps + 1, size, size))
    blocks = np.empty((steps, 3, size, size))
    blocks[:, 0] = after[:-1].transpose(0, 2, 1) @ before[:-1]
    blocks[:, 1] = after[:-1].transpose(0, 2, 1) @ after[:-1]
    blocks[:, 1] += before[1:].transpose(0, 2, 1) @ before[1:] + np.eye(size)
    blocks[:-1, 2] = blocks[1:, 0].transpose(0, 2, 1)
    columns = (np.arange(steps)[:, None] + [-1, 0, 1]).ravel()[1:-1]
    starts = np.clip(3 * np.arange(steps + 1) - 1, 0, len(columns))
    information = sp.bsr_matrix((blocks.reshape(-1, size, size)[1:-1], columns, starts))
    rows = rng.normal(size=(steps, constraints, size))
    jacobian = sp.bsr_matrix((rows, np.arange(steps), np.arange(steps + 1)))
    return Problem(information.tocsr(), jacobian.tocsr(), np.full(steps, size))


def no_slip_chain(poses: int) -> Problem:
    """Planar odometry, a position fix on every 50th pose, and no side slip on any step."""
    rng = np.random.default_rng(0)
    yaw = np.cumsum(rng.normal(0, 0.05, poses - 1))
    cos, sin, zero, one = np.cos(yaw), np.sin(yaw), 0 * yaw, 0 * yaw + 1

    def on_each_step(*entries: np.ndarray) -> sp.csr_matrix:
        columns = 3 * np.arange(poses - 1)[:, None] + np.arange(6)
        arrays = np.column_stack(entries).ravel(), columns.ravel(), 6 * np.arange(poses)
        return sp.csr_matrix(arrays, shape=(poses - 1, 3 * poses))

    states = sp.identity(3 * poses, format="csr")
    root = sp.vstack(
        [
            100 * on_each_step(-cos, -sin, zero, cos, sin, zero),
            100 * on_each_step(zero, zero, -one, zero, zero, one),
            10 * states[::150],
            10 * states[1::150],
        ]
    )
    sideways = on_each_step(sin, -cos, -0.1 * one, -sin, cos, zero)
    information = (root.T @ root).tocsr()
    information.sort_indices()
    return Problem(information, sp.vstack([states[:3], sideways], format="csr"), np.full(poses, 3))


def space_grid(side: int) -> sp.csr_matrix:
    """The information of scalars on a cubic grid, each tied to its six neighbours."""
    line = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(side, side))
    return sp.kronsum(sp.kronsum(line, line), line, format="csr")


def tangle(size: int) -> sp.csr_matrix:
    """A lower triangle of information with random ties. A quarter of its states fill in densely."""
    ends = np.random.default_rng(0).integers(size, size=(2, 5 * size // 2))
    ties = sp.csr_matrix((np.ones(ends.shape[1]), (ends.max(0), ends.min(0))), (size, size))
    return ties + 99 * sp.identity(size)


def bundle(
    poses: int, points: int, track: int, *, distance: float = 10.0, scattered: bool = False
) -> tuple[sp.csr_matrix, np.ndarray, np.ndarray]:
    """The whitened Jacobian of a bundle adjustment with no gauge, its sizes, and its points.

    Cameras look along z from near the origin, and come first. Each point is seen from a run of
    `track` cameras, or from as many `scattered` ones.
    """
    rng = np.random.default_rng(0)
    cameras = rng.uniform(-2, 2, (poses, 3))
    located = distance * (rng.uniform(-0.3, 0.3, (points, 3)) + np.eye(3)[2])
    if scattered:
        seen = np.sort(rng.random((points, poses)).argsort(axis=1)[:, :track])
    else:
        seen = np.arange(points)[:, None] % (poses - track + 1) + np.arange(track)
    rays = (located[:, None] - cameras[seen]).reshape(-1, 1, 3)
    depth = rays[:, :, 2:]
    by_point = 500 / depth * (np.eye(2, 3) - rays[:, 0, :2, None] / depth * np.eye(3)[2])
    entries = np.concatenate([np.cross(by_point, rays), -by_point, by_point], axis=2)
    point_columns = 6 * poses + 3 * np.repeat(np.arange(points), track)[:, None] + np.arange(3)
    columns = np.hstack([6 * seen.reshape(-1, 1) + np.arange(6), point_columns])
    arrays = (
        entries.ravel(),
        np.repeat(columns, 2, axis=0).ravel(),
        9 * np.arange(2 * len(rays) + 1),
    )
    return sp.csr_matrix(arrays), np.repeat([6, 3], [poses, points]), located


def anchored_bundle(poses: int, points: int, track: int, scattered: bool = False) -> Problem:
    """With a prior on every camera."""
    root, sizes, _ = bundle(poses, points, track, scattered=scattered)
    prior = sp.diags(100.0 * (np.arange(sizes.sum()) < 6 * poses))
    return Problem((root.T @ root + prior).tocsr().sorted_indices(), None, sizes)


def inner_constraints(poses: int, points: np.ndarray) -> sp.csr_matrix:
    """The seven rows that keep the points' centroid, orientation and scale."""
    turning = np.cross(np.eye(3)[:, None], points)
    rows = np.vstack([np.tile(np.eye(3), len(points)), turning.reshape(3, -1), points.ravel()])
    return sp.hstack([sp.csr_matrix((7, 6 * poses)), sp.csr_matrix(rows)], format="csr")


def chain_with_wide_rows(width: int, points: int = 10_000, rows: int = 20) -> Problem:
    """Planar points tied to their neighbours, and rows that each touch `width` scattered ones."""
    rng = np.random.default_rng(0)
    line = sp.diags([-1.0, 2.01, -1.0], [-1, 0, 1], shape=(points, points))
    chosen = np.sort([rng.choice(points, width, replace=False) for _ in range(rows)])
    columns = (2 * chosen[:, :, None] + np.arange(2)).ravel()
    arrays = rng.normal(size=len(columns)), columns, 2 * width * np.arange(rows + 1)
    return Problem(
        sp.kron(line, [[2.0, 0.5], [0.5, 1.0]], format="csr"),
        sp.csr_matrix(arrays, shape=(rows, 2 * points)),
        np.full(points, 2),
    )
