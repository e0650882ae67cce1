"""Stray stamps, restarts and silences, and a sensor that the package does not have."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace

import command
import numpy as np
import pytest
from scenes import SECOND
from slam import assert_jacobians_match_finite_differences, scored, slide

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.range_slam import sensors
from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.running.offline import Estimator
from constrained_cov_ros.applications.range_slam.sensors.sensor import Sensor
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows
from constrained_cov_ros.estimators.smoother.measurements import row_type
from constrained_cov_ros.estimators.smoother.sliding import opened
from constrained_cov_ros.estimators.smoother.steps.builder import LATEST_SENSOR, StepBuilder
from constrained_cov_ros.geometry import SE3, wrap
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.sensors import SensorTopic
from constrained_cov_ros.io.bags.typestore import build

RUN = simulate(0, 15)
CLEAN = steps_of(RUN, ROBOT)
STREAMS = {"odom": RUN.speeds, "imu": RUN.yaw_rates, "ranges": RUN.ranges}


def built(readings, patience=LATEST_SENSOR):
    faults, steps = [], []
    builder = StepBuilder(ROBOT, sensors.TABLE, lambda what, _: faults.append(what))
    for reading in readings:
        builder.add(reading)
        steps += builder.steps(builder.newest - patience)
    steps += builder.steps(math.inf)
    assert builder.waiting == 0
    return steps, faults


def assert_same(steps, wanted):
    np.testing.assert_equal(list(map(vars, steps)), list(map(vars, wanted)))


@pytest.mark.parametrize("role", STREAMS)
@pytest.mark.parametrize("seconds", [None, -2, -0.2, 5, 1e6])
def test_a_stray_stamp_is_skipped_and_named(role, seconds):
    reading = STREAMS[role][70]
    stamp = 0 if seconds is None else reading.stamp + int(seconds * SECOND)
    readings = list(RUN.readings())
    at = next(k for k, other in enumerate(readings) if other is reading)
    readings.insert(at, replace(reading, stamp=stamp))
    steps, faults = built(readings)
    assert_same(steps, CLEAN)
    assert faults == [f"messages of {role} were skipped"]


@pytest.mark.parametrize("role", STREAMS)
@pytest.mark.parametrize("stamp", [0, 2 * CLEAN[0].stamp])
def test_a_stray_first_stamp_does_no_harm(role, stamp):
    assert_same(built([replace(STREAMS[role][0], stamp=stamp), *RUN.readings()])[0], CLEAN)


@pytest.mark.parametrize("by_topic", [False, True])
def test_lap_two_equals_lap_one(by_topic):
    readings = list(RUN.readings()) * 3
    if by_topic:
        readings.sort(key=lambda reading: type(reading).__name__)
    steps, faults = built(readings, math.inf)
    assert_same(steps, CLEAN * 3)
    assert faults == ["the estimator started again with the odometry"] * 2


def test_a_gyro_whose_clock_alone_goes_back_rejoins():
    readings = [
        replace(r, stamp=r.stamp - SECOND) if any(r is rate for rate in RUN.yaw_rates[50:]) else r
        for r in RUN.readings()
    ]
    steps, faults = built(readings)
    assert [step.first_pose is not None for step in steps].count(True) == 1
    assert faults == ["the clock of imu went back"]


def test_a_gyro_that_dies_is_named_and_the_ranges_take_over():
    recording = simulate(0, 40)
    recording = replace(recording, yaw_rates=recording.yaw_rates[:150])
    assert built(recording.readings())[1] == ["imu fell silent"]
    scores = scored(recording, slide(recording, ROBOT))[200:]
    assert scores.rmse < 0.3
    assert scores.nees_per_dof < 3


@pytest.mark.parametrize("role", STREAMS)
@pytest.mark.parametrize("resumes", [False, True])
def test_a_sensor_that_stops_is_named_once(role, resumes):
    stopped = {id(reading) for reading in STREAMS[role][40 : 120 if resumes else None]}
    readings = [reading for reading in RUN.readings() if id(reading) not in stopped]
    assert built(readings)[1] == [f"{role} fell silent"]


def test_a_node_names_odometry_only_once_its_topic_is_silent():
    faults = []
    builder = StepBuilder(ROBOT, sensors.TABLE, lambda what, _: faults.append(what))
    for reading in replace(RUN, speeds=RUN.speeds[:60]).readings():
        builder.add(reading)
    assert (len(list(builder.steps())), faults) == (60, [])  # it may only be behind
    for _ in range(2):
        assert (list(builder.steps(silent=["odom"])), faults) == ([], ["odom fell silent"])


def test_report_names_odometry_that_stops(tmp_path):
    write_recording(replace(RUN, speeds=RUN.speeds[:60]), tmp_path / "bag")
    summary = command.summary_of("report", tmp_path / "bag", out=tmp_path / "out")
    (warning,) = (text for text in summary["warnings"] if text.startswith("odom fell silent"))
    assert "5.9 s into the run" in warning


HEADLESS = {
    "point": (messages.POINT, {"point": {"x": 1.0}}),
    "fix": (messages.FIX, {"latitude": 1.0}),
    "zero quaternion": (messages.POSE, {}),
    "nan quaternion": (messages.POSE, {"pose": {"orientation": {"w": math.nan}}}),
}


@pytest.mark.parametrize("form", HEADLESS)
@pytest.mark.parametrize("given", [{}, {"start_from_truth": False}])
def test_truth_with_no_heading_asks_for_one_unless_it_is_given(form, given, tmp_path):
    estimator = Estimator(tmp_path, given, True, print, pytest.fail)
    with pytest.raises(ConstrainedCovError, match="no heading") if not given else nullcontext():
        estimator.take("ground_truth", build(*HEADLESS[form]))
    with pytest.raises(ConstrainedCovError, match="initial_pose") if not given else nullcontext():
        assert list(estimator.finish()) == []


@dataclass(frozen=True)
class Heading:
    stamp: int
    yaw: float


@dataclass(frozen=True)
class Compass(Factor):
    table: np.ndarray

    def rows(self, state):
        poses = self.table["pose"]
        misfits = wrap(state.poses[poses, 2] + self.table["base"][:, 2] - self.table["yaw"])
        return Rows(misfits, [state.by_poses(poses, np.ones((len(poses), 1)), [2])], 0.001)


def test_a_new_sensor_needs_only_a_row_of_the_table(monkeypatch):
    headings = [Heading(true.stamp, SE3(true.pose).rotation.yaw) for true in RUN.truth]
    recording, settings = replace(RUN, ranges=[], others=[headings]), replace(ROBOT, window_size=50)
    compass = Sensor(
        SensorTopic("sensor_msgs/msg/MagneticField", "compass"),
        Heading,
        read=None,
        fields=None,
        factors=lambda window, _: [Compass(window.measurements.tables["compass"])],
        row_type=row_type(("yaw", "f8")),
        columns=lambda heading, _: {"yaw": [heading.yaw]},
    )
    without = scored(RUN, slide(replace(recording, others=()), settings))
    monkeypatch.setitem(sensors.TABLE, "compass", compass)
    window = opened(RangeModel(settings), steps_of(recording, settings)[:20])
    assert "Compass" in assert_jacobians_match_finite_differences(window)
    errors = scored(RUN, slide(recording, settings)).errors
    assert np.abs(errors[:, 2]).max() < 0.002 < 0.01 < np.abs(without.errors[:, 2]).max()
