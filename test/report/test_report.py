import csv
from dataclasses import replace

import bags
import command
import numpy as np
import pytest
from scenes import SECOND, one_pose, planar

from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag

pytestmark = pytest.mark.usefixtures("no_figures")


def rows_of(done):
    with (done.out / "samples.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def estimate_record(seconds, **options):
    estimate = one_pose(seconds, **options)
    return "/estimate", messages.ESTIMATE, estimate.stamp, messages.estimate_fields(estimate)


def test_the_numbers_are_those_of_the_recording(report, tmp_path):
    records = list(bags.drive(60))
    true = [fields["pose"]["position"] for _, _, _, fields in records[::2]]
    estimated = [fields["pose"]["pose"]["position"] for _, _, _, fields in records[1::2]]
    errors = np.array([[a[k] - b[k] for k in "xy"] for a, b in zip(true, estimated, strict=True)])
    done = report(bags.write_ros2(tmp_path / "run", records))
    summary, rows = done.summary, rows_of(done)
    assert summary["topics"] == {"estimate": "/filtered", "ground_truth": "/ground_truth"}
    assert (summary["verdict"], summary["estimates"], summary["matched"]) == ("consistent", 60, 60)
    assert summary["position_rmse"] == pytest.approx(np.sqrt(np.mean(np.sum(errors**2, axis=1))))
    assert [float(row["error_x"]) for row in rows] == pytest.approx(errors[:, 0])
    assert [int(row["stamp_ns"]) for row in rows] == [record[2] for record in records[::2]]
    nees, dof = (sum(float(row[key]) for row in rows) for key in ("nees", "dof"))
    assert (nees / dof, dof) == (pytest.approx(summary["nees_per_dof"]), 180)


def test_every_form_of_one_recording_gives_equal_results(report, tmp_path):
    records, results = list(bags.drive(22)), []
    for number, write in enumerate(bags.FORMS.values()):
        (folder := tmp_path / str(number)).mkdir()
        done = report(write(folder / "run", records))
        results.append(({**done.summary, "bag": "", "notes": ""}, rows_of(done)))
    assert results[0][0]["matched"] == 22
    assert results == [results[0]] * len(bags.FORMS)


def test_sensors_run_with_the_calibration_of_the_bag(report, tmp_path):
    write_recording(simulate(duration=8, robot=replace(ROBOT, wheel_axis=0.6)), tmp_path / "run")
    carried = report(tmp_path / "run").summary
    overridden = report(tmp_path / "run", "-p", "wheel_axis:=0").summary
    assert (carried["estimates"], carried["matched"], carried["warnings"]) == (16, 81, [])
    assert carried["position_rmse"] < 0.1 < overridden["position_rmse"]
    assert report(tmp_path / "run", "--duration", 2).summary["estimates"] == 4


def test_several_candidates_are_listed_and_one_can_be_chosen(report, tmp_path):
    records = [*bags.drive(5), *list(bags.drive(4, topic="/other"))[1::2]]
    bag = bags.write_ros2(tmp_path / "run", records)
    assert "/filtered, /other; choose one, as in: constrained-cov report" in command.refusal(
        "report", bag, "--out", tmp_path
    )
    assert report(bag, "--estimate", "other").summary["estimates"] == 4
    assert report(bag, "--truth", "/other").summary["topics"]["estimate"] == "/filtered"
    assert report(bag, "--estimate", "other", "--truth", "none").summary["matched"] == 0
    assert "candidates: /filtered, /other" in report(bag, "--estimate", "/typo", status=2).stderr
    assert "cannot serve as" in report(bag, "--landmark-truth", "/other", status=2).stderr
    only_truth = bags.write_ros2(tmp_path / "truth", records[:1])
    assert "its topics are /ground_truth" in report(only_truth, status=2).stderr


@pytest.mark.parametrize("form", ["mcap", "ros 1"])
def test_truth_from_tf_equals_truth_from_a_topic(report, tmp_path, form):
    records = list(bags.drive(15))
    for _, _, stamp, fields in records[::2]:
        pose = fields["pose"]
        link = {"translation": pose["position"], "rotation": pose["orientation"]}
        stamped = {"header": fields["header"], "child_frame_id": "mocap", "transform": link}
        records.append(("/tf", messages.TF, stamp, {"transforms": [stamped]}))
    bag = bags.FORMS[form](tmp_path / "run", records)
    from_topic, from_tf = report(bag).summary, report(bag, "--truth-frame", "mocap").summary
    assert from_tf["nees_per_dof"] == pytest.approx(from_topic["nees_per_dof"])
    assert (from_tf["matched"], from_tf["topics"]) == (15, {"estimate": "/filtered"})
    assert "frames: map, mocap" in report(bag, "--truth-frame", "typo").stdout


def test_every_estimate_is_accounted_for(report, tmp_path):
    records = [estimate_record(k, sequence=k) for k in (1, 2, 3, 6)]
    records[1][3]["information"]["data"][0] = np.nan
    records.append(("/estimate", messages.ESTIMATE, 7 * SECOND, b"\0\1\0\0garbage"))
    zero_quaternion = {"header": messages.header_fields(SECOND, "map")}
    records.append(("/ground_truth", messages.POSE, SECOND, zero_quaternion))
    done = report(bags.write_ros2(tmp_path / "run", records))
    assert [done.summary[key] for key in ("estimates", "dropped", "rejected")] == [3, 2, 2]
    assert "rejected (2 in all), first at 1.0 s: information" in done.stderr
    assert "/ground_truth has bad messages (1 in all)" in done.stderr


def test_a_jump_back_in_time_is_a_warning(report, tmp_path):
    lap = list(bags.drive(12))
    again = [(topic, kind, stamp + 2 * SECOND, fields) for topic, kind, stamp, fields in lap]
    done = report(bags.write_ros2(tmp_path / "run", lap + again))
    assert (done.summary["estimates"], done.summary["matched"]) == (24, 24)
    assert "time jumps back" in done.summary["warnings"][0]


def test_a_bag_cut_short_is_reported_with_a_warning(report, tmp_path):
    file = bags.data_file(bag := bags.write_ros2(tmp_path / "run", bags.drive(40)))
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    (bag / "metadata.yaml").write_text("")
    done = report(bag, "--fail-on", "warning", status=1)
    assert 10 < done.summary["matched"] < 40
    assert "cut short" in done.stderr
    assert "cut short" in (done.out / "report.html").read_text()


@pytest.mark.parametrize(
    ("conditions", "status"),
    [
        ("overconfident", 1),
        ("unknown,Inconsistent", 1),
        ("underconfident,unknown,warning", 0),
        ("position_rmse > 0.1", 1),
        ("position_rmse>1,matched<30", 0),
        ("position_error>1", 2),
    ],
)
def test_fail_on(report, tmp_path, conditions, status):
    bag = bags.write_ros2(tmp_path / "run", bags.drive(30, error=0.3))
    done = report(bag, "--fail-on", conditions, status=status)
    assert ("--fail-on" in done.stderr) == bool(status)


def test_a_figure_that_is_unknown_passes_no_bound(report, tmp_path):
    bag = bags.write_ros2(tmp_path / "run", [estimate_record(1)])
    assert "d_maha is unknown" in report(bag, "--fail-on", "d_maha>2", status=1).stderr


def test_outputs_as_a_bag(report, tmp_path):
    truth = {
        "header": messages.header_fields(SECOND, "map"),
        "pose": messages.pose_fields(planar(x=4)),
    }
    records = [estimate_record(1, variances=(4, 1, 1)), ("/truth", messages.POSE, SECOND, truth)]
    bag = bags.write_ros2(tmp_path / "run", records)
    outputs = report(bag, "--write-bag").out / "outputs"
    with open_bag(outputs) as written:
        found = {
            topic.removeprefix("/constrained_cov/"): written.decode(topic, data)
            for topic, _, data in written.raw_messages(written.types)
        }
    assert found["covariances"].covariances == pytest.approx(np.diag([4, 1, 1]).ravel())
    assert found["pose"].pose.covariance[::7] == pytest.approx([4, 1, 0, 0, 0, 1])
    assert found["consistency"].nees == pytest.approx([4])
    assert "--overwrite" in report(bag, "--write-bag", status=2).stderr
    assert report(bag, "--write-bag", "--overwrite").summary["matched"] == 1
    assert "would replace" in report(outputs, "--write-bag", "--overwrite", status=2).stderr


def test_names_stay_text_in_the_csv(report, tmp_path):
    names = ["=1+1", "@SUM(A1)", "\t-2", 'a,"b"\nc', "é"]
    records = [estimate_record(k, names=[name], frame_id="+map") for k, name in enumerate(names)]
    rows = rows_of(report(bags.write_ros2(tmp_path / "run", records)))
    assert [row["variable"] for row in rows] == ["'=1+1", "'@SUM(A1)", "'\t-2", *names[3:]]
    assert {row["frame"] for row in rows} == {"'+map"}


def test_amcl_is_found_beside_odometry_that_has_no_covariance(report, shared_data):
    summary = report(shared_data("bags/nav2_turtlebot.mcap")).summary
    assert (summary["topics"], summary["estimates"]) == ({"estimate": "/amcl_pose"}, 135)
    assert summary["verdict"] == "unknown"


def test_a_real_ros_1_bag(report, shared_data):
    summary = report(shared_data("bags/test1.bag"), "--duration", 5).summary
    assert (summary["estimates"], summary["rejected"], summary["verdict"]) == (50, 0, "unknown")


def test_the_hint_for_frames_that_differ_leads_to_a_verdict(report, shared_data):
    arguments = shared_data("bags/tb3_sim_groundtruth"), "--duration", 4
    hint = "truth_frame_offset:=[0,0,0]"
    assert hint in report(*arguments).stdout
    summary = report(*arguments, "-p", hint).summary
    assert [finding["axis"] for finding in summary["axes"]] == ["x", "y", "yaw"]
    assert summary["position_rmse"] < 1e-3
