"""The optimum is found without good vertex values, and its covariances can be believed."""

import numpy as np
import pytest
from graphs import TRIANGLE, line, random_graph, solved
from oracle import assert_close

from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.io.graphs.text_file import read_graph


@pytest.mark.parametrize("odometry", [True, False])
@pytest.mark.parametrize("dimension", [2, 3])
def test_exact_edges_give_the_truth_at_once(tmp_path, dimension, odometry):
    text, positions = random_graph(dimension, noise=0, odometry=odometry)
    result = solved(tmp_path, text)
    assert_close(result.poses.means[:, :dimension], positions)
    assert result.iterations == 1


def test_useless_vertex_values_change_nothing(tmp_path):
    text, _ = random_graph(2)
    zeros = [f"VERTEX_SE2 {i} 0 0 0\n" for i in range(1, 12)]
    zeros += [f"VERTEX_XY {i} 0 0\n" for i in range(5)]
    assert_close(
        solved(tmp_path, text + "".join(zeros)).poses.means, solved(tmp_path, text).poses.means
    )


def test_fixed_landmarks_alone_hold_the_graph(tmp_path):
    text, positions = random_graph(2, noise=0)
    edges = text.split("\n", 1)[1]
    for k, point in enumerate(solved(tmp_path, text).landmarks.means[:2]):
        for pose in range(12):
            edges = edges.replace(f"_XY {pose} {k} ", f"_XY {pose} {100 + k} ")
        edges += line("VERTEX_XY", [100 + k], point) + f"FIX {100 + k}\n"
    poses = solved(tmp_path, edges).poses
    assert_close(poses.means[:, :2], positions, 1e-6)
    assert np.linalg.eigvalsh(poses.covariances).min() > 0


def test_map_coordinates_in_the_millions(tmp_path):
    near = solved(tmp_path, TRIANGLE).poses
    far = solved(tmp_path, TRIANGLE.replace("SE2 0 1 2 0.5", "SE2 0 500001 5000002 0.5")).poses
    assert_close(far.means - [5e5, 5e6, 0], near.means, 1e-4)
    assert_close(far.covariances, near.covariances, 1e-4)


def test_a_long_chain_of_odometry_adds_up(tmp_path):
    count = 20_000
    text = "".join(f"EDGE_SE2 {i} {i + 1} 1 0 0 1e4 0 0 1e4 0 1e6\n" for i in range(count))
    result = solved(tmp_path, text)
    sideways = count * 1e-4 + 1e-6 * np.sum(np.arange(count) ** 2.0)
    np.testing.assert_allclose(
        result.poses.covariances[-1].diagonal(), [count * 1e-4, sideways, count * 1e-6], rtol=1e-2
    )


def test_m3500_against_its_true_poses(shared_data):
    result = solve_graph(read_graph(shared_data("g2o/M3500.g2o")))
    error = np.loadtxt(shared_data("g2o/M3500_nodes_groundtruth.dat")) - result.poses.means
    error[:, 2] = wrap(error[:, 2])
    assert np.sqrt(np.mean(np.sum(error[:, :2] ** 2, axis=1))) < 1.3
    # The file overstates its noise. The cost says by how much, and the truth agrees.
    distance = result.solution.result.mahalanobis(error.ravel()).distance
    assert distance / np.sqrt(result.cost / result.redundancy) == pytest.approx(1, abs=0.05)


def test_victoria_park_whose_loops_close_through_landmarks_only():
    path = pytest.importorskip("gtsam").findExampleDataFile("victoria_park.txt")
    result = solve_graph(read_graph(path, noise="covariance"))
    assert result.converged
    assert result.cost < result.redundancy


def test_a_long_chain_of_odometry_keeps_its_digits(tmp_path):
    steps = 20_000
    edges = (f"EDGE_SE2 {k} {k + 1} 1 0 0 10000 0 0 10000 0 100\n" for k in range(steps))
    result = solved(tmp_path, "".join(edges))
    sideways = 1e-4 * steps + 1e-2 * (steps - 1) * steps * (2 * steps - 1) / 6
    expected = [1e-4 * steps, sideways, 1e-2 * steps]
    np.testing.assert_allclose(np.diag(result.poses.covariances[-1]), expected, rtol=1e-9)
    assert not result.warnings
