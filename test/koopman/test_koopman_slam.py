import copy
from dataclasses import replace

import numpy as np
import pytest

from constrained_cov_ros import ConstrainedCovError, UnobservableError, condition_sparse
from constrained_cov_ros.applications.koopman.batch import solve_batch
from constrained_cov_ros.applications.koopman.classic import ClassicModel
from constrained_cov_ros.applications.koopman.estimates import lifted_estimate, plain_estimate
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.koopman.sliding import SlidingKoopmanSlam
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.consistency.comparison import compare
from constrained_cov_ros.consistency.solution import solve
from constrained_cov_ros.geometry import SE3


@pytest.fixture(scope="module")
def run(recording, robot):
    return Run.of(recording, robot)


@pytest.fixture(scope="module")
def graph(model, run):
    graph, optimum = solve_batch(model, run.truth[0], run.readings)
    assert optimum.converged
    assert len(graph.landmarks) >= 3
    return graph


@pytest.mark.parametrize("learned", [True, False])
def test_jacobians_match_finite_differences(model, run, learned):
    chosen = model if learned else ClassicModel(0.001, -0.08)
    graph, _ = solve_batch(chosen, run.truth[0], run.readings.between(0, 60))
    rng = np.random.default_rng(0)
    state, direction = rng.normal([graph.state, 0 * graph.state], 0.05)
    ahead, behind = (graph.linearize(state + h * direction).residual for h in (1e-5, -1e-5))
    np.testing.assert_allclose(
        graph.linearize(state).jacobian @ direction, (ahead - behind) / 2e-5, atol=1e-5
    )


def test_the_lifted_system_agrees_with_the_manifold(model, graph, run):
    lifted, plain = solve(lifted_estimate(graph, model)), solve(plain_estimate(graph))
    everything = np.arange(len(plain.estimate.names))
    assert lifted.estimate.sizes[0] >= 25
    assert lifted.result.dof == plain.result.dof == len(graph.state) - 3
    np.testing.assert_allclose(
        lifted.placed(everything).covariances, plain.placed(everything).covariances, 1e-5, 1e-10
    )
    truth = SE3.from_planar(run.truth).xyz_xyzw
    first, second = (compare(s, everything[: len(truth)], truth).joint for s in (lifted, plain))
    assert (first.distance, first.dof) == (pytest.approx(second.distance, rel=1e-3), second.dof)


def test_an_sqp_step_on_the_lifted_system_stays_put(model, graph):
    estimate = lifted_estimate(graph, model)
    result = condition_sparse(
        estimate.information,
        estimate.jacobian,
        estimate.sizes,
        residual=estimate.residual,
        gradient=estimate.gradient,
    )
    assert np.abs(estimate.gradient).max() > 1
    assert np.abs(result.step).max() < 1e-4


def test_the_lifted_information_is_singular_on_its_own(model, graph):
    estimate = lifted_estimate(graph, model)
    assert estimate.residual_count < len(estimate.mean) / 2  # the rank of J'J is at most this
    with pytest.raises(UnobservableError):
        condition_sparse(estimate.information, estimate.jacobian[:3], estimate.sizes)


def test_it_finds_the_path_and_the_landmarks(graph, run):
    assert np.abs(graph.poses[:, :2] - run.truth[:, :2]).max() < 0.2
    errors = graph.landmarks - [run.landmarks[i] for i in graph.landmark_ids]
    # One landmark has only 12 ranges, which its mirror image fits as well.
    well_seen = np.bincount(run.readings.sightings["id"])[graph.landmark_ids] > 100
    assert well_seen.sum() == 4
    assert np.abs(errors[well_seen]).max() < 0.2


def test_it_works_far_from_where_it_was_trained(model, graph, run):
    shift = np.array([5000, -3000, 0])
    far, _ = solve_batch(model, run.truth[0] + shift, run.readings)
    np.testing.assert_allclose(far.poses - shift, graph.poses, atol=1e-4)


def test_the_sliding_window_ends_where_the_batch_does(model, graph, recording):
    settings = SlamSettings(window_size=150, estimate_period=2.0)
    slam = SlidingKoopmanSlam(model, settings)
    *_, estimate = filter(None, map(slam.add, steps_of(recording, settings)))
    assert len(estimate.pose_variables) == 150
    window, batch = (
        solve(e).placed(e.numbers(["x300"])) for e in (estimate, plain_estimate(graph))
    )
    np.testing.assert_allclose(
        SE3(window.poses).as_planar().xy_yaw, SE3(batch.poses).as_planar().xy_yaw, atol=0.02
    )
    # It has less to go on: ranges leave the window unused while their landmark is in doubt.
    assert np.all(np.diag(window.covariances[0]) >= np.diag(batch.covariances[0]))


def test_retiring_poses_loses_nothing(model, graph):
    shortened = copy.copy(graph)
    for _ in range(5):
        shortened.retire(20)
    short, whole = (
        solve(e).joint(["x100", "x300", "l0"])
        for e in (lifted_estimate(shortened, model), lifted_estimate(graph, model))
    )
    assert len(shortened.poses) == 201
    np.testing.assert_allclose(short, whole, rtol=1e-5, atol=1e-9)


def test_steps_of_another_length_are_refused(model, recording):
    with pytest.raises(ConstrainedCovError, match=r"steps of 0\.1 s, and step_period is 0\.5 s"):
        SlidingKoopmanSlam(model, SlamSettings(step_period=0.5))
    slam = SlidingKoopmanSlam(model, SlamSettings())
    steps = steps_of(replace(recording, speeds=recording.speeds[::3]), SlamSettings())
    with pytest.raises(ConstrainedCovError, match=r"odometry gives steps of 0\.3 s"):
        list(map(slam.add, steps))
