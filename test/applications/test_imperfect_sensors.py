"""Range SLAM and calibration on simulated sensors with the faults of real ones."""

from dataclasses import replace

import numpy as np
import pytest
from scenes import SECOND, planar

from constrained_cov_ros.applications.range_slam.learning.first_guess import measure_sensors
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import solve_batch
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.factors import gyro
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, TruePose, YawRate
from constrained_cov_ros.geometry import SE3

FAULTS = {
    "speed_scale": 1.1,
    "yaw_rate_scale": 0.9,
    "yaw_rate_bias": 0.02,
    "range_scale": 1.07,
    "odometry_delay": 0.3,
}


def distorted(recording):
    early = 3 * SECOND // 10
    return replace(
        recording,
        speeds=[Speed(r.stamp - early, 1.1 * r.value) for r in recording.speeds],
        yaw_rates=[YawRate(r.stamp - early, 0.9 * r.value + 0.02) for r in recording.yaw_rates],
        ranges=[replace(scan, ranges=1.07 * scan.ranges) for scan in recording.ranges],
    )


def misread(recording, share=0.05):
    rng = np.random.default_rng(0)
    scans = [
        replace(scan, ids=np.where(wrong, rng.integers(17, size=len(wrong)), scan.ids))
        for scan in recording.ranges
        for wrong in [rng.random(len(scan.ids)) < share]
    ]
    return replace(recording, ranges=scans)


def test_the_settings_undo_scales_bias_and_delay():
    recording = simulate(0, 10)
    recording = replace(recording, truth=recording.truth[:1])
    found, wanted = (
        solve_batch(steps_of(run, settings), settings)
        for run, settings in ((distorted(recording), replace(ROBOT, **FAULTS)), (recording, ROBOT))
    )
    assert len(wanted.names) > len(wanted.pose_variables)
    np.testing.assert_array_equal(found.stamps, wanted.stamps)
    np.testing.assert_allclose(found.mean, wanted.mean, atol=1e-9)
    assert found.cost == pytest.approx(wanted.cost)


def test_arcs_follow_a_circle_in_long_steps_and_slip_grows_with_distance():
    stamps = range(0, 7 * SECOND, SECOND)
    circle = replace(
        simulate(0, 1),
        speeds=[Speed(stamp, 2.0) for stamp in stamps],
        yaw_rates=[YawRate(stamp, 0.2) for stamp in stamps],
        ranges=[],
        truth=[TruePose(0, planar())],
    )
    misses = []
    for arc_steps in (True, False):
        settings = replace(ROBOT, arc_steps=arc_steps, slip_variance=0.01)
        steps = steps_of(circle, settings)
        x, y, _ = solve_batch(steps, settings).mean[-3:]
        misses.append(np.hypot(x - 10 * np.sin(1.2), y - 10 + 10 * np.cos(1.2)))
    assert misses[0] < 0.02 < 1 < misses[1]
    assert gyro.sigmas(steps[1].motion, settings)[0] ** 2 == pytest.approx(
        ROBOT.yaw_rate_variance + 0.02
    )


def test_the_robust_loss_survives_misread_ids():
    def track(recording, outlier_sigmas):
        settings = replace(ROBOT, outlier_sigmas=outlier_sigmas)
        estimate = solve_batch(steps_of(recording, settings), settings)
        return estimate.mean[: 3 * len(estimate.pose_variables)], len(estimate.names)

    plain_misses = []
    for seed in range(3):
        recording = simulate(seed, 30)
        clean, variables = track(recording, 0.0)
        robust, robust_variables = track(misread(recording), 3.0)
        assert np.abs(robust - clean).max() < 0.1
        assert robust_variables >= variables - 2  # nearly every landmark is still placed
        plain_misses.append(np.abs(track(misread(recording), 0.0)[0] - clean).max())
    assert np.median(plain_misses) > 1


def test_calibration_finds_the_faults_despite_misread_ids():
    robot = replace(ROBOT, laser_offset=0.0, wheel_axis=0.1, yaw_rate_variance=1e-4)
    found = measure_sensors(misread(distorted(simulate(0, 600, robot))), 600)
    # The simulation rolls before it turns, which looks like a late gyro by up to half a step.
    assert found["odometry_delay"] == pytest.approx(0.3, abs=0.051)
    for name in ("speed_scale", "yaw_rate_scale", "range_scale"):
        assert found[name] == pytest.approx(FAULTS[name], rel=0.015)
    assert found["yaw_rate_bias"] == pytest.approx(0.02, abs=0.002)
    assert found["wheel_axis"] == pytest.approx(0.1, abs=0.01)
    for name in ("speed_variance", "yaw_rate_variance", "range_variance"):
        assert found[name] == pytest.approx(getattr(robot, name), rel=0.3)


def test_calibration_reads_no_truth_past_its_stretch():
    recording = simulate(0, 60)
    lost = SE3.from_numbers([50, 50, 1]).xyz_xyzw
    truth = recording.truth[:301] + [replace(true, pose=lost) for true in recording.truth[301:]]
    spoilt = replace(recording, truth=truth)
    assert measure_sensors(spoilt, 30) == measure_sensors(recording, 30)
    assert measure_sensors(spoilt, 40) != measure_sensors(recording, 40)


def test_calibration_says_what_the_stretch_lacks():
    recording = simulate(0, 30)
    parked = [replace(true, pose=planar()) for true in recording.truth]
    for changes, cause in [
        ({"truth": recording.truth[:50]}, "needs 20 s of odometry with truth, and has 4.9 s"),
        ({"truth": parked}, "hardly moves"),
        ({"landmarks": {}}, "needs 10 ranges"),
    ]:
        with pytest.raises(ConstrainedCovError, match=cause):
            measure_sensors(replace(recording, **changes))
