"""What each line of a graph file means, and what a bad one is told."""

import contextlib

import numpy as np
import pytest
from graphs import TRIANGLE, line, random_graph, solved, upper
from oracle import assert_close
from scipy.spatial.transform import Rotation

from constrained_cov_ros import ConstrainedCovError

INFORMATION = np.array([[40.0, 3, 2], [3, 50, 1], [2, 1, 90]])
EDGE = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
UNIT_6 = upper(np.eye(6))


@pytest.mark.parametrize(
    ("tag", "numbers", "noise"),
    [
        ("EDGE_SE2", [40, 3, 2, 50, 1, 90], None),
        ("EDGE2", [40, 3, 50, 90, 2, 1], None),
        ("EDGE", [40, 3, 50, 90, 2, 1], None),
        ("EDGE_SE2", [40, 3, 50, 90, 2, 1], "toro"),
        ("EDGE2", [40, 3, 2, 50, 1, 90], "information"),
        ("ODOMETRY", upper(np.linalg.inv(INFORMATION)), "covariance"),
        ("ODOMETRY", upper(np.linalg.cholesky(INFORMATION).T), "sqrt-information"),
    ],
)
def test_every_form_of_planar_noise(tmp_path, tag, numbers, noise):
    poses = solved(tmp_path, line(tag, [0, 1], [1, 2, 0], numbers), noise=noise).poses
    assert_close(poses.means, [[0, 0, 0], [1, 2, 0]])
    assert_close(poses.covariances, [np.zeros((3, 3)), np.linalg.inv(INFORMATION)])


def test_g2o_information_is_over_half_angles_and_toro_over_whole_ones(tmp_path):
    information = upper(np.diag([1, 2, 4, 100, 200, 400]))
    g2o = solved(tmp_path, line("EDGE_SE3:QUAT", [0, 1], [1, 0, 0, 0, 0, 0, -1], information))
    toro = solved(tmp_path, line("EDGE3", [0, 1], [1, 0, 0, 0, 0, 0], information))
    assert_close(g2o.poses.covariances[1], np.diag([1, 0.5, 0.25, 0.04, 0.02, 0.01]))
    assert_close(toro.poses.covariances[1], np.diag([1, 0.5, 0.25, 0.01, 0.005, 0.0025]))


def test_toro_angles_are_roll_pitch_yaw_about_fixed_axes(tmp_path):
    mean = solved(tmp_path, line("EDGE3", [0, 1], [0, 0, 0, 0.1, 0.2, 0.3], UNIT_6)).poses.means[1]
    roll, pitch, yaw = Rotation.from_rotvec(np.diag([0.1, 0.2, 0.3]))
    assert_close(mean[3:], (yaw * pitch * roll).as_quat())


def test_a_sighting_is_in_its_sensors_frame(tmp_path):
    text = line("PARAMS_SE3OFFSET", [3], [1, 0, 0, 0, 0, 0.5**0.5, 0.5**0.5])
    text += "EDGE_SE3_TRACKXYZ 0 5 3 2 0 0 1 0 0 4 0 10\n"
    landmarks = solved(tmp_path, text).landmarks
    assert_close(landmarks.means, [[1, 2, 0]])
    assert_close(landmarks.covariances[0], np.diag([0.25, 1, 0.1]))


def test_bearing_and_range(tmp_path):
    landmarks = solved(tmp_path, line("BR", [0, 0], [np.pi / 2, 10, 0.01, 0.5])).landmarks
    assert_close(landmarks.means, [[0, 10]])
    assert_close(landmarks.covariances[0], np.diag([0.01, 0.25]))


def test_the_lowest_id_is_fixed_unless_fix_lines_say_otherwise(tmp_path):
    big = 2**63 - 1
    text = f"VERTEX_SE2 {big} 5 5 0\nVERTEX_SE2 3 0 0 0\nEDGE_SE2 3 {big} 1 0 0 1 0 0 1 0 1\n"
    poses = solved(tmp_path, text).poses
    assert poses.ids.tolist() == [3, big]
    assert_close(poses.means, [[0, 0, 0], [1, 0, 0]])
    poses = solved(tmp_path, f"FIX {big}\n" + text).poses
    assert_close(poses.means, [[4, 5, 0], [5, 5, 0]])
    assert poses.covariances.any(axis=(1, 2)).tolist() == [True, False]
    assert not solved(tmp_path, text + f"FIX 3 {big}").poses.covariances.any()


def test_parts_that_each_have_a_fixed_pose_are_solved(tmp_path):
    text = EDGE + EDGE.replace("0 1", "2 3", 1) + "VERTEX_SE2 0 0 0 0\nVERTEX_SE2 2 7 7 0\nFIX 0 2"
    assert_close(solved(tmp_path, text).poses.means[:, 0], [0, 1, 7, 8])


def test_an_edge_may_leave_an_axis_unmeasured(tmp_path):
    result = solved(tmp_path, EDGE + "EDGE_SE2 0 1 1 0 3 1 0 0 1 0 0\n")
    assert_close(result.poses.means[1], [1, 0, 0])
    assert_close(result.poses.covariances[1], np.diag([0.5, 0.5, 1]))
    assert result.redundancy == 2


ORDINARY = {
    "crlf": TRIANGLE.replace("\n", "\r\n"),
    "byte-order mark": TRIANGLE.encode("utf-8-sig"),
    "utf-16": TRIANGLE.encode("utf-16"),
    "tabs": TRIANGLE.replace(" ", "\t"),
    "blank lines": "\n" + TRIANGLE.replace("\n", " \n\n  "),
    "comments": ("# café\n% 1 2 3\n" + TRIANGLE.replace("\n", " # 4\n")).encode("latin-1"),
    "title": "Intel lab, run 3\n" + TRIANGLE,
    "title that starts with a tag": "Edge list of run 3\n" + TRIANGLE,
    "lower case": TRIANGLE.lower(),
    "reversed": "\n".join(TRIANGLE.splitlines()[::-1]),
    "repeated vertex": "VERTEX_SE2 0 1 2 0.5\n" + TRIANGLE,
    "hints and scans": TRIANGLE + "EQUIV 1 2\nROBOTLASER1 0 -1.5 3.1 host\n",
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_files_give_the_clean_result(tmp_path, name):
    clean, other = solved(tmp_path, TRIANGLE).poses, solved(tmp_path, ORDINARY[name]).poses
    assert_close(other.means, clean.means)
    assert_close(other.covariances, clean.covariances)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1", "has 9 fields, but needs 11"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1 1", "has 12 fields"),
        ("EDGE_SE2 1 2 1 0 0", "has 5 fields"),
        ("EDGE_SE2 1 2 1 x 0 1 0 0 1 0 1", "'x', which is not a finite number"),
        ("EDGE_SE2 1 2 1 nan 0 1 0 0 1 0 1", "'nan'"),
        ("EDGE_SE2 1 2 1e200 0 0 1 0 0 1 0 1", "beyond"),
        ("EDGE_SE2 1 2 1.5 0 0 1,000 0 0 1 0 1", "decimals with a point"),
        ("EDGE_SE2 1 2.5 1 0 0 1 0 0 1 0 1", "id '2.5'"),
        (f"EDGE_SE2 1 {2**63} 1 0 0 1 0 0 1 0 1", "64-bit"),
        ("EDGE_SE2 1 1 1 0 0 1 0 0 1 0 1", "itself"),
        ("EDGE_SE2 1 2 1 0 0 1 0 0 -1 0 1", "not positive semidefinite$"),
        ("EDGE_SE2 1 2 1 0 0 1 0 1 1 0 0", "--noise toro"),
        ("EDGE2 1 2 1 0 0 1 0 0 1 0 1", "TORO's order.*--noise information"),
        ("LANDMARK 1 2 1 0 1 0 1", "--noise covariance"),
        ("BR 1 2 0 1 0 1", "sigma"),
        ("BR 1 2 0 0 1 1", "range"),
        ("EDGE_S2 1 2 1 0 0 1 0 0 1 0 1", "nearest is EDGE_SE2"),
        ("EDGE_BEARING_SE2_XY 1 4 0 1", "--skip-unknown"),
        ("VERTEX_SE3:QUAT 2 0 0 0 0 0 0 1", "3D, but VERTEX_SE2 on line 1 is 2D"),
        ("VERTEX_SE2 0 1 1 1", "repeats an id"),
        ("FIX 9", "names 9, which is not in the graph"),
        ("FIX 0 1", "names 1, which has no vertex line"),
        ("FIX", "has 0 fields"),
    ],
)
def test_a_malformed_line_gets_its_number_and_cause(tmp_path, bad, cause):
    with pytest.raises(ConstrainedCovError, match=rf"graph\.g2o: line 4: .*{cause}"):
        solved(tmp_path, f"VERTEX_SE2 0 0 0 0\n\n{EDGE}{bad}\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no g2o or TORO vertices or edges"),
        ("VERTEX_SE2 0 0 0 0", "no edges"),
        ("EDG_SE2 0 1 1 0 0 1 0 0 1 0 1\n" + EDGE, "line 1: 'EDG_SE2'"),
        ("EDG_SE2 0 1 1,5 0 0 1 0 0 1 0 1\n" + EDGE, "line 1: 'EDG_SE2'"),
        (line("EDGE_SE3:QUAT", [0, 1], np.zeros(7), UNIT_6), "line 1: .*quaternion"),
        ("EDGE_SE3_TRACKXYZ 0 5 3 2 0 0 1 0 0 4 0 10", "line 1: .*PARAMS_SE3OFFSET"),
        (
            EDGE + "EDGE_SE2 1 2 1 0 0 1 0 0 1 0 1\nEDGE_SE2_XY 8 3 1 1 1 0 1",
            r"2 parts: \(1\) poses 0 to 2; \(2\) pose 8 and landmark 3\.",
        ),
        (EDGE + "EDGE_SE2_XY 1 3 1 1 1 0 1\nEDGE_SE2_XY 8 3 1 1 1 0 1", "not determine pose 8$"),
    ],
)
def test_a_graph_without_covariances_is_refused_by_name(tmp_path, text, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        solved(tmp_path, text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dimension", [2, 3])
def test_damaged_files_are_solved_or_refused(tmp_path, dimension):
    rng = np.random.default_rng(dimension)
    words = random_graph(dimension, count=3)[0].replace("\n", " \n ").split(" ")
    junk = ["", "0", "-1", "7", "1e29", "-1e29", "1e-300", "\n", "\nFIX 1\n", "#", "é", "1e9"]
    survivors = 0
    for _ in range(150):
        damaged = list(words)
        for at in rng.integers(len(words), size=2):
            damaged[at] = rng.choice(junk)
        with contextlib.suppress(ConstrainedCovError):
            assert np.isfinite(solved(tmp_path, " ".join(damaged)).poses.covariances).all()
            survivors += 1
    assert 0 < survivors < 150
