import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import SECOND, planar
from slam import assert_jacobians_match_finite_differences, scored, slide

from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.applications.range_slam.recordings.datasets.woods import (
    load_mat,
    read_woods,
)
from constrained_cov_ros.applications.range_slam.sensors import TABLE
from constrained_cov_ros.applications.range_slam.sensors.ranges import Ranges
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import solve_batch
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.estimators.smoother.estimates import plain_estimate
from constrained_cov_ros.estimators.smoother.sliding import opened
from constrained_cov_ros.estimators.smoother.steps.builder import StepBuilder
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, TruePose, YawRate
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.posterior.solution import solve

STATES = {f"{name}_sigma": 0.02 for name in vars(ROBOT) if hasattr(ROBOT, f"{name}_sigma")}
RICH = replace(
    ROBOT,
    **STATES,
    range_drift_variance=4e-4,
    slip_angle_variance=1e-4,
    initial_sigmas=(0.01, 0.01, 0.0),
)


def optimised_window(settings):
    window = opened(RangeModel(settings), steps_of(simulate(0, 10), settings))
    window.model.place_landmarks(window)
    return window, window.optimise(tolerance=1e-6).linearization


@pytest.mark.parametrize(
    ("settings", "more"),
    [
        (ROBOT, set()),
        (replace(ROBOT, arc_steps=True, outlier_sigmas=2.0, step_period=0.3), set()),
        (replace(RICH, range_delay=0.05, step_period=0.3), {"GaussMarkov", "Equal"}),
        (
            replace(RICH, known_landmarks=True, landmark_sigma=0.01),
            {"GaussMarkov", "Equal", "Survey"},
        ),
    ],
)
def test_jacobians_match_finite_differences(settings, more):
    window, _ = optimised_window(settings)
    assert "KnownPoses" in assert_jacobians_match_finite_differences(window)
    window.retire(20)
    window.measurements.motions["still"][:3] = True
    assert len(window.landmarks) >= 3
    checked = assert_jacobians_match_finite_differences(window)
    assert checked == {"Travel", "Standstill", "NoSlip", "Turn", "Range", "ExtraPrior"} | more


@pytest.mark.parametrize("settings", [ROBOT, RICH, replace(RICH, known_landmarks=True)])
@pytest.mark.parametrize("count", [1, 40])
def test_marginalising_keeps_the_mean_and_covariance_of_the_rest(count, settings):
    window, final = optimised_window(settings)
    whole = solve(plain_estimate(window, final))
    for _ in range(2):
        window.retire(count)
    kept = window.state.vector
    rest = solve(plain_estimate(window, window.optimise(tolerance=1e-6).linearization))
    np.testing.assert_allclose(rest.mean, kept, atol=1e-6)
    names = [rest.estimate.names[i] for i in (0, 15, len(window.poses), -1)]
    np.testing.assert_allclose(rest.joint(names), whole.joint(names), rtol=1e-4, atol=1e-9)


def test_steps_do_not_depend_on_the_order_of_topics():
    recording = simulate(0, 5)
    builder, steps = StepBuilder(ROBOT, TABLE), []
    for reading in recording.speeds + recording.ranges + recording.truth + recording.yaw_rates:
        builder.add(reading)
        steps += builder.steps()
    expected = steps_of(recording, ROBOT)
    assert len(steps) == len(expected) == 51
    for step, wanted in zip(steps, expected, strict=True):
        np.testing.assert_equal(vars(step), vars(wanted))


def test_truth_gives_the_first_pose_and_nothing_else():
    recording = simulate(0, 10)
    blind = replace(recording, truth=recording.truth[:1], landmarks={})
    with_truth, without = (list(slide(r, ROBOT))[-1] for r in (recording, blind))
    np.testing.assert_array_equal(with_truth.mean, without.mean)


def test_a_waiting_robot_is_not_moved_by_biased_odometry():
    rng, stamps = np.random.default_rng(0), range(0, 40 * SECOND, SECOND // 10)
    recording = replace(
        simulate(0, 1),
        speeds=[Speed(stamp, 0.05) for stamp in stamps],
        yaw_rates=[YawRate(stamp, 0.0) for stamp in stamps],
        ranges=[Ranges(stamp, np.arange(4), rng.normal([2, 3, 4, 5], 0.03)) for stamp in stamps],
        truth=[TruePose(stamp, planar()) for stamp in stamps],
    )
    settings = replace(ROBOT, window_size=100)
    scores = scored(recording, slide(recording, settings))
    assert np.abs(scores.errors).max() < 0.25  # dead reckoning is 2 m off
    sigmas = np.sqrt(np.diagonal(scores.covariances, axis1=1, axis2=2))
    assert np.mean((np.abs(scores.errors) < 3 * sigmas)[sigmas > 0]) > 0.9


def test_batch_nees_matches_its_dof_when_the_noise_matches_the_model():
    # Errors within a run share a few slow modes, so it takes many runs: the standard error is 3 %.
    ratios = []
    for seed in range(200):
        recording = simulate(seed, 12)
        estimate = solve_batch(steps_of(recording, ROBOT), ROBOT)
        ratios.append(scored(recording, [estimate]).nees_per_dof)
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_the_sliding_window_stays_bounded_and_consistent():
    settings, ratios = replace(ROBOT, window_size=80, estimate_period=1.0), []
    for seed in range(100):
        recording = simulate(seed, 25)
        estimates = list(slide(recording, settings))
        assert max(len(estimate.pose_variables) for estimate in estimates) == 80
        ratios.append(scored(recording, estimates).nees_per_dof)
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("wheel_axis", "rmse", "nees_per_dof", "d_maha"),
    [(0.0, 0.205, 9.2, 1.53), (-0.079, 0.048, 2.3, 1.40)],
)
def test_batch_solver_lands_on_the_reference(shared_data, wheel_axis, rmse, nees_per_dof, d_maha):
    """The reference starts at the truth, and takes d_maha from the error without projecting it."""
    path = shared_data("woods/dataset2.mat")
    recording, file = read_woods(path), load_mat(path)
    settings = SlamSettings(**recording.calibration, wheel_axis=wheel_axis)
    steps = steps_of(recording, settings)[:2000]
    truth = np.hstack([file["x_true"], file["y_true"], np.unwrap(file["th_true"], axis=0)])[:2000]
    window = opened(RangeModel(settings), steps)
    window.poses = truth
    for landmark, position in recording.landmarks.items():
        window.add_landmark(landmark, position)
    optimum = window.optimise()
    estimate = plain_estimate(window, optimum.linearization)
    scores = scored(recording, [estimate])

    error = np.concatenate([truth.ravel(), file["l"].ravel()]) - estimate.mean
    error[2:6000:3] = wrap(error[2:6000:3])
    found_d_maha = math.sqrt(error @ estimate.information @ error / solve(estimate).result.dof)
    found = [scores.rmse, scores[::50].nees_per_dof, found_d_maha]
    assert optimum.converged
    assert found == pytest.approx([rmse, nees_per_dof, d_maha], rel=0.1)
