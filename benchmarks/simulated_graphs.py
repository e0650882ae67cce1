"""Pose graphs and linear networks whose true noise is known, for the tests and the benchmarks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.pose_graph import PoseGraph, SolvedGraph
from constrained_cov_ros.estimators.pose_graph.graph import Edges, Vertices
from constrained_cov_ros.estimators.pose_graph.spaces import SPACES
from constrained_cov_ros.geometry import SE2, wrap

TRUE_SIGMAS = np.array([[0.02, 0.01, 0.004], [0.03, 0.02, 0.006]])  # of odometry, and of loops


def city_graph(
    random: np.random.Generator, scales: Floats, count: int = 300, streets: int = 6
) -> tuple[PoseGraph, Floats]:
    """A walk on a grid and its true poses. The six stated sigmas must be multiplied by `scales`."""
    cells, headings = [np.zeros(2, int)], [0]
    while len(cells) < count:
        heading = (headings[-1] + random.choice([0, 0, 1, -1])) % 4
        cell = cells[-1] + [(1, 0), (0, 1), (-1, 0), (0, -1)][heading]
        if np.abs(cell).max() <= streets / 2:
            cells.append(cell)
            headings.append(heading)
    truth = np.column_stack([cells, wrap(np.pi / 2 * np.array(headings))])
    last_visit: dict[tuple[int, ...], int] = {}
    pairs = [(i, i + 1) for i in range(count - 1)]
    for i, place in enumerate(map(tuple, cells)):
        pairs += [(last_visit[place], i)] if place in last_visit else []
        last_visit[place] = i
    origins, targets = np.array(pairs).T
    kinds = (targets - origins > 1).astype(int)
    noise = SE2(random.normal(0, TRUE_SIGMAS[kinds]))
    measured = (SE2(truth[origins]).inverse() @ SE2(truth[targets]) @ noise.inverse()).xy_yaw
    whitening = (np.reshape(scales, (2, 3)) / TRUE_SIGMAS)[kinds][:, :, None] * np.eye(3)
    values = np.where(np.arange(count)[:, None] == 0, truth, np.nan)
    graph = PoseGraph(
        SPACES[2],
        Vertices(np.arange(count), values, np.arange(count) == 0),
        Vertices(np.arange(0), np.empty((0, 2)), np.zeros(0, bool)),
        Edges(origins, targets, measured, whitening),
    )
    return graph, truth


def with_false_loops(
    graph: PoseGraph, random: np.random.Generator, count: int
) -> tuple[PoseGraph, Ints]:
    """Copies of true loop closures between random poses, and their rows among the motions.

    On a small grid, one in a few hundred happens to be true.
    """
    edges = graph.motions
    copied = random.choice(np.flatnonzero(np.abs(edges.origins - edges.targets) > 1), count)
    poses = len(graph.poses)
    origins = random.integers(poses, size=count)
    targets = (origins + random.integers(2, poses - 1, size=count)) % poses
    return _with_edges(
        graph, Edges(origins, targets, edges.measured[copied], edges.whitening[copied])
    )


def with_aliased_loops(
    graph: PoseGraph,
    poses: Floats,
    random: np.random.Generator,
    lengths: Sequence[int],
    slip: float = 0,
) -> tuple[PoseGraph, Ints]:
    """Add runs of closures that each take one stretch of the path `poses` for another.

    The closures of a run agree with each other and with odometry, to a third of their sigmas.
    With a `slip` they are right but for that many metres, as along a corridor.
    """
    closures, runs = graph.motions[graph.is_closure], []
    for length in lengths:
        first = second = 0
        while abs(first - second) < 50 or np.hypot(*(poses[first] - poses[second])[:2]) < 2:
            first, second = np.sort(random.integers(len(poses) - length, size=2))
        origins, targets = first + np.arange(length), second + np.arange(length)
        seen = SE2(poses[[first]]) @ SE2(poses[[second]]).inverse() @ SE2(poses[targets])
        if slip:
            way = random.uniform(-np.pi, np.pi)
            seen = SE2(poses[targets] + slip * np.array([np.cos(way), np.sin(way), 0]))
        whitening = closures.whitening[[random.integers(len(closures))] * length]
        noise = np.linalg.solve(whitening, random.normal(0, 1 / 3, (length, 3, 1)))[:, :, 0]
        measured = SE2(poses[origins]).inverse() @ seen @ SE2(noise)
        runs.append(Edges(origins, targets, measured.xy_yaw, whitening))
    return _with_edges(graph, Edges.joined(runs))


def _with_edges(graph: PoseGraph, added: Edges) -> tuple[PoseGraph, Ints]:
    rows = len(graph.motions) + np.arange(len(added))
    return replace(graph, motions=Edges.joined([graph.motions, added])), rows


def errors_of(solved: SolvedGraph, truth: Floats) -> Floats:
    errors = truth - solved.poses.means
    errors[:, 2] = wrap(errors[:, 2])
    return errors


def pose_nees(solved: SolvedGraph, truth: Floats) -> float:
    """Per degree of freedom, over the poses that are not fixed."""
    free = ~solved.poses.fixed
    errors = errors_of(solved, truth)[free]
    weighted = np.linalg.solve(solved.poses.covariances[free], errors[:, :, None])[:, :, 0]
    return float(np.mean(errors * weighted))


def line_network(count: int, every: int = 1) -> tuple[sp.csr_matrix, Ints]:
    """Unwhitened rows of scalar odometry (group 0) and of position fixes (group 1)."""
    steps = sp.diags([-1.0, 1.0], [0, 1], shape=(count - 1, count))
    fixes = sp.identity(count, format="csr")[::every]
    return sp.vstack([steps, fixes], format="csr"), np.repeat([0, 1], [count - 1, fixes.shape[0]])
