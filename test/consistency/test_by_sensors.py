"""With no truth, an estimate is judged by the robot's own sensors."""

from dataclasses import replace

import numpy as np
import pymap3d
import pytest
import simulated_robots as robots
from simulated_runs import SECOND, Recording, correlated, white

from benchmarks import without_truth
from constrained_cov_ros.applications.simulated_robot.drive import Sensors, drive
from constrained_cov_ros.applications.simulated_robot.topics import (
    ESTIMATE,
    FIX,
    GYRO,
    START,
    TRUTH,
    WHEELS,
)
from constrained_cov_ros.estimators.smoother.hindsight.comparison import smooth_what_is_due
from constrained_cov_ros.geometry import SE2, SE3
from constrained_cov_ros.posterior.poses import Poses


def robot(factor=None, seconds=120, sensors=None, seed=1):
    sensors = sensors or Sensors()
    run = drive(np.random.default_rng(seed), seconds, sensors)
    if factor is None:
        return run, robots.honest_filter(run, sensors)
    return run, robots.naive_filter(run, sensors, factor)


def noise_of(summary):
    return {(row["topic"], row["axis"]): row["sigma"] for row in summary["sensors"]}


def during(poses, start, end):
    return (poses.stamps >= START + start * SECOND) & (poses.stamps < START + end * SECOND)


def mounted(pipeline, frame, numbers):
    link = Poses.of(
        np.array([0]), SE3.from_numbers(numbers).xyz_xyzw[None], None, "base_link", frame
    )
    pipeline.truth.add_link(link, static=True)


def judged_with(topics, prepare):
    pipeline = robots.played({})
    prepare(pipeline)
    list(robots.feed(pipeline, robots.messages_of(topics)))
    smooth_what_is_due(pipeline, is_over=True)
    return pipeline.outcome().summary() | {"notes": pipeline.run.notes()}


@pytest.mark.parametrize("name", without_truth.ROWS)
def test_each_row_of_the_benchmark_on_one_seed(name):
    row = without_truth.ROWS[name]
    honest, bad = without_truth.trial(row, seed=50)
    assert honest["agreement"] == "agrees"
    if not row.is_localiser:
        assert bad["agreement"] == "disagrees"
        assert bad["hindsight"]["floor_interval"][0] < 3 < 1.5 * bad["hindsight"]["factor"]


def test_agreement_is_never_green_and_says_what_it_cannot_show():
    summary = robots.judged(robot()[1])
    assert (summary["verdict"], summary["agreement"]) == ("unknown", "agrees")
    assert summary["hindsight"]["floor"] < summary["hindsight"]["factor"] < 1.5
    assert any("cannot acquit" in note for note in summary["notes"])
    expected = {(WHEELS, "vx"): 0.05, (WHEELS, "wz"): 0.05, (GYRO, "wz"): 0.02}
    expected |= {(FIX, "x"): 0.3, (FIX, "y"): 0.3}
    assert noise_of(summary) == pytest.approx(expected, rel=0.15)


@pytest.mark.parametrize(("factor", "verdict"), [(4, "overconfident"), (0.1, "underconfident")])
def test_sensors_decide_a_verdict_where_there_is_no_truth(factor, verdict):
    summary = robots.judged(robot(factor)[1])
    assert (summary["verdict"], summary["basis"]) == (verdict, "sensors")
    assert summary["hindsight"]["factor"] == pytest.approx(factor, rel=0.3)


@pytest.mark.parametrize("scale", [0, 1e-4, 1e3])
def test_what_the_sensors_state_does_not_matter(scale):
    topics = robot(4)[1]
    expected = robots.judged(topics)
    for topic in (WHEELS, GYRO):
        topics[topic].twist_covariances[:] *= scale
    topics[FIX].covariances[:] *= scale
    found = robots.judged(topics)
    assert found["hindsight"]["floor"] == pytest.approx(expected["hindsight"]["floor"], rel=0.02)
    assert noise_of(found) == pytest.approx(noise_of(expected), rel=0.02)


def test_a_long_run_is_smoothed_in_windows_with_the_same_result():
    topics = robot(4, seconds=300)[1]
    whole, cut = (robots.judged(topics, sensor_window=window) for window in (400.0, 100.0))
    assert cut["hindsight"]["factor"] == pytest.approx(whole["hindsight"]["factor"], rel=0.1)
    assert noise_of(cut) == pytest.approx(noise_of(whole), rel=0.1)


@pytest.mark.parametrize("form", ["poses", "link", "twist"])
def test_the_forms_of_wheel_odometry(form):
    run, topics = robot(4)
    wheels = topics[WHEELS]
    if form == "twist":
        nothing = np.full_like(wheels.xyz_xyzw, np.nan)
        topics[WHEELS] = replace(wheels, xyz_xyzw=nothing, frame_id="base_link", child_frame_id="")
    else:
        steps = np.insert(run.rates[1:, :2], 1, 0, axis=1) / 10
        path = SE3.from_planar(SE2(np.array([5.0, 2, 1])).followed_by(SE2.exp(steps)).xy_yaw)
        topics[WHEELS] = Poses.of(wheels.stamps, path.xyz_xyzw, None, "odom", "base_link")
    link = topics.pop(WHEELS) if form == "link" else None

    def prepare(pipeline):
        pipeline.sensors.reads_odom_link = True
        if link:
            pipeline.sensors.add_link(link, "/tf")

    summary = judged_with(topics, prepare)
    assert summary["agreement"] == "disagrees"
    speeds = [row["sigma"] for row in summary["sensors"] if row["axis"] == "vx"]
    assert speeds == [pytest.approx(0.05, rel=0.15)]


def test_a_satellite_fix_on_a_mast_in_a_frame_of_its_own():
    run, topics = robot()
    antenna = run.fixes + run.truth.apply(np.array([0.8, 0.3])) - run.truth.position
    east, north = SE2(np.array([30.0, -8, 2])).apply(antenna[np.isfinite(antenna[:, 0])]).T
    places = np.column_stack(pymap3d.enu2geodetic(east, north, 0 * east, 48.0, 11.0, 0.0))
    values = np.pad(places, ((0, 0), (0, 4)), constant_values=np.nan)
    topics[FIX] = replace(topics[FIX], xyz_xyzw=values, frame_id="gps", geodetic=True)
    known = judged_with(topics, lambda pipeline: mounted(pipeline, "gps", [0.8, 0.3, 0]))
    unknown = judged_with(topics, lambda pipeline: None)
    for summary in (known, unknown):
        assert summary["agreement"] == "agrees"
        assert noise_of(summary)[FIX, "x"] == pytest.approx(0.3, rel=0.15)
    assert known["hindsight"]["factor"] == pytest.approx(1, abs=0.35)
    assert any("counts in its favour" in note for note in unknown["notes"])


def test_an_imu_that_is_upside_down_needs_its_transform():
    topics = robot()[1]
    topics[GYRO] = replace(topics[GYRO], twists=-topics[GYRO].twists, frame_id="imu")
    known = judged_with(topics, lambda pipeline: mounted(pipeline, "imu", [0, 0, 0, np.pi, 0, 0]))
    unknown = judged_with(topics, lambda pipeline: None)
    assert known["agreement"] == unknown["agreement"] == "agrees"
    assert noise_of(known)[GYRO, "wz"] == pytest.approx(0.02, rel=0.15)
    assert (GYRO, "wz") not in noise_of(unknown)
    assert any("how it is mounted" in note for note in unknown["notes"])


def test_outliers_and_gaps_do_not_change_the_noise_or_convict():
    topics, rng = robot()[1], np.random.default_rng(0)
    topics[FIX].xyz_xyzw[rng.choice(len(topics[FIX]), 8), :2] += rng.normal(0, 50, (8, 2))
    topics[WHEELS].twists[300] = np.nan
    topics[GYRO] = topics[GYRO][~during(topics[GYRO], 40, 55)]
    topics[WHEELS] = topics[WHEELS][~during(topics[WHEELS], 80, 84)]
    summary = robots.judged(topics)
    assert summary["agreement"] == "agrees"
    assert noise_of(summary)[FIX, "x"] == pytest.approx(0.3, rel=0.15)


@pytest.mark.parametrize(
    ("topic", "column", "size"), [(WHEELS, 0, 0.8), (WHEELS, 5, 0.4), (GYRO, 5, 0.3), (FIX, 0, 4.0)]
)
def test_a_third_source_tells_which_one_is_wrong(topic, column, size):
    sensors = Sensors(fix=0.05)
    topics = robots.localiser(np.random.default_rng(1), 120, sensors)[1]
    poses = topics[topic]
    (poses.xyz_xyzw if topic == FIX else poses.twists)[during(poses, 60, 65), column] += size
    summary = robots.judged(topics)
    assert summary["agreement"] == "agrees"
    assert {tuple(one["suspects"]) for one in summary["disagreements"]} == {(topic,)}
    assert summary["disagreements"][0]["start"] == pytest.approx(60, abs=2)
    assert summary["warnings"][0].startswith(f"{topic} disagrees with the other sensors")


@pytest.mark.parametrize("is_measured", [True, False])
def test_a_robot_that_moves_sideways(is_measured):
    run, topics = robots.localiser(np.random.default_rng(1), 120, Sensors(fix=0.05))
    crab = 0.5 * np.sin(0.2 * run.seconds) * (1 if is_measured else 0.1)
    rate = np.gradient(crab, run.seconds)
    turn = SE3.from_planar(np.column_stack([0 * crab, 0 * crab, -crab]))
    topics[ESTIMATE].xyz_xyzw[:] = (SE3(topics[ESTIMATE].xyz_xyzw) @ turn).xyz_xyzw
    twists = topics[WHEELS].twists
    twists[:, 1], twists[:, 0] = (
        twists[:, 0] * np.sin(crab) * is_measured,
        twists[:, 0] * np.cos(crab),
    )
    twists[:, 5] -= rate
    topics[GYRO].twists[:, 5] -= rate
    summary = robots.judged(topics)
    assert summary["agreement"] == "agrees"
    assert ((WHEELS, "vy") in noise_of(summary)) == is_measured


def test_a_parked_robot_is_not_convicted():
    run, topics = robots.localiser(np.random.default_rng(1), 60, Sensors())
    for topic in (ESTIMATE, FIX):
        rows = np.searchsorted(topics[TRUTH].stamps, topics[topic].stamps)
        topics[topic].xyz_xyzw[:, :2] -= run.truth.position[rows]
    topics[ESTIMATE].xyz_xyzw[:, 3:] = (0, 0, 0, 1)
    topics[WHEELS].twists[:] = 0
    assert robots.judged(topics)["agreement"] == "unknown"


def test_a_bag_that_is_played_twice():
    topics = robot(4, seconds=80)[1]
    for topic, poses in topics.items():
        topics[topic] = Poses.joined([poses, replace(poses, arrivals=poses.arrivals + 80 * SECOND)])
    pipeline, stream = robots.played({}), robots.messages_of(topics)
    for start in range(0, len(stream), 50):
        list(robots.feed(pipeline, stream[start : start + 50]))
    smooth_what_is_due(pipeline, is_over=True)
    summary = pipeline.outcome().summary()
    assert (summary["laps"], summary["agreement"]) == (2, "disagrees")
    assert summary["hindsight"]["factor"] == pytest.approx(4, rel=0.3)
    assert pipeline.run.agreement.path.seen > 1500


@pytest.mark.parametrize("seed", range(3))
def test_a_localiser_that_slides_away_from_its_odometry(seed):
    topics = without_truth.sliding(np.random.default_rng(seed), seconds=120)
    summary = robots.judged(topics)
    assert (summary["verdict"], summary["basis"]) == ("overconfident", "sensors")
    assert summary["disagreements"][0]["start"] == pytest.approx(59, abs=3)
    assert summary["disagreements"][0]["suspects"] == ["the estimate", WHEELS]
    assert 0 < without_truth.alarm_delay(topics) <= 5


def test_a_skid_steered_robots_poor_turns_are_learnt_and_raise_no_alarm():
    topics = robots.odometry_alone(robots.localiser(np.random.default_rng(2), 240, Sensors())[1])
    topics[WHEELS].twists[:, [0, 5]] *= [1.08, 1.3]
    assert robots.judged(topics)["agreement"] == "agrees"


def test_a_localiser_that_jumps_about_is_convicted_by_odometry_alone():
    topics = robots.localiser(np.random.default_rng(2), 120, Sensors(), factor=3, lasting=0.1)[1]
    summary = robots.judged(robots.odometry_alone(topics))
    assert summary["agreement"] == "disagrees"
    assert summary["hindsight"]["floor"] == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(
    "sensors",
    [
        Sensors(fix=0.1, fix_drift=0.6, fix_drift_time=60),
        Sensors(fix=0.002, fix_drift=0.6, fix_drift_time=60, fix_every=10),
        Sensors(fix=0.3, fix_every=1),
    ],
)
def test_truth_that_the_estimator_fuses_never_earns_a_green(sensors):
    topics = robots.naive_filter(drive(np.random.default_rng(0), 120, sensors), sensors)
    summary = robots.judged({topic: topics[topic] for topic in (ESTIMATE, FIX)}, truth=FIX)
    assert summary["verdict"] in ("unknown", "overconfident")
    assert "not independent" in summary["warnings"][0]


@pytest.mark.parametrize("noise", [0, 0.002, 0.05])
def test_truth_with_noise_of_its_own_is_independent(noise):
    topics = robot(seconds=200)[1]
    topics[TRUTH].xyz_xyzw[:, :2] += np.random.default_rng(5).normal(0, noise, (2000, 2))
    summary = robots.judged({topic: topics[topic] for topic in (ESTIMATE, TRUTH)}, truth=TRUTH)
    assert summary["warnings"] == []


def test_rough_motion_that_both_follow_is_no_dependence():
    run, rng = white(np.random.default_rng(0), 1200), np.random.default_rng(1)
    run.truth = run.truth[::2]
    bumps = np.cumsum(0.05 * correlated(rng, 1200, columns=2), axis=0)
    for poses in (run.estimates, run.truth):
        poses.xyz_xyzw[:, :2] += bumps
    assert not any("independent" in warning for warning in run.summary()["warnings"])


@pytest.mark.parametrize("power", [2, 3])
def test_an_estimate_that_runs_away_is_pointed_out(power):
    run = Recording(white(np.random.default_rng(0), 960).estimates, None)
    run.estimates.xyz_xyzw[:, 0] += 39_000 * np.linspace(0, 1, 960) ** power
    assert "ever faster" in run.summary()["advice"][0].text


@pytest.mark.parametrize(("power", "is_named"), [(0, False), (1, True), (3, True)])
def test_a_variance_that_grows_without_bound_is_pointed_out(power, is_named):
    run = Recording(white(np.random.default_rng(0), 960).estimates, None)
    run.estimates.covariances[:] *= (np.arange(1, 961) ** power + np.arange(960) % 7)[:, None, None]
    assert ("unbounded" in {item.cause for item in run.summary()["advice"]}) == is_named
