"""Small pose-graph files, and what is read from them."""

import numpy as np
from scipy.spatial.transform import Rotation

from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.io.graphs.text_file import read_graph

TRIANGLE = """\
VERTEX_SE2 0 1 2 0.5
VERTEX_SE2 1 2 2.5 2.5
VERTEX_SE2 2 1 3 -1.5
VERTEX_XY 7 2 4
EDGE_SE2 0 1 1.1 0.1 2.1 40 3 2 50 1 90
EDGE_SE2 1 2 0.9 -0.1 2.0 40 -3 0 50 4 90
EDGE_SE2 2 0 1 0.05 2.15 30 0 1 20 0 70
EDGE_SE2_XY 0 7 2 1 10 1 20
FIX 0
"""


def solved(folder, text, planar=False, **options):
    path = folder / "graph.g2o"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return solve_graph(read_graph(path, **options), planar=planar)


def line(tag, ids, *numbers):
    return " ".join([tag, *map(str, ids), *(repr(float(x)) for x in np.hstack(numbers))]) + "\n"


def upper(matrix):
    return matrix[np.triu_indices(len(matrix))]


def random_graph(dimension, seed=0, count=12, noise=0.02, level=False, odometry=True):
    """The text of a g2o graph with loops, landmarks and correlated noise, and the true positions.

    Only the first pose has a vertex line.
    """
    rng, d = np.random.default_rng(seed), dimension
    size, flat = 3 * (d - 1), level or d == 2
    positions = rng.normal(0, 3, (count, 3)) * [1, 1, not flat] + [0, 0, d == 3]
    rotations = Rotation.from_rotvec(rng.normal(0, 2, (count, 3)) * [not flat, not flat, 1])
    landmarks = rng.normal(0, 5, (5, 3))

    def pose(position, rotation):
        return (position[:2], rotation.as_rotvec()[2]) if d == 2 else (position, rotation.as_quat())

    def information(n):
        root = np.eye(n) + rng.normal(0, 0.15, (n, n))
        return upper(root.T @ root / 0.02**2)

    def seen(i, point):
        return rotations[i].inv().apply(point - positions[i]) + rng.normal(0, noise, 3)

    tag = "SE2" if d == 2 else "SE3:QUAT"
    text = line(f"VERTEX_{tag}", [0], *pose(positions[0], rotations[0]))
    text += "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n" * (d == 3)
    pairs = [(i, i + 1) for i in range(count - 1)] + [(i + 4, i) for i in range(0, count - 4, 2)]
    for i, j in pairs * odometry:
        wobble = Rotation.from_rotvec(rng.normal(0, noise, 3) * [d == 3, d == 3, 1])
        measured = pose(seen(i, positions[j]), rotations[i].inv() * rotations[j] * wobble)
        text += line(f"EDGE_{tag}", [i, j], *measured, information(size))
    for i in range(0, count, 3 if odometry else 1):
        for k, landmark in enumerate(landmarks):
            head = ("EDGE_SE2_XY", [i, k]) if d == 2 else ("EDGE_SE3_TRACKXYZ", [i, k, 0])
            text += line(*head, seen(i, landmark)[:d], information(d))
    return text, positions[:, :d]
