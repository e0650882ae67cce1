from dataclasses import asdict, replace

import numpy as np
import pytest

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.koopman.experiment import make_fold
from constrained_cov_ros.applications.koopman.process_noise import process_noise
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.koopman.training import train
from constrained_cov_ros.applications.range_slam.settings import SlamSettings


def test_it_learns_the_robot_without_being_told(model, robot):
    x, y, turn = model.increments(np.array([[0.035, 0.02]]))[0]
    assert (np.hypot(x, y), turn) == pytest.approx((0.035, 0.02), rel=0.02)
    assert np.arctan2(y, x) == pytest.approx(robot.wheel_axis, abs=0.002)
    assert model.sensor_offset == pytest.approx([robot.laser_offset, 0], abs=0.01)
    variances = np.diag(model.process_covariance)[[0, 2]] / 0.1**2
    assert variances == pytest.approx([robot.speed_variance, robot.yaw_rate_variance], rel=0.15)
    assert model.range_variance == pytest.approx(robot.range_variance, rel=0.1)
    assert model.range_correlation < 1.5


def test_errors_that_the_next_step_undoes_do_not_add_up(model, training_run):
    assert not model.jitter_covariance.any()
    jitter = np.random.default_rng(0).normal(size=training_run.truth.shape) * [0, 0, 0.01]
    learned = train(replace(training_run, truth=training_run.truth + jitter))
    assert learned.jitter_covariance[2, 2] == pytest.approx(1e-4, rel=0.15)
    lasting = model.process_covariance[2, 2]
    assert learned.process_covariance[2, 2] == pytest.approx(lasting, rel=0.6)


def test_errors_that_last_add_up_faster():
    noise = np.random.default_rng(0).normal(size=(2000, 3))
    noise[:, 1] = noise[:500, 1].repeat(4)
    found = process_noise(noise, np.arange(2000), period=0.2)
    assert found["process_covariance"][1, 1] == pytest.approx(4, rel=0.35)


def test_correlated_range_errors_count_for_less(training_run):
    seen = training_run.measurements.sightings.copy()
    seen["range"] += 0.05 * np.sin(seen["pose"] / 100 + seen["id"])
    drifting = replace(training_run, measurements=training_run.measurements.with_sightings(seen))
    assert train(drifting).range_correlation > 20


def test_a_fold_learns_nothing_from_its_test_data(training_run):
    fold = make_fold(training_run, 3)
    seen = training_run.measurements.sightings.copy()
    stamps = training_run.measurements.stamps
    tested = np.isin(stamps, fold.test.measurements.stamps)
    seen["range"][tested[seen["pose"]] | np.isin(seen["id"], list(fold.test.landmarks))] += 1
    motions = training_run.measurements.motions.copy()
    motions["input"][tested[1:]] += 1
    spoiled = replace(
        training_run,
        measurements=replace(training_run.measurements, tables={"ranges": seen}, motions=motions),
        truth=training_run.truth + tested[:, None],
    )
    assert (len(fold.test.landmarks), len(fold.training.landmarks)) == (3, 3)
    np.testing.assert_equal(
        asdict(train(make_fold(spoiled, 3).training)), asdict(train(fold.training))
    )


def test_too_little_data_is_refused(training_run, recording):
    with pytest.raises(ConstrainedCovError, match="too little training data: 99 steps"):
        train(training_run.with_truth_only(training_run.seconds < 9.95, [0, 1, 2]))
    with pytest.raises(ConstrainedCovError, match=r"covers 0\.00 m"):
        train(replace(training_run, truth=np.zeros_like(training_run.truth)))
    with pytest.raises(ConstrainedCovError, match="no true landmark positions"):
        Run.of(replace(recording, landmarks={}), SlamSettings())
    with pytest.raises(ConstrainedCovError, match="no true poses"):
        Run.of(replace(recording, truth=[]), SlamSettings())
