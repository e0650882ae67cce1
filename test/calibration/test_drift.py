"""The noise of a drifting estimator's steps, and the covariance that grows by it."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_close

from benchmarks.calibration import pool_of, stating
from benchmarks.simulated_runs import PLANAR, SECOND, Recording, correlated, path
from constrained_cov_ros.calibration.drift import calibrate_drift
from constrained_cov_ros.calibration.step_noise import Steps, fit_steps
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.error_model import ErrorModel, Growth

STEP = np.array([0.004, 0.002, 0, 0, 0, 0.001])  # the simulation's sigmas, ten times a second
MODEL = ErrorModel((), tuple(STEP), (*STEP * 10**0.5, *[0.0] * 12))


def test_the_covariance_grows_as_a_filter_would_propagate_it():
    poses = Recording.dead_reckoning(np.random.default_rng(0), 400).estimates
    grown = Growth(MODEL).covariances(poses.stamps, SE3(poses.xyz_xyzw))
    assert_close(grown[-1], poses.covariances[-1], 0.02)


def test_a_bias_grows_in_proportion_to_the_way():
    poses = SE3.from_planar(np.arange(101.0)[:, None] * [1, 0, 0])
    bias = np.zeros((3, 6))
    bias[1, [0, 5]] = 0.02, 0.001
    grown = Growth(ErrorModel(step_bias=tuple(bias.ravel()))).covariances(np.arange(101), poses)
    assert np.sqrt(grown[-1].diagonal())[PLANAR] == pytest.approx([2, 5, 0.1], rel=0.02)


def test_batches_and_stray_stamps_change_nothing_and_a_new_run_starts_afresh():
    stamps, poses = (100 + np.arange(300) % 200) * SECOND // 10, path(np.arange(300) / 10)
    whole = Growth(MODEL).covariances(stamps, poses)
    assert whole[202, 5, 5] < 0.03 * whole[199, 5, 5]
    growth = Growth(MODEL)
    parts = [growth.covariances(stamps[k : k + 7], poses[k : k + 7]) for k in range(0, 300, 7)]
    assert_close(np.concatenate(parts), whole)
    stamps[[50, 90]] = 0, 10**6 * SECOND
    assert_close(Growth(MODEL).covariances(stamps, poses)[199], whole[199], 1e-3)


def test_noise_per_second_metre_and_radian_is_told_from_jitter_and_bias():
    rng, count = np.random.default_rng(1), 6000
    whole = np.repeat(rng.integers(2, size=(count // 100, 3)), 100, axis=0) * [0, 0.1, 0.05]
    whole[:, 0], truth = 0.1, np.array([1, 4, 9, 0.2]) * 1e-4
    errors = np.sqrt(whole @ truth[:3]) * rng.normal(size=count) + 0.03 * whole[:, 1]
    errors += np.diff(truth[3] ** 0.5 * rng.normal(size=count + 1))
    fit = fit_steps([Steps(errors, whole, whole, np.arange(count) * 4 // count)])
    assert fit.variances == pytest.approx(truth, rel=0.3)
    assert np.sqrt(fit.biases) == pytest.approx([0, 0.03, 0], abs=0.005)


def test_steps_that_a_filter_has_smoothed_are_learnt_over_longer_spans():
    errors, whole = (
        correlated(np.random.default_rng(2), 8000, 0.7, 1)[:, 0],
        np.eye(1, 3)[[0] * 8000],
    )
    fit = fit_steps([Steps(errors, whole, whole, np.arange(8000) // 2000)])
    assert fit.variances[0] == pytest.approx(1.7 / 0.3, rel=0.25)


@pytest.mark.parametrize("covariance", ["wrong", "constant", "missing"])
def test_one_run_of_dead_reckoning_calibrates_another(covariance):
    first, other = (
        stating(Recording.dead_reckoning(np.random.default_rng(seed), 600, noise=3), covariance)
        for seed in (3, 4)
    )
    model = calibrate_drift(pool_of(first)).model
    assert model.step_noise == pytest.approx(3 * np.array(MODEL.step_noise), rel=0.1)
    assert not any(model.step_bias)
    calibrated = other.played(**vars(model)).outcome().judgement()
    other = Recording.dead_reckoning(np.random.default_rng(4), 600, noise=3)
    honest = other.played(sigma_scales=(3.0,) * 6).outcome().judgement()
    assert calibrated.nees_per_dof == pytest.approx(honest.nees_per_dof, rel=0.15)
    assert calibrated.verdict == honest.verdict


def test_jitter_is_learnt_beside_the_drift_and_convicts_no_step():
    run, jitter = Recording.dead_reckoning(np.random.default_rng(7), 1200), np.zeros((1200, 6))
    jitter[:, PLANAR] = [0.02, 0.02, 0.005] * correlated(np.random.default_rng(8), 1200)
    run.estimates.xyz_xyzw[:] = SE3(run.estimates.xyz_xyzw).moved(jitter).xyz_xyzw
    model = calibrate_drift(pool_of(run := stating(run, "missing"))).model
    assert model.constant_sigmas == pytest.approx([0.02, 0.02, 0, 0, 0, 0.005], rel=0.1)
    spans = run.summary(**vars(model))["drift"][:3]
    assert [span["nees_per_dof"] for span in spans] == pytest.approx([1, 1, 1], abs=0.3)


def test_a_gyros_bias_is_allowed_for_and_named():
    run = Recording.dead_reckoning(np.random.default_rng(5), 600, bias=0.005)
    found = calibrate_drift(pool_of(run))
    assert found.model.step_bias[5] == pytest.approx(0.005, rel=0.2)
    assert "err steadily in yaw" in found.warnings[0]


@pytest.mark.parametrize("covariance", ["constant", "missing"])
def test_a_localiser_does_not_drift_even_if_it_lags(covariance):
    run = stating(Recording.of(3 * correlated(np.random.default_rng(6), 600, 0.9)), covariance)
    assert calibrate_drift(pool_of(run)) is None
    run = stating(Recording.of(0.1 * correlated(np.random.default_rng(6), 300)), covariance)
    run.estimates = replace(run.estimates, stamps=run.estimates.stamps + 3 * SECOND // 10)
    assert calibrate_drift(pool_of(run)) is None
