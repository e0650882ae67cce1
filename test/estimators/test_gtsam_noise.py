"""Noise learnt through the adapter, and the graph read whole against the graph read singly."""

import numpy as np
import pytest
from oracle import assert_close

from benchmarks.outliers import KERNELS, solved_under
from benchmarks.simulated_graphs import city_graph
from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.estimators.gtsam_adapter import covariances, learn_noise, to_estimate

gtsam = pytest.importorskip("gtsam")
Sigmas = gtsam.noiseModel.Diagonal.Sigmas


def city(scales, seed=0):
    """Factor 0 has been removed, and factor 1 holds the first pose."""
    source, truth = city_graph(np.random.default_rng(seed), np.array(scales), count=600)
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, pose in enumerate(truth):
        values.insert(key, gtsam.Pose2(*pose))
    for _ in range(2):
        graph.add(gtsam.NonlinearEqualityPose2(0, values.atPose2(0)))
    graph.remove(0)
    for origin, target, measured, root in zip(*vars(source.motions).values(), strict=True):
        noise = Sigmas(1 / root.diagonal())
        graph.add(gtsam.BetweenFactorPose2(origin, target, gtsam.Pose2(*measured), noise))
    return graph, values


def by_axis(factor):
    first, second = factor.keys()
    return [f"{'odometry' if second == first + 1 else 'loop'} {axis}" for axis in "xya"]


def test_groups_are_the_types_by_default():
    noise = learn_noise(*city([4.0] * 6))
    assert noise.names == ["BetweenFactorPose2"]
    assert noise.scales[0] == pytest.approx(4, rel=0.06)
    assert not len(noise.suspects)


def test_the_users_groups_may_go_by_row_or_keep_their_sigmas():
    scales = [0.5, 1, 3, 2, 0.3, 1]
    graph, values = city(scales)
    noise = learn_noise(graph, values, groups=by_axis, confidence=0.999)
    assert noise.names[2:4] == ["odometry a", "loop x"]
    assert np.all((noise.intervals[:, 0] < scales) & (scales < noise.intervals[:, 1]))

    graph, values = city([1, 1, 1, 5, 5, 5])
    labels = [None] * (2 + 599) + ["loop"] * (graph.size() - 601)
    noise = learn_noise(graph, values, groups=labels)
    assert (noise.names, noise.scales[0]) == (["loop"], pytest.approx(5, rel=0.1))


def test_a_false_loop_is_named_by_its_number_in_the_graph():
    graph, values = city([1.0] * 6)
    wrong = values.atPose2(50).between(values.atPose2(400)).compose(gtsam.Pose2(1, 0, 0))
    graph.add(gtsam.BetweenFactorPose2(50, 400, wrong, Sigmas([0.03, 0.02, 0.006])))
    noise = learn_noise(graph, values, robust=True)
    assert noise.suspects.tolist() == [noise.worst_factor] == [graph.size() - 1]
    assert np.argmax(noise.statistics) == graph.size() - 1
    assert noise.scales[0] == pytest.approx(1, rel=0.06)


@pytest.mark.parametrize(("kernel", "scale"), list(zip(KERNELS, [0.3, 3, 1, 10], strict=True)))
def test_noise_is_learnt_from_before_a_kernels_weights(kernel, scale):
    graph, values = solved_under(kernel, scale, 0.1, seed=1)
    noise = learn_noise(graph, values)
    assert noise.scales[0] == pytest.approx(scale, rel=0.1)
    false = set(range(graph.size() - 26, graph.size() - 1)) - {552}  # which is true by chance
    assert set(noise.suspects) == false


@pytest.mark.parametrize("kernel", ["Cauchy", "Tukey"])
def test_a_kernels_weights_come_off_every_noise_model(kernel):
    models, values = gtsam.noiseModel, gtsam.Values()
    values.insert(0, gtsam.Pose2())
    loss = getattr(models.mEstimator, kernel).Create(2.0)
    plain, robust = gtsam.NonlinearFactorGraph(), gtsam.NonlinearFactorGraph()
    correlated = models.Gaussian.Covariance(np.eye(3) + 0.3)
    for model in (
        Sigmas([1, 2, 3]),
        models.Isotropic.Sigma(3, 0.7),
        models.Unit.Create(3),
        correlated,
    ):
        for x in (0, 1, 30):
            pose = gtsam.Pose2(x, 0, 0)
            plain.add(gtsam.PriorFactorPose2(0, pose, model))
            robust.add(gtsam.PriorFactorPose2(0, pose, models.Robust.Create(loss, model)))
    expected, factors = to_estimate(plain, values).factors, to_estimate(robust, values).factors
    assert_close(factors.unweighted.residuals, expected.residuals, 1e-7)
    distances = np.linalg.norm(expected.residuals.reshape(-1, 3), axis=1)
    assert_close(factors.weights[::3], list(map(loss.weight, distances)), 1e-7)
    known = (factors.weights > 0) | hasattr(models.Robust, "noise")  # 4.2 erases the other rows
    rows = (own.whitened_jacobian.toarray()[known] for own in (factors.unweighted, expected))
    assert_close(*rows, 1e-7)
    assert_close(
        covariances(robust, values)[0], gtsam.Marginals(robust, values).marginalCovariance(0)
    )


@pytest.mark.parametrize(
    ("groups", "cause"),
    [(["a"], "an entry for each"), ("abc", "an entry for each"), (lambda _: ["a"], "3 soft rows")],
)
def test_groups_that_do_not_fit_are_refused(groups, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        learn_noise(*city([1.0] * 6), groups=groups)


def test_rows_are_those_of_each_factor_in_the_graphs_order():
    graph, values = city([1.0] * 6)
    loose = Sigmas([1e14] * 3)  # which GTSAM's sparse Jacobian leaves out
    graph.replace(5, gtsam.PriorFactorPose2(7, values.atPose2(7), loose))
    factors = to_estimate(graph, values).factors
    for number in (2, 5, 6, graph.size() - 1):
        linear, rows = graph.at(number).linearize(values), slice(3 * number - 6, 3 * number - 3)
        columns = np.ravel([np.arange(3) + 3 * key for key in linear.keys()])  # noqa: SIM118
        expected = gtsam.JacobianFactor(linear).augmentedJacobian()
        found = factors.whitened_jacobian[rows].toarray()[:, columns]
        assert_close(found / np.abs(found).max(), expected[:, :-1] / np.abs(found).max())
        np.testing.assert_allclose(factors.residuals[rows], -expected[:, -1], atol=1e-11)
        assert factors.names[number - 2] == str(number)


def test_a_variable_in_tiny_units_keeps_its_information():
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    values.insert(0, np.zeros(2))
    root = np.array([[1, 1e-13], [1, -1e-13]])
    noise = gtsam.noiseModel.Gaussian.SqrtInformation(root, False)
    graph.add(gtsam.PriorFactorPoint2(0, np.zeros(2), noise))
    np.testing.assert_allclose(np.diag(covariances(graph, values)[0]), [0.5, 0.5e26])
