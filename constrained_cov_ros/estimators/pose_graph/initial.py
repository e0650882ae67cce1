"""Starting points that need no vertex values, by chordal relaxation.

With the rotation matrices taken as free numbers, every edge is linear in the unknowns:

    Rj = Ri Rz        tj = ti + Ri tz        l = ti + Ri z

The rotations are solved for and made rotations again; the positions then follow. Each world axis
is the same problem with another right-hand side, so the unknowns form a table with a column per
axis: first the rows of every transposed rotation, then every position.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph
from constrained_cov_ros.estimators.pose_graph.spaces import transposed
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.gauss_newton import sparse_rows


def starting_points(graph: PoseGraph) -> Iterator[tuple[Floats, Floats]]:
    """Poses and landmarks. Fixed vertices are where the graph has them."""
    poses, landmarks = graph.poses.values, graph.landmarks.values
    if np.isfinite(poses).all() and np.isfinite(landmarks).all():
        yield poses, landmarks

    graph = _pinned(graph)
    poses = graph.poses.values
    space, count, d = graph.space, len(poses), graph.space.dimension
    poses = np.where(np.isnan(poses), space.identity, poses)
    # About a fixed vertex, so that map coordinates in the millions cost no digits.
    positions = np.vstack([poses[:, :d], np.nan_to_num(landmarks)])
    centre = positions[np.argmax(graph.fixed)]
    guess = np.vstack([transposed(space.rotations(poses)).reshape(-1, d), positions - centre])
    is_position = np.arange(len(guess)) >= count * d
    free = ~np.concatenate([graph.poses.fixed.repeat(d), graph.fixed])
    turns, shifts = _turn_rows(graph, len(guess)), _shift_rows(graph, len(guess))

    relaxations = [(turns, free & ~is_position)]
    if len(landmarks):  # loops that close only through landmarks need the positions too
        relaxations.append((sp.vstack([turns, shifts], format="csr"), free))
    for rows, unknown in relaxations:
        relaxed = _solved(rows, guess, unknown)[~is_position].reshape(count, d, d)
        table = guess.copy()
        table[~is_position] = _nearest_rotations(relaxed).reshape(-1, d)
        positions = _solved(shifts, table, free & is_position)[is_position] + centre
        rotations = transposed(table[~is_position].reshape(count, d, d))
        yield space.stored(positions[:count], rotations), positions[count:]


def _pinned(graph: PoseGraph) -> PoseGraph:
    """The relaxation knows no priors, so a part that only they hold gets a fixed pose."""
    priors, values, pins = graph.priors, graph.poses.values.copy(), []
    for root, variables in graph.unfixed_parts():
        own = np.flatnonzero(np.isin(priors.targets, variables))
        pins.append(priors.targets[own[0]] if len(own) else root)
        if len(own):
            values[pins[-1]] = priors.measured[own[0]]
    return replace(graph, poses=replace(graph.poses, values=values)).fixing(pins)


def _turn_rows(graph: PoseGraph, width: int) -> sp.csr_matrix:
    edges, d = graph.motions, graph.space.dimension
    axes = np.arange(d)
    origins = (d * edges.origins[:, None] + axes).repeat(d, axis=0)
    columns = np.column_stack([origins, (d * edges.targets[:, None] + axes).ravel()])
    measured = transposed(graph.space.rotations(edges.measured)).reshape(-1, d)
    weights = _weights(edges.whitening[:, :, d:]).repeat(d, axis=0) / np.sqrt(2)
    return sparse_rows([(columns, weights * np.insert(-measured, d, 1, axis=1))], width)


def _shift_rows(graph: PoseGraph, width: int) -> sp.csr_matrix:
    d, count = graph.space.dimension, len(graph.poses)
    blocks = []
    for edges, first_target in (
        (graph.motions, 0),
        (graph.sightings, count),
        (_as_sightings(graph.bearing_ranges), count),
    ):
        if len(edges) or edges is graph.motions:
            ends = d * count + np.column_stack([edges.origins, first_target + edges.targets])
            columns = np.hstack([d * edges.origins[:, None] + np.arange(d), ends])
            values = np.hstack([-edges.measured[:, :d], np.tile([-1, 1], (len(edges), 1))])
            blocks.append((columns, _weights(edges.whitening[:, :, :d]) * values))
    return sparse_rows(blocks, width)


def _as_sightings(edges: Edges) -> Edges:
    seen = edges.measured
    if seen.shape[1] == 2:
        seen = seen[:, 1:] * np.hstack([np.cos(seen[:, :1]), np.sin(seen[:, :1])])
    per_metre = np.ones_like(seen)[:, None]
    per_metre[:, 0, :-1] /= np.linalg.norm(seen, axis=1, keepdims=True)
    return Edges(edges.origins, edges.targets, seen, edges.whitening * per_metre)


def _weights(whitening: Floats) -> Floats:
    """One over the RMS sigma of the axes that are measured at all, as a column."""
    precisions = np.sum(whitening**2, axis=1)
    variances = np.divide(1, precisions, out=np.zeros_like(precisions), where=precisions > 0)
    total = np.maximum(variances.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    return np.sqrt(np.count_nonzero(variances, axis=1, keepdims=True) / total)


def _solved(rows: sp.csr_matrix, table: Floats, unknown: Bools) -> Floats:
    """Minimises |rows @ table| over the unknown rows. What that leaves open keeps its guess."""
    if not unknown.any():
        return table
    jacobian = rows[:, np.flatnonzero(unknown)]
    result = Conditioner(allow_unobservable=True, warn=False).condition(jacobian.T @ jacobian)
    start = table.copy()
    determined = np.delete(np.flatnonzero(unknown), result.unobservable)
    start[determined] = 0  # or long chains, which shrink, would drown in the guess's round-off
    gradients = jacobian.T @ (rows @ start)
    start[unknown] -= np.column_stack([result.times_covariance(g) for g in gradients.T])
    return start


def _nearest_rotations(matrices: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrices)
    left[:, :, -1] *= np.sign(np.linalg.det(left @ right))[:, None]
    return left @ right
