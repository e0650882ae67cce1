import math
from dataclasses import replace

import numpy as np
import pytest
from scenes import SECOND, planar

from constrained_cov_ros.applications.range_slam.datasets.woods import load_mat, read_woods
from constrained_cov_ros.applications.range_slam.readings import Ranges, Speed, TruePose, YawRate
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam, solve_batch
from constrained_cov_ros.applications.range_slam.steps import StepBuilder, steps_of
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.consistency.monitor import Monitor
from constrained_cov_ros.consistency.solution import solve
from constrained_cov_ros.geometry import wrap


def scored(recording, estimates):
    monitor = Monitor()
    for truth in recording.truth:
        monitor.add_truth(truth.stamp, truth.pose)
    for estimate in estimates:
        monitor.solve(estimate)
        *_, assessment = monitor.assessments(flush=True)
    return monitor, assessment.comparison


def slide(steps, settings):
    slam = SlidingWindowSlam(settings)
    return [estimate for step in steps if (estimate := slam.add(step))]


def optimised_window(seconds=10):
    steps = steps_of(simulate(0, seconds), ROBOT)
    window = Window(steps[0], ROBOT)
    window.extend(steps[1:])
    window.place_landmarks()
    return window, window.optimise(tolerance=1e-6)


def test_jacobians_match_finite_differences():
    window, _ = optimised_window()
    window.retire(90)
    model = window.model()
    rng = np.random.default_rng(0)
    state = np.concatenate([window.poses.ravel(), window.landmarks.ravel()])
    state += rng.normal(0, 0.05, len(state))
    step = rng.normal(0, 1e-6, len(state))
    before, at, after = (model.linearize(state + share * step) for share in (-0.5, 0, 0.5))
    np.testing.assert_allclose(after.residual - before.residual, at.jacobian @ step, atol=1e-10)
    np.testing.assert_allclose(
        after.constraint - before.constraint, at.constraint_jacobian @ step, atol=1e-12
    )


@pytest.mark.parametrize("count", [1, 40])
def test_marginalising_keeps_the_mean_and_covariance_of_the_rest(count):
    window, optimum = optimised_window()
    whole = solve(window.estimate(optimum, "map"))
    window.retire(count)
    rest = solve(window.estimate(window.optimise(tolerance=1e-6), "map"))
    np.testing.assert_allclose(rest.mean, whole.mean[3 * count :], atol=1e-6)
    names = [rest.estimate.names[i] for i in (0, 30, -1)]
    np.testing.assert_allclose(rest.joint(names), whole.joint(names), rtol=1e-4, atol=1e-9)


def test_steps_do_not_depend_on_the_order_of_topics():
    recording = simulate(0, 5)
    builder, steps = StepBuilder(ROBOT), []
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
    with_truth, without = (slide(steps_of(r, ROBOT), ROBOT)[-1] for r in (recording, blind))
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
    monitor, comparison = scored(recording, slide(steps_of(recording, settings), settings))
    assert np.abs(comparison.errors).max() < 0.25  # dead reckoning is 2 m off
    assert monitor.statistics.within_3_sigma.value > 0.9


def test_batch_nees_matches_its_dof_when_the_noise_matches_the_model():
    # Errors within a run share a few slow modes, so it takes many runs: the standard error is 3 %.
    ratios = []
    for seed in range(200):
        recording = simulate(seed, 12)
        _, comparison = scored(recording, [solve_batch(steps_of(recording, ROBOT), ROBOT)])
        ratios.append(comparison.nees.sum() / comparison.dof.sum())
    assert np.mean(ratios) == pytest.approx(1, abs=0.1)


def test_the_sliding_window_stays_bounded_and_consistent():
    settings, ratios = replace(ROBOT, window_size=80, estimate_period=1.0), []
    for seed in range(100):
        recording = simulate(seed, 25)
        estimates = slide(steps_of(recording, settings), settings)
        assert max(len(estimate.pose_variables) for estimate in estimates) == 80
        ratios.append(scored(recording, estimates)[0].judge_run().nees_per_dof)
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
    window = Window(steps[0], settings)
    window.extend(steps[1:])
    window.poses = truth
    for landmark, position in recording.landmarks.items():
        window.add_landmark(landmark, position)
    optimum = window.optimise()
    estimate = window.estimate(optimum, "map")
    monitor, comparison = scored(recording, [estimate])

    error = np.concatenate([truth.ravel(), file["l"].ravel()]) - estimate.mean
    error[2:6000:3] = wrap(error[2:6000:3])
    found_d_maha = math.sqrt(error @ estimate.information @ error / solve(estimate).result.dof)
    sampled = comparison.variables % 50 == 0
    found = [
        math.sqrt(monitor.statistics.squared_position_error.value),
        comparison.nees[sampled].sum() / comparison.dof[sampled].sum(),
        found_d_maha,
    ]
    assert optimum.converged
    assert found == pytest.approx([rmse, nees_per_dof, d_maha], rel=0.1)
