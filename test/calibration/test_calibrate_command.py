import json

import numpy as np
import pytest
import yaml
from bags import SIGMA, drive, write_ros2
from rosbags.highlevel import AnyReader

from constrained_cov_ros.cli.calibrate.sheet import WRITTEN_BY
from constrained_cov_ros.cli.main import main
from constrained_cov_ros.io.messages import time_fields
from constrained_cov_ros.io.parameters.file import read_parameter_file, write_parameter_file


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    """Two runs with the same stamps and path, of a filter whose errors are four times its sigma."""
    folder = tmp_path_factory.mktemp("bags")
    return [write_ros2(folder / f"run{k}", drive(400, 4 * SIGMA, seed=k)) for k in range(2)]


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("constrained_cov_ros.report.run_report.run_figures", lambda *_, **__: [])
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: main(list(map(str, arguments)))


@pytest.fixture
def report(command, tmp_path):
    def summary(*arguments):
        assert command("report", *arguments, "--params-file", "robot.yaml", "--out", "out") == 0
        return json.loads((tmp_path / "out/summary.json").read_text())

    return summary


def parameters(folder, node="constrained_cov"):
    return yaml.safe_load((folder / "robot.yaml").read_text())[f"/**/{node}"]["ros__parameters"]


def published_variances(folder):
    with AnyReader([folder / "out/outputs"]) as reader:
        return {
            link.topic.split("/")[-1]: reader.deserialize(data, link.msgtype).pose.covariance[0]
            for link, _, data in reader.messages()
            if link.topic.endswith(("pose", "odometry"))
        }


def flattered(summary):
    return any("fitted to" in warning for warning in summary["warnings"])


def test_from_an_overconfident_bag_to_a_consistent_one(command, report, bags, tmp_path, capsys):
    assert command("calibrate", bags[0], "--out", "robot.yaml", "-p", "planar:=true") == 0
    assert "held-out" in capsys.readouterr().out
    values = parameters(tmp_path)
    assert values["sigma_scales"] == pytest.approx([4, 4, 1, 1, 1, 4], rel=0.12)
    assert values["planar"] is True
    assert "# Multiply the sigmas" in (tmp_path / "robot.yaml").read_text()

    other = report(bags[1], "--write-bag")
    assert (other["verdict"], other["calibrated"]) == ("consistent", True)
    assert "a calibration is in use" in other["reason"]
    assert not flattered(other)
    variances = published_variances(tmp_path)
    assert variances["pose"] == pytest.approx(SIGMA**2)
    assert variances["calibrated_pose"] == pytest.approx((values["sigma_scales"][0] * SIGMA) ** 2)
    assert flattered(report(bags[0]))


def test_only_the_stretch_that_was_fitted_to_is_warned_of(command, report, bags):
    assert command("calibrate", bags[0], "--out", "robot.yaml", "--duration", 20) == 0
    assert not flattered(report(bags[0], "--start", 20))
    assert flattered(report(bags[0], "--start", 17))


def test_an_earlier_calibration_is_replaced_and_not_compounded(command, bags, tmp_path):
    assert command("calibrate", *bags, "--out", "first.yaml") == 0
    assert command("calibrate", *bags, "--out", "robot.yaml", "--params-file", "first.yaml") == 0
    assert (tmp_path / "first.yaml").read_text() == (tmp_path / "robot.yaml").read_text()
    assert len(parameters(tmp_path)["calibration_stamps"]) == 4


def test_frames_that_nothing_joins_are_fitted(command, report, tmp_path):
    records = list(drive(300, 3 * SIGMA))
    for topic, _, _, fields in records:
        if topic == "/ground_truth":
            fields["header"] = {**fields["header"], "frame_id": "mocap"}
            fields["pose"]["position"]["x"] += 5
    bag = write_ros2(tmp_path / "bag", records)
    for options in ([], ["--align", "yaw"]):
        assert command("calibrate", bag, "--out", "robot.yaml", *options) == 0
        assert parameters(tmp_path)["truth_frame_offset"] == pytest.approx([-5, 0, 0], abs=0.1)
        assert report(bag)["verdict"] == "consistent"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--truth", "none"], "has no truth"),
        (["--duration", 2], "cannot support a calibration: only 2"),
        (["--params-file", "robot.yaml"], "which is an input"),
        (["--out", "robot.db3"], "must name a .yaml file"),
    ],
)
def test_a_refusal_leaves_the_earlier_file(command, bags, tmp_path, capsys, options, words):
    (tmp_path / "robot.yaml").write_text(earlier := f"# {WRITTEN_BY}\nplanar: true\n")
    assert command("calibrate", bags[0], "--out", "robot.yaml", *options) == 2
    assert words in capsys.readouterr().err
    assert (tmp_path / "robot.yaml").read_text() == earlier


def test_a_parameter_file_that_is_not_ours_is_not_replaced(command, bags, tmp_path, capsys):
    (tmp_path / "ekf.yaml").write_text("frequency: 30.0\n")
    assert command("calibrate", bags[0], "--out", "ekf.yaml") == 2
    assert "which calibrate did not write" in capsys.readouterr().err
    assert (tmp_path / "ekf.yaml").read_text() == "frequency: 30.0\n"


@pytest.mark.parametrize(("fault", "name"), [("late", "time"), ("off", "frame")])
def test_an_error_that_truth_could_have_stays_the_estimators(command, tmp_path, fault, name):
    records = list(drive(400, SIGMA))
    for topic, _, _, fields in records:
        if topic != "/ground_truth" and fault == "off":
            fields["pose"]["pose"]["position"]["x"] += 0.6
        elif topic != "/ground_truth":
            late = fields["header"]["stamp"]["sec"] * 10**9 + fields["header"]["stamp"]["nanosec"]
            fields["header"] = {**fields["header"], "stamp": time_fields(late + 3 * 10**8)}
    assert command("calibrate", write_ros2(tmp_path / "bag", records), "--out", "robot.yaml") == 0
    values, comments = parameters(tmp_path), (tmp_path / "robot.yaml").read_text()
    assert not [key for key in values if key.startswith("truth_")]
    sigmas = np.hypot(SIGMA * np.array(values["sigma_scales"]), values["sigma_floors"])
    assert sigmas[0] > (1.5 * SIGMA if fault == "late" else 0.55)
    comments = " ".join(comments.replace("#", " ").split())
    assert all(words in comments for words in (f"truth_{name}_offset", "looks the same"))


def test_a_localiser_with_no_covariance_gets_a_constant_one(command, report, tmp_path):
    records = list(drive(400, 2 * SIGMA))
    for topic, _, _, fields in records:
        if topic != "/ground_truth":
            fields["pose"]["covariance"] = -np.eye(1, 36)[0]  # as ROS marks a missing one
    assert command("calibrate", write_ros2(tmp_path / "bag", records), "--out", "robot.yaml") == 0
    sigmas = parameters(tmp_path)["constant_sigmas"]
    assert sigmas[:5] == pytest.approx([2 * SIGMA, 2 * SIGMA, 0, 0, 0], rel=0.12)
    assert report(tmp_path / "bag", "--write-bag")["verdict"] == "consistent"
    assert published_variances(tmp_path) == pytest.approx(
        {"pose": 0, "calibrated_pose": sigmas[0] ** 2, "calibrated_odometry": sigmas[0] ** 2}
    )


def test_a_real_filters_drift_is_learnt_from_one_run(command, report, shared_data, tmp_path):
    first, other = (shared_data(f"real_estimators/ekf_odom_default{end}") for end in ("", "_4"))
    assert command("calibrate", first, "--out", "robot.yaml") == 0
    assert any(parameters(tmp_path)["step_noise"])
    assert report(other)["verdict"] in ("consistent", "unknown")


def test_no_comment_can_break_the_file(tmp_path):
    sections = {"/**/estimator": {"wheel_axis": 1e-7, "on": "1e5", "truth_axes": ("x", "y")}}
    comment = "a bag\nnamed: [so\r\x85 " + "long " * 40
    write_parameter_file(tmp_path / "a.yaml", sections, [comment], {"wheel_axis": comment})
    assert read_parameter_file(tmp_path / "a.yaml") == sections
    assert np.max([len(line) for line in (tmp_path / "a.yaml").read_text().split("\n")]) <= 100
