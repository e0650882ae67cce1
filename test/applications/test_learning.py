"""Calibration as states, range errors that last, known maps, and learning all of them."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from scenes import SECOND
from slam import scored, slide

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.range_slam.learning.calibrate import WIDE_SIGMAS, calibrate
from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.running.offline import Estimator
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import solve_batch
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.estimators.smoother import evidence
from constrained_cov_ros.estimators.smoother.evidence import slopes_and_curvature
from constrained_cov_ros.estimators.smoother.factor import stacked
from constrained_cov_ros.estimators.smoother.sliding import opened
from constrained_cov_ros.posterior.solution import solve
from constrained_cov_ros.sparse import Conditioner

DRIFTING = replace(ROBOT, range_variance=1e-4, range_drift_variance=9e-4, range_drift_time=4.0)
FAULTS = {
    "wheel_axis": -0.08,
    "laser_left_offset": 0.03,
    "speed_scale": 1.06,
    "speed_bias": -0.02,
    "yaw_rate_scale": 0.96,
    "yaw_rate_bias": 0.01,
    "range_scale": 1.02,
    "range_bias": -0.04,
}
FAULTY = replace(DRIFTING, **FAULTS)
QUICK = {"window_size": 40, "estimate_period": 2.0}


def values_of(learnt):
    return {name: value for name, (value, _) in learnt.items()}


def test_drift_and_calibration_states_make_a_known_map_consistent():
    sigmas = dict.fromkeys(FAULTS, 0.02)
    aware = replace(DRIFTING, **{f"{n}_sigma": sigma for n, sigma in sigmas.items()}, **QUICK)
    naive = replace(ROBOT, range_variance=1e-3, **QUICK)
    rng, ratios = np.random.default_rng(0), []
    for seed in range(16):
        drawn = {name: rng.normal(getattr(DRIFTING, name), sigmas[name]) for name in sigmas}
        run = simulate(seed, 12, replace(DRIFTING, **drawn), landmarks=6)
        both = (replace(settings, known_landmarks=True) for settings in (aware, naive))
        ratios.append([scored(run, slide(run, settings)).nees_per_dof for settings in both])
    right, wrong = np.mean(ratios, axis=0)
    assert right == pytest.approx(1, abs=0.3)  # three standard errors
    assert wrong > 5


def test_a_known_map_is_held_exactly_and_no_slip_stays_exact():
    run = simulate(0, 6, FAULTY)
    run = replace(run, landmarks={i: at for i, at in run.landmarks.items() if i != 0})
    settings = replace(FAULTY, known_landmarks=True, wheel_axis_sigma=0.1, slip_angle_variance=1e-4)
    estimate = solve_batch(steps_of(run, settings), settings)
    solution = solve(estimate)
    assert "l0" not in estimate.names
    assert not solution.joint(["l2"]).any()
    np.testing.assert_allclose(
        estimate.mean[estimate.offsets[estimate.numbers(["l2"])]], run.landmarks[2][0]
    )
    poses, axis = (
        estimate.mean[:183].reshape(-1, 3),
        estimate.offsets[estimate.numbers(["wheel_axis"])],
    )
    course, moves = poses[:-1, 2] + estimate.mean[axis], np.diff(poses[:, :2], axis=0)
    np.testing.assert_allclose(
        moves[:, 1] * np.cos(course), moves[:, 0] * np.sin(course), atol=1e-8
    )


def test_the_window_invents_no_knowledge_of_the_wheel_axis_or_the_scale():
    """With no truth and no map, nothing shows a turn or a scaling of the whole."""
    names = ["wheel_axis", "laser_offset", "laser_left_offset", "speed_scale", "range_scale"]
    settings = replace(ROBOT, **{f"{name}_sigma": 0.1 for name in names}, **QUICK)
    *_, estimate = slide(simulate(0, 40), settings)
    sigmas = np.sqrt(solve(estimate).joint(["wheel_axis", "range_scale"]).diagonal())
    # The prior of the laser's place tells a little of the axis; the two scales share one ratio.
    assert sigmas == pytest.approx([0.1 / np.hypot(1, ROBOT.laser_offset), 0.1 / 2**0.5], rel=0.1)


def deviance(window, settings):
    """-2 log p, by dense algebra."""
    window.model = RangeModel(settings)
    blocks = window.rows(window.factors(), window.state)
    linear = stacked(blocks, len(window.state.vector))
    reduced = linear.jacobian @ scipy.linalg.null_space(linear.constraint_jacobian.toarray())
    sigmas = [np.broadcast_to(b.sigmas, b.misfits.shape) for b in blocks if b.sigmas is not None]
    least = np.linalg.lstsq(reduced, linear.residual, rcond=None)[1][0]
    return least + np.linalg.slogdet(reduced.T @ reduced)[1] + 2 * np.log(np.hstack(sigmas)).sum()


@pytest.mark.parametrize("name", ["range_variance", "range_drift_variance", "range_drift_time"])
def test_the_slope_of_the_likelihood_is_that_of_dense_algebra(name, monkeypatch):
    monkeypatch.setattr(evidence, "_PROBES", 1000)  # the sampled trace is then good to 1 %
    run = simulate(0, 5, DRIFTING, landmarks=4)
    settings = replace(DRIFTING, known_landmarks=True, **{name: getattr(DRIFTING, name) / 30})
    window = opened(RangeModel(settings), steps_of(run, settings))
    window.model.place_landmarks(window)
    window.optimise()
    nudged = replace(settings, **{name: getattr(settings, name) * np.exp(1e-5)})
    (slope,), _ = slopes_and_curvature(window, [RangeModel(nudged)], 1e-5, Conditioner())
    exact = (deviance(window, nudged) - deviance(window, settings)) / 1e-5
    assert abs(exact) > 5
    assert slope == pytest.approx(exact, rel=0.03)


def test_it_learns_the_robot_from_a_bag_with_truth(tmp_path):
    run = replace(simulate(1, 110, FAULTY, landmarks=6), calibration={})
    stray = replace(run.yaw_rates[0], stamp=0)
    parked = [
        replace(t, pose=run.truth[0].pose) for t in run.truth if t.stamp > run.truth[1000].stamp
    ]
    run = replace(run, yaw_rates=[stray, *run.yaw_rates], truth=run.truth[:1001] + parked)
    write_recording(run, tmp_path / "run")
    topics = {role: f"/{role}" for role in [*Estimator.sensors, "ground_truth", "landmark_truth"]}
    given = {"odometry_delay": 0.0, "window_size": 40}
    end = run.truth[1000].stamp / SECOND
    learnt = values_of(
        Estimator.calibrate([tmp_path / "run"], [topics], given, 1.0, end - 1, print)
    )
    for name, value in {**FAULTS, "laser_offset": ROBOT.laser_offset}.items():
        sigma = learnt[f"{name}_sigma"]
        assert abs(learnt[name] - value) < 3.5 * sigma, name
        assert sigma < WIDE_SIGMAS[f"{name}_sigma"] / 2, name
    assert learnt["range_variance"] == pytest.approx(FAULTY.range_variance, rel=0.5)
    assert learnt["range_drift_variance"] == pytest.approx(FAULTY.range_drift_variance, rel=0.5)
    other = simulate(2, 40, FAULTY, landmarks=6)
    scores = scored(other, slide(other, SlamSettings(**learnt | QUICK, known_landmarks=True)))
    assert 0.5 < scores.nees_per_dof < 2


def test_without_truth_it_learns_the_noise_and_admits_what_it_cannot_see():
    run, warnings = replace(simulate(1, 60, FAULTY, landmarks=6), truth=[], calibration={}), []
    clamped = [replace(scan, ranges=np.minimum(scan.ranges, 4.5)) for scan in run.ranges]
    learnt = values_of(calibrate([replace(run, ranges=clamped)], {}, warnings.append))
    assert 4.49 < learnt["max_range"] < 4.5
    assert learnt["range_variance"] == pytest.approx(FAULTY.range_variance, rel=0.3)
    assert learnt["yaw_rate_scale"] == pytest.approx(0.96, abs=3 * learnt["yaw_rate_scale_sigma"])
    assert learnt["yaw_rate_scale_sigma"] < 0.02 < 0.03 < learnt["range_scale_sigma"]
    assert learnt["wheel_axis_sigma"] > 0.05
    assert "initial_sigmas" not in learnt


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"speeds": []}, "lacks odometry"),
        ({}, "needs 20 s of odometry with truth"),
        ({"truth": []}, "needs 50 ranges to landmarks that can be placed"),
    ],
)
def test_too_little_data_is_refused(changes, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        calibrate([replace(simulate(0, 0.5), **changes)], {}, print)
