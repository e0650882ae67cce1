"""Tables as other tools export them, and poses in bags that are no estimator's own messages."""

import bags
import numpy as np
import pytest
import trajectory_files as files
from scenes import SECOND, planar

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.trajectories.reader import read_trajectory

pytestmark = pytest.mark.usefixtures("no_figures")
PLANAR = np.array([[4.0, 1, 0.5], [1, 9, 0.25], [0.5, 0.25, 1]])
FULL = np.zeros((6, 6))
FULL[np.ix_([0, 1, 5], [0, 1, 5])] = PLANAR
UPPER = np.triu_indices(3)


@pytest.fixture
def read(tmp_path):
    def run(text, warn=pytest.fail, track=""):
        (path := tmp_path / "poses.csv").write_text(text)
        return read_trajectory(path, warn, track)

    return run


def cells(values, separator=","):
    return separator.join(map(str, np.ravel(values).tolist()))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        ("covariance", f'"({cells(FULL, ", ")})"'),
        ("pose.covariance", f'"{FULL.ravel()}"'),  # NumPy breaks its lines
        ("cov", f"[{cells(PLANAR)}]"),
        ("cov", f'"{PLANAR.tolist()}"'),
        ("cov", cells(FULL[np.triu_indices(6)], " ")),
        (",".join(f"sigma_{a}{b}" for a in "012" for b in "012"), cells(PLANAR)),
        ("P11,P12,P13,P22,P23,P33", cells(PLANAR[UPPER])),
        (",".join(f"cov_{k}" for k in range(9)), cells(PLANAR)),
        (",".join(f"covariance[{k}]" for k in range(36)), cells(FULL)),
        ("cov_xx,cov_xy,cov_xt,cov_yy,cov_yt,cov_tt", cells(PLANAR[UPPER])),
        ("c00,c01,c02,c11,c12,c22", cells(PLANAR[UPPER])),
        ("std_x,yStd,sigma_heading,cov_xy,cov_x_theta,cov_y_theta", "2,3,1,1,0.5,0.25"),
    ],
    ids=lambda text: text[:12],
)
def test_a_planar_covariance_in_many_spellings(read, names, values):
    found = read(f"t,x,y,theta,{names}\n" + f"1,2,3,0.5,{values}\n" * 2)
    assert found.poses(found.stamps).covariances[1] == pytest.approx(FULL)


def test_three_by_three_is_of_the_position_if_that_has_three_axes(read):
    found = read(f"t,x,y,z,yaw,cov\n1,2,3,4,0.5,[{cells(PLANAR)}]\n")
    assert found.poses(found.stamps).covariances[0, :3, :3] == pytest.approx(PLANAR)
    assert "covariance of x, y, z" in found.remarks[0]


def test_eph_is_shared_by_two_axes(read):
    found = read("t,x,y,z,eph,epv\n1,2,3,4,2,3\n")
    assert np.diag(found.poses(found.stamps).covariances[0])[:3].tolist() == [2, 2, 9]


@pytest.mark.parametrize(
    "column",
    [
        "heading_uncertainty",
        "sigma",
        "cov_17",
        "hAcc",
        "gps_sigma_y",
        "AccuracyMeters",
        "syaw",
        "cov_matrix",
    ],
)
def test_an_uncertainty_that_is_not_used_is_a_warning(read, column):
    text = f"t,x,y,yaw,sigma_x,{column},vel_x,sigma_vx,battery\n1,2,3,0,1,1,1,1,1\n"
    found = read(text, (warnings := []).append)
    assert len(warnings) == 1
    assert f"not used: column {column};" in warnings[0]
    assert "no variance of yaw" in found.remarks[0]
    assert found.remarks[1] == "Not used: columns vel_x, sigma_vx, battery."


@pytest.mark.parametrize(
    "text",
    [
        "time,x,y\n2023-11-14T22:13:20.25Z,1.5,2\n",
        "time,x,y\n2023-11-14 23:43:20.250+01:30,1.5,2\n",
        "datetime,x,y\n2023/11/14/22:13:20.250000,1.5,2\n",
        "time x y\n2023-11-14 22:13:20.25 1.5 2\n",
        "2023-11-14 22:13:20.25 1.5 2 0\n",
        "Date;Time;X;Y\n14.11.2023;22:13:20,25;1,5;2\n",
        'time,x,y\n11/14/2023 10:13:20.25 PM,"1,5",2\n',
        "t\tx\ty\n1700000000,25\t1,5\t2\n",
        "gps_week,gps_tow,x,y\n2288,252818.25,1.5,2\n",
        "gps_time,x,y\n1384035218.25,1.5,2\n",
        "solve_time,UnixTimeMillis,stamp,ekf_x,ekf_y\n3,4,1700000000250,1.5,2\n",
        "1700000000,250000000,map,1.5,2,0,0,0,0,1\n",
    ],
)
def test_times_and_decimal_marks(read, text):
    found = read(text)
    assert (found.stamps[0], *found.xyz_xyzw[0, :2]) == (1_700_000_000_250_000_000, 1.5, 2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t;x;y\n1;1.234;2,5\n", "both points (line 2) and commas (line 2)"),
        ("t;x;y\n1;1.234,5;2\n", "none for thousands"),
        ("t,x,y\n01/02/2024 10:00:00,1,2\n", "either way round"),
        ("t,x,y\n2024-02-31 10:00:00,1,2\n", "does not exist"),
        ('t,x,y,cov\n1,2,3,"1 0 0 1"\n2,2,3,"1 0 0"\n', "line 3: cov has 3 numbers, not 4"),
        ("t,a1_x,a1_y,a2_x,a2_y\n1,2,3,4,5\n", "several tracks: a1, a2; choose one, as in"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, cause):
    with pytest.raises(ConstrainedCovError) as error:
        read(text)
    assert cause in str(error.value)


def test_rostopics_export_of_a_fix_in_simulated_time(read):
    fields = ["header.stamp", "status.status", "latitude", "longitude", "altitude"]
    fields += [*(f"position_covariance{k}" for k in range(9)), "position_covariance_type"]
    rows = [f"7,{600 * SECOND + k},{k - 1},47,8,400,{cells(PLANAR)},{k // 2}\n" for k in range(3)]
    found = read(",field.".join(["%time", *fields]) + "\n" + "".join(rows))
    poses = found.poses(found.stamps)
    assert (found.geodetic, found.stamps[0], poses.faults[0]) == (
        True,
        600 * SECOND,
        "it has no fix",
    )
    assert not poses.covariances[1].any()
    assert poses.covariances[2, :3, :3] == pytest.approx(PLANAR)


@pytest.mark.parametrize("prefix", ["/robot_a/odom/pose/position/", "velodyne_", "ekf.pos."])
def test_any_prefix_may_own_a_pose(read, prefix):
    assert read(f"t,vel_x,vel_y,{prefix}x,{prefix}y\n1,2,3,4,5\n").xyz_xyzw[0, 0] == 4


def test_an_owner_may_stand_inside_a_name(read):
    found = read("t,est_x,est_y,sigma_est_x,sigma_y_est,var_vel_x,var_vel_y\n1,2,3,4,5,6,7\n")
    assert found.entries.tolist() == [[16, 25]]


def test_a_topic_that_is_named_after_its_covariance(read):
    names = ["header/seq", "position/x", "position/y", "orientation/yaw", "orientation/yaw_deg"]
    found = read(",/ekf_pose_with_covariance/".join(["__time", *names]) + "\n1,2,3,4,0,0\n")
    assert (found.is_oriented, found.xyz_xyzw[0, 0]) == (True, 3)


def test_a_table_with_its_own_truth(report, tmp_path):
    estimate, truth = files.flight()
    values = [np.arange(120) / 10, estimate.poses.position, truth.poses.position]
    header = "t,x_est,y_est,z_est,gt_x,gt_y,gt_z,sigma_x,sigma_y,sigma_z"
    rows = np.column_stack([*values, np.full((120, 3), 0.05)])
    np.savetxt(path := tmp_path / "run.csv", rows, delimiter=",", header=header, comments="")
    summary = report(path).summary
    assert summary["topics"] == {"estimate": "run.csv:est", "ground_truth": "run.csv:gt"}
    assert summary["nees_per_dof"] == pytest.approx(1, abs=0.15)
    assert report(path, "--truth", "none").summary["matched"] == 0


def test_plotjugglers_export_gives_what_its_bag_does(report, tmp_path):
    estimate, truth = files.flight()
    expected = report(files.whole_bag(tmp_path / "run", estimate, truth)).summary
    summary = report(files.plotjuggler(tmp_path / "run.csv", estimate, truth)).summary
    assert (summary["matched"], summary["warnings"]) == (120, [])
    assert summary["nees_per_dof"] == pytest.approx(expected["nees_per_dof"], rel=1e-3)


def test_autowares_ekf(report, shared_data):
    ekf, reference = (shared_data(f"autoware/{n}.csv") for n in ("result_trj_ekf", "reference"))
    summary = report(ekf, "--truth", reference, "-p", "truth_sigmas:=[0,0,0,0,0,0]").summary
    assert [axis["axis"] for axis in summary["axes"]] == ["x", "y", "yaw"]
    assert (summary["nees_per_dof"], summary["warnings"]) == (pytest.approx(2.66, rel=0.02), [])


def test_a_pose_without_a_covariance_is_an_estimate(report, tmp_path):
    estimate, truth = files.flight()
    both = [*files.records(truth, "/ground_truth"), *files.records(estimate, "/slam/pose")]
    summary = report(bags.write_ros2(tmp_path / "run", sorted(both, key=lambda r: r[2]))).summary
    assert (summary["verdict"], summary["matched"]) == ("unknown", 120)
    assert summary["position_rmse"] == pytest.approx(0.05 * 3**0.5, rel=0.1)


@pytest.mark.parametrize("truth_in_tf", [False, True])
def test_a_frame_of_tf_is_an_estimate(report, tmp_path, truth_in_tf):
    estimate, truth = files.flight()
    odom = SE3(planar(4, -2, 0.7)[None])
    records = [] if truth_in_tf else list(files.records(truth, "/ground_truth"))
    for k, stamp in enumerate(estimate.stamps.tolist()):
        poses = {
            ("map", "odom"): odom,
            ("odom", "base_link"): odom.inverse() @ estimate.poses[[k]],
            ("map", "marker"): truth.poses[[k]],
        }
        links = []
        for (parent, child), pose in poses.items():
            place, turn = messages.pose_fields(pose.xyz_xyzw[0]).values()
            link = {"child_frame_id": child, "transform": {"translation": place, "rotation": turn}}
            links.append({"header": messages.header_fields(stamp, parent), **link})
        records.append(("/tf", messages.TF, stamp, {"transforms": links}))
    bag = bags.write_ros2(tmp_path / "run", sorted(records, key=lambda record: record[2]))
    assert f"constrained-cov report {bag} --estimate base_link" in report(bag, status=2).stderr
    summary = report(
        bag, "--estimate", "base_link", *["--truth-frame", "marker"] * truth_in_tf
    ).summary
    distances = np.linalg.norm(estimate.poses.position - truth.poses.position, axis=1)
    assert summary["position_rmse"] == pytest.approx(np.sqrt(np.mean(distances**2)))


def test_truth_may_be_a_pose_2d(report, tmp_path):
    records = []
    for topic, kind, stamp, fields in bags.drive():
        if topic == "/ground_truth":
            angle = (stamp - bags.START) / SECOND / 3
            kind, fields = (
                messages.POSE_2D,
                {"x": np.cos(angle), "y": np.sin(angle), "theta": angle},
            )
        records.append((topic, kind, stamp, fields))
    expected = report(bags.write_ros2(tmp_path / "stamped", bags.drive())).summary
    bag = bags.write_ros2(tmp_path / "run", records)
    for options in ((), ("--truth", "/ground_truth")):
        assert report(bag, *options).summary["nees_per_dof"] == pytest.approx(
            expected["nees_per_dof"]
        )


def test_a_split_recording_of_a_later_rosbag2_without_its_metadata(report, tmp_path):
    bag = bags.write_split(tmp_path / "run", list(bags.drive()), "MCAP", parts=3)
    (bag / "metadata.yaml").unlink()
    for k, file in enumerate(sorted(bag.iterdir())):
        file.rename(bag / f"{k}_run_2026_03_0{k + 1}-10_15_0{k}.mcap")
    assert report(bag).summary["matched"] == 150
    next(bag.glob("1_*")).rename(bag / "0_run_2026_04_01-09_00_00.mcap")
    assert "is not a bag" in report(bag, status=2).stderr
