"""Graph files as SLAM systems write them: with priors, stray vertices and the user's locale."""

import numpy as np
import pytest
from graphs import TRIANGLE, line, random_graph, solved, upper
from oracle import assert_close
from scipy.spatial.transform import Rotation

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.io.graphs.text_file import read_graph

STEP = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
SENSOR = "PARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"


def test_decimal_commas_are_read(tmp_path):
    text = random_graph(3)[0]
    expected = solved(tmp_path, text).poses.covariances
    assert np.array_equal(solved(tmp_path, text.replace(".", ",")).poses.covariances, expected)
    assert_close(solved(tmp_path, STEP.replace("1 1", "1 1,250")).poses.means[1], [1.25, 0, 0])


@pytest.mark.parametrize(
    ("fix", "fixed"), [("FIX 1\nFIX 2", [1]), ("FIX 2 1", [1]), ("FIX 2", [0])]
)
def test_a_skipped_vertex_takes_its_fix_with_it(tmp_path, fix, fixed):
    text = f"{STEP}VERTEX_PLANE 2 0 0 1 0\n{fix}\nEDGE_SE3_PLANE 1 2 0 0 1 0\n"
    poses = solved(tmp_path, text, skip_unknown=True).poses
    assert poses.ids[poses.fixed].tolist() == fixed
    with pytest.raises(ConstrainedCovError, match="names 9, which is not in the graph"):
        solved(tmp_path, text + "FIX 9", skip_unknown=True)


@pytest.mark.parametrize("fix", ["FIX 0", "", "FIX -4"])
def test_vertices_with_no_edge_are_named_and_left_out(tmp_path, fix):
    path = tmp_path / "strays.g2o"
    strays = "VERTEX_SE2 -4 0 0 0\nVERTEX_SE2 9 0 0 0\nVERTEX_XY 3 1 1\n"
    path.write_text(strays + TRIANGLE.replace("FIX 0", fix))
    graph, clean = read_graph(path), solved(tmp_path, TRIANGLE)
    assert graph.notes == ("left out, for having no edge: poses -4, 9 and landmark 3",)
    assert_close(solve_graph(graph).poses.covariances, clean.poses.covariances)
    assert_close(solve_graph(graph).landmarks.covariances, clean.landmarks.covariances)


def test_kimeras_dump_is_served(shared_data):
    graph = read_graph(shared_data("g2o/kimera_ordered.g2o"))
    assert "no edge" in graph.notes[0]
    assert np.isfinite(solve_graph(graph).poses.covariances).all()
    assert len(graph.poses) == 137


def test_priors_take_the_place_of_a_fixed_pose(tmp_path):
    priors = "EDGE_PRIOR_SE2 0 5 0 0 1 0 0 1 0 1\nEDGE_PRIOR_SE2 1 6.3 0 0 1 0 0 1 0 1\n"
    poses = solved(tmp_path, STEP + priors).poses
    assert not poses.fixed.any()
    assert_close(poses.means[:, 0], [5.1, 6.2])
    assert_close(poses.covariances[:, 0, 0], [2 / 3, 2 / 3])
    held = solved(tmp_path, f"{STEP}{priors}VERTEX_SE2 0 5 0 0\nFIX 0").poses
    assert_close(held.covariances[:, 0, 0], [0, 1 / 2])


def test_each_part_may_be_held_by_a_prior(tmp_path):
    text = STEP + STEP.replace("0 1", "2 3", 1)
    text += "EDGE_PRIOR_SE2 1 0 0 3 1 0 0 1 0 1\nEDGE_PRIOR_SE2 2 7 7 0 1 0 0 1 0 1\n"
    assert_close(solved(tmp_path, text).poses.means[:, 0], [-np.cos(3), 0, 7, 8])


def test_a_prior_is_of_the_sensor_that_it_names(tmp_path):
    """The sensor is 2 m ahead and turned left, so its heading's noise moves the body sideways."""
    turn = Rotation.from_euler("z", np.pi / 2).as_quat()
    text = line("PARAMS_SE3OFFSET", [4], [2, 0, 0], turn)
    information = upper(np.diag([1 / 2, 1 / 3, 1, 1e12, 1e12, 1 / 0.01]))
    text += line("EDGE_SE3_PRIOR", [1, 4], [7, 0, 0], turn, information)
    poses = solved(tmp_path, text, noise="angles").poses
    assert_close(poses.means[0], [5, 0, 0, 0, 0, 0, 1])
    assert_close(poses.covariances[0].diagonal()[[0, 1, 5]], [3, 2 + 4 * 0.01, 0.01])
    assert_close(poses.covariances[0, 1, 5], -2 * 0.01)
    assert_close(solved(tmp_path, text).poses.covariances[0, 5, 5], 0.04)


def test_position_priors_leave_only_what_they_cannot_fix_to_be_held(tmp_path):
    one = solved(tmp_path, STEP + "EDGE_PRIOR_SE2_XY 1 8 9 4 0 4\n").poses
    assert_close(one.covariances[0], np.diag([1.25, 1.25, 0]))
    two = solved(tmp_path, STEP + "EDGE_PRIOR_SE2_XY 0 0 0 4 0 4\nEDGE_PRIOR_SE2_XY 1 0 1 4 0 4\n")
    assert_close(two.poses.means[0], [0, 0, np.pi / 2], 1e-4)
    assert_close(two.poses.covariances[0, 2, 2], 1.5, 1e-4)


@pytest.mark.parametrize("head", ["EDGE_SE3_XYZ_PRIOR {} 0", "EDGE_POINTXYZ_PRIOR {}"])
def test_two_positions_in_space_leave_the_turn_about_their_line(tmp_path, head):
    text = SENSOR + line("EDGE_SE3:QUAT", [0, 1], [2, 0, 0, 0, 0, 0, 1], upper(np.eye(6)))
    text += "".join(f"{head.format(i)} {2 * i} 0 0 1 0 0 1 0 1\n" for i in (0, 1))
    assert_close(solved(tmp_path, text).poses.covariances[0].diagonal()[3:], [0, 0.75, 0.75])


def test_a_prior_on_a_landmark(tmp_path):
    text = STEP + "EDGE_SE2_XY 0 1 2 0 1 0 1\nEDGE_PRIOR_XY 1 3 0 1 0 1\nFIX 0"
    landmarks = solved(tmp_path, text).landmarks
    assert_close(landmarks.means[0], [2.5, 0])
    assert_close(landmarks.covariances[0], np.eye(2) / 2)
