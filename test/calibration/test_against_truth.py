from dataclasses import replace

import numpy as np
import pytest

from benchmarks.calibration import honest_slam, pool_of
from benchmarks.simulated_runs import (
    SECOND,
    SIGMAS,
    Recording,
    correlated,
    random_walk,
    with_faulty_truth,
)
from constrained_cov_ros.calibration.against_truth import UnsupportedError, calibrate
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.geometry import SE3

PLANAR = [0, 1, 5]


def calibrated(*runs, asked=(), **settings):
    return calibrate(pool_of(*runs, **settings), asked)


def scales_of(calibration):
    return np.array(calibration.correction.scales)[PLANAR]


def test_each_axis_gets_its_scale_and_no_offset_or_floor_is_invented():
    errors = correlated(np.random.default_rng(0), 1200, 0.5) * [3, 0.5, 8]
    calibration = calibrated(Recording.of(errors))
    assert scales_of(calibration) == pytest.approx([3, 0.5, 8], rel=0.08)
    assert calibration.correction.scales[2:5] == (1, 1, 1)
    assert not any(calibration.correction.floors)
    assert calibration.offsets.fitted == ()
    assert calibration.held_out.verdict == Verdict.CONSISTENT
    assert calibration.warnings == []


def test_an_error_that_the_covariance_never_shows_becomes_a_floor():
    rng, swing = np.random.default_rng(1), np.exp(1.5 * np.sin(np.arange(1500) / 30))[:, None]
    sigmas, floors = swing * SIGMAS, np.array([0.08, 0, 0.03])
    errors = correlated(rng, 1500) * np.hypot(2 * sigmas, floors) / sigmas
    calibration = calibrated(Recording.of(errors, sigmas))
    assert scales_of(calibration) == pytest.approx([2, 2, 2], rel=0.1)
    assert np.array(calibration.correction.floors)[PLANAR] == pytest.approx(floors, abs=0.012)


def test_the_offsets_that_are_asked_for_are_found_beside_a_wrong_scale():
    run = Recording.of(correlated(np.random.default_rng(2), 900) * 2)
    marker = SE3.from_numbers([0.3, -0.1, 0.05])
    run.truth = replace(
        run.truth,
        stamps=run.truth.stamps + 4 * SECOND // 10,
        xyz_xyzw=(SE3(run.truth.xyz_xyzw) @ marker).xyz_xyzw,
    )
    calibration = calibrated(run, asked=("time", "marker"))
    assert calibration.offsets.fitted == ("time", "marker")
    assert calibration.offsets.time / SECOND == pytest.approx(-0.4, abs=0.02)
    assert calibration.offsets.marker.xyz_xyzw == pytest.approx(marker.xyz_xyzw, abs=0.03)
    assert scales_of(calibration) == pytest.approx([2, 2, 2], rel=0.1)


def test_truths_own_noise_is_not_charged_to_the_estimator():
    run = with_faulty_truth(np.random.default_rng(3), "declared noise of one sigma")
    assert scales_of(calibrated(run)) == pytest.approx([1, 1, 1], abs=0.2)


def test_slow_errors_take_several_runs():
    with pytest.raises(UnsupportedError, match="independent samples"):
        calibrated(random_walk(np.random.default_rng(0), 150))
    runs = [random_walk(np.random.default_rng(seed), 150, 3) for seed in range(16)]
    assert scales_of(calibrated(*runs)) == pytest.approx([3, 3, 3], rel=0.35)


def test_a_map_whose_error_is_small_by_chance_shrinks_no_sigma():
    errors = 0.5 * correlated(np.random.default_rng(6), 600, 0.5) + [0.2, -0.25, 0.15]
    calibration = calibrated(Recording.of(errors))
    assert scales_of(calibration) == pytest.approx([1, 1, 1], abs=0.05)
    assert calibration.held_out.nees_per_dof < 0.5
    assert min(calibration.tails.scales) >= 1


def test_a_steady_offset_widens_the_sigma_and_vouches_for_no_bound():
    calibration = calibrated(
        Recording.of(correlated(np.random.default_rng(7), 600) + np.array([12, 0, 0]))
    )
    assert scales_of(calibration) == pytest.approx([12, 1, 1], rel=0.1)
    assert calibration.tails.scales[0] > 1
    assert "too little data" in calibration.tails.shortage


def test_many_runs_let_the_sigmas_of_a_map_shrink():
    runs = [honest_slam(np.random.default_rng(seed), 100) for seed in range(12)]
    for run in runs:
        run.estimates.covariances[:] *= 100
    scales = scales_of(calibrated(*runs))
    assert np.all((scales > 0.08) & (scales < 0.25))


@pytest.mark.parametrize(
    ("sizes", "words"),
    [
        (np.repeat([1, 10], 200), "not steady"),
        (np.ones(30), "only 30 poses"),
        (np.zeros(99), "copy"),
    ],
)
def test_data_that_cannot_support_it_is_refused(sizes, words):
    errors = correlated(np.random.default_rng(4), len(sizes)) * sizes[:, None]
    with pytest.raises(UnsupportedError, match=words):
        calibrated(Recording.of(errors))


def test_a_shape_that_scales_cannot_mend_is_told_of():
    errors = correlated(np.random.default_rng(5), 600)
    errors[:, 1] = errors[:, 0] + 0.1 * errors[:, 1]
    assert "wrong shape" in calibrated(Recording.of(3 * errors)).warnings[0]
