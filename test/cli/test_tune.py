"""A filter is convicted with no truth, tuned, and then agrees."""

import json
from dataclasses import replace

import bags
import numpy as np
import pytest
import simulated_robots as robots
import yaml

from constrained_cov_ros.applications.simulated_robot.drive import Sensors, drive
from constrained_cov_ros.applications.simulated_robot.topics import (
    ESTIMATE,
    FIX,
    GYRO,
    TRUTH,
    WHEELS,
    write_topics,
)
from constrained_cov_ros.cli.main import main
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.parameters.process_noise import PROCESS_NOISE, FilterFile

FLAGS = str([state in (6, 11) for state in range(15)]).lower()
CONFIG = f"""# My robot
ekf_filter_node:
  ros__parameters:
    frequency: 30.0  # Hz
    odom0_config: {FLAGS}
    {PROCESS_NOISE}: {np.diag(np.arange(1.0, 16)).ravel().tolist()}
    two_d_mode: true
"""


@pytest.fixture
def command(capsys):
    def run(*arguments, status=0):
        code = main(list(map(str, arguments)))
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.out + printed.err

    return run


def bag_of(path, sensors, *topics, truth_frame="map"):
    found = robots.naive_filter(drive(np.random.default_rng(0), 100, sensors), sensors)
    if truth_frame != "map":
        moved = SE3.from_numbers([3, 1, 0.5]) @ SE3(found[TRUTH].xyz_xyzw)
        found[TRUTH] = replace(found[TRUTH], xyz_xyzw=moved.xyz_xyzw, frame_id=truth_frame)
    write_topics({topic: found[topic] for topic in topics}, path)
    return path


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    sensors = Sensors(wheel_scale=1.05, gyro_bias=0.01)
    return bag_of(tmp_path_factory.mktemp("tune") / "run", sensors, WHEELS, GYRO, FIX, ESTIMATE)


def parameters(path):
    nodes = yaml.safe_load(path.read_text()).values()
    return {name: value for node in nodes for name, value in node["ros__parameters"].items()}


def test_convicted_then_tuned_then_agreeing_on_another_run(command, tmp_path):
    def judged(name, *options):
        command("import", "simulated-filter", tmp_path / name, *options)
        printed = command("report", tmp_path / name, "--out", out := tmp_path / f"{name}.out")
        return json.loads((out / "summary.json").read_text()), printed, out

    before, printed, out = judged("guessed", "--seed", 3)
    assert (before["verdict"], before["basis"]) == ("overconfident", "sensors")
    assert "constrained-cov tune" in printed
    assert "pass it as --truth" not in printed
    page = (out / "report.html").read_text()
    for words in ("smoothed path", "Noise of the sensors", "Residuals of the sensors", "acquit"):
        assert words in page
    command("tune", tmp_path / "guessed", "--out", tmp_path / "tuned.yaml")
    after, *_ = judged("tuned", "--seed", 4, "--tuned", tmp_path / "tuned.yaml")
    assert (after["verdict"], after["agreement"]) == ("unknown", "agrees")
    assert 0.6 < after["hindsight"]["factor"] < 1.6


def test_sensors_are_chosen_or_left_out(command, bag, tmp_path):
    def topics(*options):
        command("report", bag, *options, "--out", tmp_path)
        return {
            row["topic"] for row in json.loads((tmp_path / "summary.json").read_text())["sensors"]
        }

    assert topics("--sensor", "none") == set()
    assert topics("--sensor", "odom", "--sensor", FIX) == {WHEELS, FIX}
    refusal = command("report", bag, "--sensor", "/lidar", "--out", tmp_path, status=2)
    assert "candidates: /fix, /imu, /odom" in refusal


def test_only_the_process_noise_of_a_configuration_changes(command, bag, tmp_path):
    (config := tmp_path / "ekf.yaml").write_text(CONFIG)
    printed = command("tune", bag, "--config", config, "--out", out := tmp_path / "tuned.yaml")
    assert config.read_text() == CONFIG
    assert "frequency: 30.0  # Hz" in out.read_text()
    given, tuned = parameters(config), parameters(out)
    changed = np.diag(
        np.reshape(given.pop(PROCESS_NOISE), (15, 15))
        != np.reshape(tuned.pop(PROCESS_NOISE), (15, 15))
    )
    assert (tuned, np.flatnonzero(changed).tolist()) == (given, [0, 1, 5, 6, 7, 11])
    for words in ("twist_covariance_diagonal", "static_covariance_angular_velocity", "eighth flag"):
        assert words in printed
    assert "/odom reads 1.05" in printed or "/odom reads 1.04" in printed
    assert "/imu has a bias of +0.0" in printed


def test_no_file_of_the_users_is_replaced(command, bag, tmp_path):
    (config := tmp_path / "ekf.yaml").write_text(CONFIG)
    assert "another name" in command("tune", bag, "--config", config, "--out", config, status=2)
    assert "did not write it" in command("tune", bag, "--out", config, status=2)
    assert config.read_text() == CONFIG


@pytest.mark.parametrize("frame", ["map", "mocap"])
def test_only_truth_in_its_frame_shows_a_fixs_slowest_drift(command, tmp_path, frame):
    sensors = Sensors(fix=0.1, fix_drift=1.0, fix_drift_time=200)
    bag = bag_of(tmp_path / "run", sensors, WHEELS, GYRO, FIX, TRUTH, truth_frame=frame)
    printed = command("tune", bag, "--out", out := tmp_path / "tuned.yaml")
    assert f"with the truth of {TRUTH}" in printed
    assert ("cannot be seen" in printed) == (frame != "map")
    assert parameters(out)["pose_covariance_diagonal"][0] > (20 if frame == "map" else 1)
    assert parameters(out)["twist_covariance_diagonal"][0] == pytest.approx(0.05**2, rel=0.4)


def test_it_says_what_a_recording_cannot_determine(command, tmp_path):
    out = tmp_path / "tuned.yaml"
    assert "scale and slip" in command(
        "tune", bag_of(tmp_path / "a", Sensors(), WHEELS), "--out", out
    )
    gyro = bag_of(tmp_path / "b", Sensors(), GYRO, FIX)
    assert "no speed and yaw rate" in command("tune", gyro, "--out", out, status=2)


@pytest.mark.parametrize(
    "text",
    [
        CONFIG.replace("\n", "\r\n"),
        f"odom0_config: {FLAGS}\nfrequency: 30\n",
        yaml.safe_dump(yaml.safe_load(CONFIG)),
        yaml.safe_dump(yaml.safe_load(CONFIG), default_flow_style=True),
        f"a:\n  ros__parameters: {{imu0_config: {FLAGS}}}\nb:\n  ros__parameters:\n"
        f"    {PROCESS_NOISE}: {[0.5] * 15}\n",
    ],
)
def test_the_forms_of_a_configuration(tmp_path, text):
    (path := tmp_path / "ekf.yaml").write_bytes(text.encode())
    edited = yaml.safe_load(FilterFile(path).with_process_noise({"x": 1e-8}))
    filters = [node["ros__parameters"] for node in edited.values() if isinstance(node, dict)]
    for own in filters or [edited]:
        assert own[PROCESS_NOISE][0] == 1e-8
        assert len(own[PROCESS_NOISE]) in (15, 225)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("a: [", "not valid YAML"), ("a: 1", "has no filter"), (f"{PROCESS_NOISE}: [1]", "15 or 225")],
)
def test_a_configuration_that_cannot_be_used(tmp_path, text, cause):
    (path := tmp_path / "ekf.yaml").write_text(text)
    with pytest.raises(ConstrainedCovError, match=cause):
        FilterFile(path)


def test_a_bag_of_two_robots_is_not_taken_for_one(command, tmp_path):
    kinds = {"odom": messages.ODOMETRY, "imu": messages.IMU}
    records = [(f"/{robot}/{name}", kind, 1, {}) for robot in "ab" for name, kind in kinds.items()]
    bag = bags.write_ros2(tmp_path / "run", records)
    assert "several robots" in command("tune", bag, "--out", tmp_path / "tuned.yaml", status=2)
