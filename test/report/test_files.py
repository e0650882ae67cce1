"""Estimates and truth from files and other bags."""

import bags
import numpy as np
import pytest
import trajectory_files as files
from scenes import SECOND

from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.geometry import SE3

pytestmark = pytest.mark.usefixtures("no_figures")
ESTIMATE, TRUTH = files.flight()
DISTANCES = np.linalg.norm(ESTIMATE.poses.position - TRUTH.poses.position, axis=1)
ELSEWHERE = SE3.from_numbers([40, -7, 3, 0.3, -0.2, 2])


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def far_clock(write):
    """Recorded years from its stamps, and at another pace."""
    return lambda path, track: write(path, track, recorded_from=5 * SECOND)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (files.ov_eval, files.tum),
        (files.rostopic_csv, files.euroc),
        (files.ov_eval, files.kitti),
        (files.ov_eval, far_clock(files.truth_bag)),
        (far_clock(files.estimate_bag), files.tum),
        (files.estimate_bag, far_clock(files.truth_bag)),
        (files.estimate_bag, files.kitti),
    ],
)
def test_every_mix_gives_the_result_of_one_bag(report, tmp_path, estimate, truth):
    whole = report(files.whole_bag(tmp_path / "whole", ESTIMATE, TRUTH)).summary
    summary = report(
        estimate(tmp_path / "a", ESTIMATE), "--truth", truth(tmp_path / "b", TRUTH)
    ).summary
    assert (summary["verdict"], summary["matched"], summary["warnings"]) == ("consistent", 120, [])
    for key in ("nees_per_dof", "position_rmse", "rotation_rmse"):
        assert summary[key] == pytest.approx(whole[key])


def test_the_user_overrides_the_convention_of_the_format(report, tmp_path):
    arguments = files.ov_eval(tmp_path / "a", ESTIMATE), "--truth", files.tum(tmp_path / "b", TRUTH)
    assert report(*arguments).summary["parameters"] == {"rotation_covariance": "body"}
    summary = report(*arguments, "-p", "rotation_covariance:=world").summary
    assert (summary["verdict"], summary["advice"][0]["value"]) == ("overconfident", "body")


@pytest.mark.parametrize("write", [files.tum, files.kitti])
def test_poses_without_a_covariance_get_errors_and_no_verdict(report, tmp_path, write):
    origin = ESTIMATE.poses[0].inverse()  # so that the first pose is level
    estimate, truth = ESTIMATE.seen_from(origin), TRUTH.seen_from(origin)
    done = report(write(tmp_path / "a", estimate), "--truth", write(tmp_path / "b", truth))
    found = [done.summary[f"position_{key}"] for key in ("rmse", "median", "max")]
    assert found == pytest.approx([rms(DISTANCES), np.median(DISTANCES), DISTANCES.max()])
    assert (done.summary["verdict"], done.summary["nees_per_dof"]) == ("unknown", None)
    assert all(word in done.stdout for word in ("median", "largest", "rotation", "over 1 s"))
    assert "nan" not in done.stdout.split("Report:")[0]


def test_bare_positions_have_no_error_of_rotation(report, tmp_path):
    rows = files.tum(tmp_path / "a", ESTIMATE).read_text().splitlines()[1:]
    (tmp_path / "a").write_text("\n".join(" ".join(row.split()[:4]) for row in rows))
    summary = report(tmp_path / "a", "--truth", files.tum(tmp_path / "b", TRUTH)).summary
    assert (summary["position_rmse"], summary["rotation_rmse"]) == (
        pytest.approx(rms(DISTANCES)),
        None,
    )


@pytest.mark.parametrize("kind", ["bag", "files", "bag and file"])
def test_start_and_duration_choose_a_stretch(report, tmp_path, kind):
    if kind == "bag":
        sources = [files.whole_bag(tmp_path / "a", ESTIMATE, TRUTH)]
    else:
        write = files.ov_eval if kind == "files" else files.estimate_bag
        sources = [write(tmp_path / "a", ESTIMATE), "--truth", files.tum(tmp_path / "b", TRUTH)]
    summary = report(*sources, "--start", 7, "--duration", 2).summary
    assert (summary["estimates"], summary["matched"]) == (21, 21)
    assert summary["position_rmse"] == pytest.approx(rms(DISTANCES[70:91]))
    assert "past the end" in report(*sources, "--start", 13, status=2).stderr


def test_truth_on_another_clock_is_named_and_can_be_shifted(report, tmp_path):
    truth = files.tum(tmp_path / "b", TRUTH.late(-1e9))
    arguments = files.ov_eval(tmp_path / "a", ESTIMATE), "--truth", truth
    assert "an offset of 1000000000.000 s" in report(*arguments).summary["reason"]
    summary = report(*arguments, "-p", "truth_time_offset:=1e9").summary
    assert (summary["verdict"], summary["matched"]) == ("consistent", 120)


def test_truth_is_paced_by_the_estimates_and_not_by_a_stray_stamp(report, tmp_path):
    estimate, truth = files.flight(3000, period=SECOND // 50)
    stamps = estimate.stamps.copy()
    stamps[9] += 1000 * SECOND
    bag = files.estimate_bag(tmp_path / "a", files.Track(stamps, estimate.poses), recorded_from=0)
    slow = files.tum(tmp_path / "b", truth[::50])
    assert report(bag, "--truth", slow).summary["matched"] == 2950
    dense = files.tum(tmp_path / "c", truth)
    assert report(bag, "--truth", dense, "-p", "truth_buffer_size:=2100").summary["matched"] == 2999


def test_each_lap_gets_its_own_truth(report, tmp_path):
    for name, track, write in (("a", ESTIMATE, files.ov_eval), ("b", TRUTH, files.tum)):
        laps = [track.seen_from(SE3.from_numbers([10 * lap, 0, 0])) for lap in range(3)]
        (tmp_path / name).write_text("".join(write(tmp_path / name, t).read_text() for t in laps))
    summary = report(tmp_path / "a", "--truth", tmp_path / "b").summary
    assert (summary["laps"], summary["matched"]) == (3, 360)
    assert summary["position_rmse"] == pytest.approx(rms(DISTANCES))


def test_sensors_start_from_truth_in_a_file(report, tmp_path):
    write_recording(recording := simulate(duration=4), tmp_path / "run")
    stamps, poses = zip(*((true.stamp, true.pose) for true in recording.truth), strict=True)
    truth = files.tum(tmp_path / "b", files.Track(np.array(stamps), SE3(np.array(poses))))
    own, other = (
        report(tmp_path / "run").summary,
        report(tmp_path / "run", "--truth", truth).summary,
    )
    assert other["position_rmse"] == pytest.approx(own["position_rmse"])


def test_a_topic_of_another_bag_is_found_or_asked_for(report, tmp_path):
    estimate = files.ov_eval(tmp_path / "a", ESTIMATE)
    both = [*files.records(TRUTH, "/left"), *files.records(TRUTH[:50], "/right")]
    other = bags.write_ros2(tmp_path / "other", both)
    assert f"--truth {other}:/left chooses" in report(estimate, "--truth", other, status=2).stderr
    assert report(estimate, "--truth", f"{other}:/right").summary["matched"] == 50
    assert "candidates: /left" in report(estimate, "--truth", f"{other}:/x", status=2).stderr
    assert "does not exist" in report(estimate, "--truth", "absent.txt", status=2).stderr
    assert "its own truth" in report(estimate, "--truth", estimate, status=2).stderr
    short = files.kitti(tmp_path / "short", TRUTH[:50])
    assert "there are 50 and 120" in report(estimate, "--truth", short, status=2).stderr


@pytest.mark.parametrize(
    ("kind", "frame", "scale"),
    [
        ("se3", ELSEWHERE, 1),
        ("yaw", SE3.from_numbers([40, -7, 3, 0, 0, 2]), 1),
        ("sim3", ELSEWHERE, 0.25),
    ],
)
def test_align_undoes_a_frame_and_says_so(report, tmp_path, kind, frame, scale):
    estimate = files.ov_eval(tmp_path / "a", ESTIMATE.seen_from(SE3.identity(), scale), scale)
    truth = files.truth_bag(tmp_path / "b", TRUTH.seen_from(frame))
    summary = report(estimate, "--truth", truth, "--align", kind).summary
    assert 0.95 * rms(DISTANCES) < summary["position_rmse"] <= rms(DISTANCES)
    assert summary["alignment"]["scale"] == pytest.approx(1 / scale, rel=0.01)
    assert summary["axes"][0]["factor"] == pytest.approx(1, abs=0.15)
    assert "frame" in summary["offsets"]["fitted"]
    assert "were fitted" in summary["reason"]


def test_align_joins_frames_that_tf_does_not(report, tmp_path):
    bag = files.whole_bag(tmp_path / "a", ESTIMATE, TRUTH.seen_from(ELSEWHERE), "mocap")
    assert report(bag).summary["matched"] == 0
    assert report(bag, "--align", "se3").summary["position_rmse"] <= rms(DISTANCES)
    assert report(bag, "--align", "yaw").summary["position_rmse"] > 3 * rms(DISTANCES)
    assert "needs truth" in report(bag, "--align", "se3", "--truth", "none", status=2).stderr


def test_a_straight_path_is_not_rolled(report, tmp_path):
    tracks = []
    for track in (ESTIMATE, TRUTH):
        position = track.poses.position - TRUTH.poses.position + np.outer(range(120), [0.1, 0.1, 0])
        tracks.append(files.Track(track.stamps, SE3.of(position, track.poses.rotation)))
    truth = files.tum(tmp_path / "b", tracks[1].seen_from(SE3.from_numbers([5, 5, 3])))
    done = report(files.tum(tmp_path / "a", tracks[0]), "--truth", truth, "--align", "se3")
    assert done.summary["rotation_rmse"] < 0.03
    assert "too straight" in done.stdout


@pytest.mark.parametrize(
    ("estimate", "truth", "figures"),
    [  # of evo 1.38, `evo_ape -a`
        (
            "freiburg1_xyz-rgbdslam.txt",
            "freiburg1_xyz-groundtruth.txt",
            (0.01347, 0.01118, 0.03476),
        ),
        ("V102.txt", "V102_groundtruth.csv", (0.09173, 0.07791, 0.25582)),
        ("KITTI_00_ORB.txt", "KITTI_00_gt.txt", (1.30345, 1.06563, 3.58795)),
    ],
)
def test_public_files_give_the_errors_of_evo(report, shared_data, estimate, truth, figures):
    estimate, truth = (shared_data(f"trajectories/{name}") for name in (estimate, truth))
    summary = report(estimate, "--truth", truth, "--align", "se3").summary
    found = [summary[f"position_{key}"] for key in ("rmse", "median", "max")]
    assert found == pytest.approx(figures, rel=0.02)
    assert "were fitted" in summary["reason"]


def test_openvins_on_mh01_is_overconfident(report, shared_data):
    estimate, truth = (shared_data(f"trajectories/MH01_ov_{name}.csv") for name in ("est", "gt"))
    report(
        estimate,
        "--truth",
        truth,
        "--align",
        "yaw",
        "--duration",
        40,
        "--fail-on",
        "overconfident",
        status=1,
    )
