import copy
from dataclasses import replace

import numpy as np
import pytest
from slam import assert_jacobians_match_finite_differences

from constrained_cov_ros import ConstrainedCovError, UnobservableError, condition_sparse
from constrained_cov_ros.applications.koopman.batch import solve_batch
from constrained_cov_ros.applications.koopman.classic import ClassicModel
from constrained_cov_ros.applications.koopman.estimates import lifted_estimate
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.koopman.slam import LearnedModel, sliding_koopman_slam
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.estimators.smoother.estimates import plain_estimate
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.solution import solve

JITTER = np.diag([1e-5, 0, 1e-5])


@pytest.fixture(scope="module")
def run(recording, robot):
    return Run.of(recording, robot)


@pytest.fixture(scope="module")
def solved(model, run):
    solved, optimum = solve_batch(
        LearnedModel(replace(model, jitter_covariance=JITTER)), run.truth[0], run.measurements
    )
    assert optimum.converged
    assert len(solved.landmarks) >= 3
    return solved


def unlifted(window):
    return plain_estimate(window, window.linearize(window.factors(), window.state.vector))


@pytest.mark.parametrize("learned", [True, False])
def test_jacobians_match_finite_differences(model, run, learned):
    model = replace(model, jitter_covariance=JITTER)
    chosen = LearnedModel(model) if learned else ClassicModel(run.settings)
    solved, _ = solve_batch(chosen, run.truth[0], run.measurements.between(0, 60))
    solved.retire(10)
    wanted = {"LearnedProcess", "LearnedRange"} if learned else {"SideSlip"}
    assert assert_jacobians_match_finite_differences(solved) >= wanted


def test_the_lifted_system_agrees_with_the_manifold(model, solved, run):
    lifted, plain = solve(lifted_estimate(solved, model.lifting)), solve(unlifted(solved))
    everything = np.arange(len(plain.estimate.names))
    assert lifted.estimate.sizes[0] >= 25
    assert lifted.result.dof == plain.result.dof == len(solved.state.vector) - 3
    np.testing.assert_allclose(
        lifted.in_world(everything).covariances, plain.in_world(everything).covariances, 1e-5, 1e-10
    )
    truth, measured = SE3.from_planar(run.truth), np.ones((len(run.truth), 6), bool)
    first, second = (s.distance(everything[: len(truth)], truth, measured) for s in (lifted, plain))
    assert (first.distance, first.dof) == (pytest.approx(second.distance, rel=1e-3), second.dof)


def test_an_sqp_step_on_the_lifted_system_stays_put(model, solved):
    estimate = lifted_estimate(solved, model.lifting)
    result = condition_sparse(
        estimate.information,
        estimate.jacobian,
        estimate.sizes,
        residual=estimate.residual,
        gradient=estimate.gradient,
    )
    assert np.abs(estimate.gradient).max() > 1
    assert np.abs(result.step).max() < 1e-4


def test_the_lifted_information_is_singular_on_its_own(model, solved):
    estimate = lifted_estimate(solved, model.lifting)
    assert estimate.residual_count < len(estimate.mean) / 2  # the rank of J'J is at most this
    with pytest.raises(UnobservableError):
        condition_sparse(estimate.information, estimate.jacobian[:3], estimate.sizes)


def test_it_finds_the_path_and_the_landmarks(solved, run):
    assert np.abs(solved.poses[:, :2] - run.truth[:, :2]).max() < 0.2
    errors = solved.landmarks - [run.landmarks[i] for i in solved.landmark_ids]
    # One landmark has only 12 ranges, which its mirror image fits as well.
    well_seen = np.bincount(run.measurements.sightings["id"])[solved.landmark_ids] > 100
    assert well_seen.sum() == 4
    assert np.abs(errors[well_seen]).max() < 0.2


def test_it_works_far_from_where_it_was_trained(model, solved, run):
    shift = np.array([5000, -3000, 0])
    far, _ = solve_batch(solved.model, run.truth[0] + shift, run.measurements)
    np.testing.assert_allclose(far.poses - shift, solved.poses, atol=1e-4)


def test_the_sliding_window_ends_where_the_batch_does(solved, recording):
    settings = SlamSettings(window_size=150, estimate_period=2.0)
    slam = sliding_koopman_slam(solved.model.learned, settings)
    *_, estimate = filter(None, map(slam.add, steps_of(recording, settings)))
    assert len(estimate.pose_variables) == 150
    window, batch = (solve(e).in_world(e.numbers(["x300"])) for e in (estimate, unlifted(solved)))
    np.testing.assert_allclose(
        window.poses.as_planar().xy_yaw, batch.poses.as_planar().xy_yaw, atol=0.02
    )
    # It has less to go on: ranges leave the window unused while their landmark is in doubt.
    assert np.all(np.diag(window.covariances[0]) >= np.diag(batch.covariances[0]))


def test_it_localises_in_a_known_map(model, recording, run):
    settings = SlamSettings(window_size=50, estimate_period=2.0, known_landmarks=True)
    slam = sliding_koopman_slam(model, settings)
    *_, estimate = filter(None, map(slam.add, steps_of(recording, settings)))
    solution, newest = solve(estimate), estimate.numbers(["x300"])
    assert not solution.joint(["l0"])[:2, :2].any()
    placed = solution.in_world(newest)
    error = np.abs(placed.poses.position[0, :2] - run.truth[300, :2])
    sigmas = np.sqrt(placed.covariances[0].diagonal()[:2])
    assert np.all(error < 4 * sigmas)
    assert sigmas.max() < 0.03


def test_retiring_poses_loses_nothing(model, solved):
    shortened = copy.copy(solved)
    shortened.extras = copy.deepcopy(solved.extras)
    for _ in range(5):
        shortened.retire(20)
    short, whole = (
        solve(e).joint(["x100", "x300", "l0"])
        for e in (lifted_estimate(shortened, model.lifting), lifted_estimate(solved, model.lifting))
    )
    assert len(shortened.poses) == 201
    np.testing.assert_allclose(short, whole, rtol=1e-5, atol=1e-9)


def test_steps_of_another_length_are_refused(model, recording):
    with pytest.raises(ConstrainedCovError, match=r"steps of 0\.1 s, and step_period is 0\.5 s"):
        sliding_koopman_slam(model, SlamSettings(step_period=0.5))
    slam = sliding_koopman_slam(model, SlamSettings())
    steps = steps_of(replace(recording, speeds=recording.speeds[::3]), SlamSettings())
    with pytest.raises(ConstrainedCovError, match=r"odometry gives steps of 0\.3 s"):
        list(map(slam.add, steps))
