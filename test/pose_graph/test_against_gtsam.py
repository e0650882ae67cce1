"""GTSAM reads the same files, and its optimum and marginals are the oracle."""

import numpy as np
import pytest
from graphs import random_graph, solved
from oracle import assert_close, conditioned

from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.io.graphs.text_file import read_graph

gtsam = pytest.importorskip("gtsam")
pytestmark = pytest.mark.gtsam_4_3
HALF_ANGLES = np.array([0.5, 0.5, 0.5, 1, 1, 1])


def values_of(result):
    values = gtsam.Values()
    for key, m in zip(result.poses.ids.tolist(), result.poses.means, strict=True):
        if len(m) == 3:
            values.insert(key, gtsam.Pose2(*m))
        else:
            values.insert(key, gtsam.Pose3(gtsam.Rot3.Quaternion(m[6], *m[3:6]), m[:3]))
    for key, point in zip(result.landmarks.ids.tolist(), result.landmarks.means, strict=True):
        values.insert(gtsam.symbol("l", key), point)
    return values


def assert_agrees(result, graph, tolerance):
    """Differences are in units of the sigmas involved."""
    values = values_of(result)
    if result.poses.means.shape[1] == 3:
        graph.addPriorPose2(0, values.atPose2(0), gtsam.noiseModel.Isotropic.Sigma(3, 1e-6))
    else:
        graph.addPriorPose3(0, values.atPose3(0), gtsam.noiseModel.Isotropic.Sigma(6, 1e-6))
    optimum = gtsam.GaussNewtonOptimizer(graph, values).optimize()
    assert result.cost == pytest.approx(2 * graph.error(optimum), rel=tolerance)
    marginals, moved = gtsam.Marginals(graph, optimum), values.localCoordinates(optimum)
    ours = list(enumerate(result.poses.as_gtsam().covariances))
    ours = ours[1 :: 1 + len(ours) // 100]
    landmarks = zip(result.landmarks.ids.tolist(), result.landmarks.covariances, strict=True)
    for key, covariance in ours + [(gtsam.symbol("l", k), c) for k, c in landmarks]:
        expected = marginals.marginalCovariance(key)
        sigmas = np.sqrt(expected.diagonal())
        assert np.abs((covariance - expected) / np.outer(sigmas, sigmas)).max() < tolerance
        assert np.abs(moved.at(key) / sigmas).max() < max(tolerance, 1e-3)


@pytest.mark.parametrize("name", ["intel", "CSAIL", "M3500", "sphere2500"])
def test_public_graphs_match_between_factors(shared_data, name):
    """GTSAM's error is the logarithm of g2o's, so they agree as far as the residuals are small."""
    path, spatial = shared_data(f"g2o/{name}.g2o"), name == "sphere2500"
    graph = gtsam.readG2o(str(path), spatial)[0]
    for i in range(graph.size() * spatial):  # GTSAM takes quaternion components for angles
        edge = graph.at(i)
        information = edge.noiseModel().information() * np.outer(HALF_ANGLES, HALF_ANGLES)
        noise = gtsam.noiseModel.Gaussian.Information(information)
        graph.replace(i, gtsam.BetweenFactorPose3(*edge.keys(), edge.measured(), noise))
    assert_agrees(solve_graph(read_graph(path)), graph, 0.02 if spatial else 0.01)


def test_toro_with_bearings_and_ranges():
    path = gtsam.findExampleDataFile("example.graph")
    assert_agrees(solve_graph(read_graph(path)), gtsam.load2D(path)[0], 0.02)


def factor(keys, getters, noise, error):
    """With Jacobians by central differences."""

    def evaluate(_, values, jacobians):
        at = [get(values, key) for get, key in zip(getters, keys, strict=True)]
        for i, x in enumerate(at if jacobians is not None else ()):
            is_point = isinstance(x, np.ndarray)
            move = x.__add__ if is_point else x.retract
            steps = 1e-5 * np.eye(len(x) if is_point else x.dim())
            ahead, behind = (
                np.array([error(*at[:i], move(sign * h), *at[i + 1 :]) for h in steps])
                for sign in (1, -1)
            )
            jacobians[i] = (ahead - behind).T / 2e-5
        return error(*at)

    return gtsam.CustomFactor(noise, keys, evaluate)


def with_g2o_errors(text):
    """GTSAM's geometry, with the errors as g2o defines them."""
    graph, get = gtsam.NonlinearFactorGraph(), gtsam.Values
    for tag, *fields in map(str.split, text.splitlines()):
        if not tag.startswith("EDGE"):
            continue
        keys, numbers = [int(f) for f in fields[:2]], np.array(fields[2:], dtype=float)
        pose, point = (get.atPose2, get.atPoint2) if "SE2" in tag else (get.atPose3, get.atPoint3)
        size = {"EDGE_SE2": 3, "EDGE_SE2_XY": 2, "EDGE_SE3:QUAT": 6, "EDGE_SE3_TRACKXYZ": 3}[tag]
        measured, triangle = np.split(numbers, [-size * (size + 1) // 2])
        information = np.zeros((size, size))
        information[np.triu_indices(size)] = triangle
        noise = gtsam.noiseModel.Gaussian.Information(information + np.triu(information, 1).T)
        if "XY" in tag:
            keys[1] = gtsam.symbol("l", keys[1])
            graph.add(factor(keys, [pose, point], noise, sighting_error(measured[-size:])))
        else:
            graph.add(factor(keys, [pose, pose], noise, motion_error(measured)))
    return graph


def sighting_error(seen):
    return lambda pose, point: pose.transformTo(point) - seen


def motion_error(z):
    def planar(a, b):
        delta = measured.between(a.between(b))
        return np.array([delta.x(), delta.y(), delta.theta()])

    def spatial(a, b):
        delta = measured.between(a.between(b))
        q = delta.rotation().toQuaternion().coeffs()
        return np.append(delta.translation(), q[:3] * np.sign(q[3]))

    if len(z) == 3:
        measured = gtsam.Pose2(*z)
        return planar
    measured = gtsam.Pose3(gtsam.Rot3.Quaternion(*np.roll(z[3:], 1) / np.linalg.norm(z[3:])), z[:3])
    return spatial


@pytest.mark.parametrize("dimension", [2, 3])
def test_g2o_errors_match_closely_even_at_large_residuals(tmp_path, dimension):
    text, _ = random_graph(dimension, noise=0.15)
    assert_agrees(solved(tmp_path, text), with_g2o_errors(text), 1e-5)


def test_small_grid_with_its_large_rotation_noise(shared_data):
    path = shared_data("g2o/smallGrid3D.g2o")
    assert_agrees(solve_graph(read_graph(path)), with_g2o_errors(path.read_text()), 1e-4)


def test_planar_is_the_dense_conditional(tmp_path):
    text, positions = random_graph(3, level=True)
    result = solved(tmp_path, text, planar=True)
    assert_close(result.poses.means[:, :2], positions[:, :2], 0.1, scale=1)
    stored = result.solution.mean[: 12 * 7].reshape(12, 7)
    assert_close(stored[:, 2:5], np.tile([1, 0, 0], (12, 1)), 1e-12)

    values = values_of(result)
    for key, (x, y, heading) in enumerate(result.poses.means):
        values.erase(key)
        values.insert(key, gtsam.Pose3(gtsam.Rot3.Yaw(heading), [x, y, 1]))
    ordering = gtsam.Ordering()
    for key in values.keys():  # noqa: SIM118
        ordering.push_back(key)
    information, pull = with_g2o_errors(text).linearize(values).hessian(ordering)
    held = [*range(6), *(6 * pose + axis for pose in range(1, 12) for axis in (0, 1, 5))]
    covariance = conditioned(information, np.eye(len(information))[held])[0]
    assert pull @ covariance @ pull < 1e-5  # no step within the plane is left
    for pose, ours in enumerate(result.poses.as_gtsam().covariances):
        axes = 6 * pose + np.array([3, 4, 2])
        assert_close(ours, covariance[np.ix_(axes, axes)], 1e-6)
    assert_close(result.landmarks.covariances[-1], covariance[-3:, -3:], 1e-6)
