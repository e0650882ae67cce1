"""The error bound: exact for a Gaussian, and fitted by `calibrate` to the errors' own tails."""

import numpy as np
import pytest
from scipy.stats import norm
from simulated_runs import Recording

from benchmarks.bounds import ERRORS, HELD, calibrated, scored
from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.error_bounds import ErrorBound
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.report.run_figures import run_figures


@pytest.fixture(autouse=True)
def _keep_signals(monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)


def world(covariance, estimated=True):
    poses = SE3(SE3.identity().xyz_xyzw[None])
    return WorldMarginals(poses, covariance[None], np.full((1, 6), estimated), np.zeros(1, int))


@pytest.mark.parametrize("probability", [0.5, 0.99, 1 - 1e-9])
def test_a_circle_and_a_line_have_their_known_bounds(probability):
    bound, scalar = ErrorBound(probability), norm.isf((1 - probability) / 2)
    circle = np.sqrt(-2 * np.log(1 - probability))
    found = bound.of(world(np.diag([4.0, 4, 9, 1, 1, 0.01])))[0]
    assert found == pytest.approx([2 * circle, 3 * scalar, 0.1 * scalar])
    found = bound.of(world(np.diag([0.0, 4, 0, 0, 0, 0.01])))[0]
    assert found == pytest.approx([2 * scalar, 0, 0.1 * scalar], rel=1e-3)


def test_a_tilted_ellipse_holds_its_share():
    covariance = np.eye(6)
    covariance[:2, :2] = [[3, -1.5], [-1.5, 2]]
    errors = np.random.default_rng(0).multivariate_normal([0, 0], covariance[:2, :2], 400_000)
    radius = ErrorBound(0.95).of(world(covariance))[0, 0]
    assert np.mean(np.hypot(*errors.T) <= radius) == pytest.approx(0.95, abs=0.0015)


def test_no_stated_uncertainty_is_no_bound():
    assert np.isinf(ErrorBound().of(world(np.zeros((6, 6))))).all()
    found = ErrorBound().of(world(np.diag([1, np.inf, 1, 1, 1, 1])))[0]
    assert np.isinf(found).tolist() == [True, False, False]


@pytest.mark.parametrize("name", ERRORS)
def test_calibrated_on_one_run_it_holds_on_others_with_little_to_spare(name, tmp_path):
    settings = calibrated(ERRORS[name](np.random.default_rng(1), 3000), tmp_path)
    assert settings.error_bound.is_calibrated
    held, size = scored(settings, ERRORS[name](np.random.default_rng(2), 100_000))
    assert held >= HELD
    assert size <= 1.5


def test_too_little_data_is_said_and_marked(tmp_path, capsys):
    errors = ERRORS["Gaussian"](np.random.default_rng(1), 600)
    settings = calibrated(errors, tmp_path, "-p", "bound_probability:=0.9999")
    assert "too little data for a 99.99 % bound" in capsys.readouterr().err
    assert (settings.bound_probability, settings.error_bound.is_calibrated) == (0.9999, False)


def test_scales_for_another_probability_only_widen():
    fitted = {"bound_scales": (1.4, 1.0, 0.8), "bound_scales_probability": 0.99}
    assert MonitorSettings(**fitted).error_bound == ErrorBound(0.99, (1.4, 1.0, 0.8), True)
    other = MonitorSettings(**fitted, bound_probability=0.999).error_bound
    assert other == ErrorBound(0.999, (1.4, 1.0, 1.0), False)
    with pytest.raises(ConstrainedCovError, match="bound_scales must be positive"):
        MonitorSettings(bound_scales=(1.0, 0.0, 1.0))


def test_a_report_counts_and_plots_the_errors_within_the_bound():
    errors = np.zeros((100, 3))
    errors[:, 0] = np.where(np.arange(100) % 4, 3.0, 3.1)  # The bound is 3.035 sigmas.
    run = Recording.of(errors).played().outcome()
    assert run.summary()["within_bound"] == 0.75
    (section,) = [part for part in run_figures(run) if part.title == "Error against its bound"]
    (horizontal,), (heading,) = section.chart.rows
    assert (horizontal.label, heading.label) == ("horizontal (m)", "heading (rad)")
    bound, error = horizontal.series
    assert np.mean(error.y <= bound.y) == 0.75
    assert Recording.of(errors).summary(bound_scales=(1.1, 1.0, 1.0))["within_bound"] == 1
