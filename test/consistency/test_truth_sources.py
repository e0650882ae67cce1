import numpy as np
import pytest
from scenes import SECOND, Scene, one_pose, plain_pose, planar

from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.geometry import SE3

QUARTER = np.pi / 2
TURNED_TRUTH = planar(0, -1, -QUARTER)  # 1 m along x, seen from a frame turned by a quarter


def narrow(seconds):
    return one_pose(seconds, variances=(1, 0.01, 1))


@pytest.mark.parametrize("given_by", ["setting", "tf", "inverse tf", "nothing"])
def test_truth_in_a_turned_frame(given_by):
    offset = (0.0, 0.0, QUARTER) if given_by == "setting" else ()
    scene = Scene(truth_frame_offset=offset)
    if given_by == "tf":
        scene.add_link(0, planar(yaw=QUARTER), "/map", "mocap", static=True)
    if given_by == "inverse tf":
        scene.add_link(0, planar(yaw=-QUARTER), "mocap", "map", static=True)
    scene.add_truth(SECOND, TURNED_TRUTH, "mocap")
    assessment = scene.assess(narrow(1))
    if given_by == "nothing":
        assert assessment.judgements[0].verdict == Verdict.UNKNOWN
        assert "frame 'map' but truth is in frame 'mocap'" in assessment.judgements[0].reason
    else:
        assert assessment.comparison.nees == pytest.approx([1])


def test_truth_from_tf_is_awaited_and_interpolated_along_the_chain():
    scene = Scene(truth_frame="true_base", truth_max_gap=2.0)
    assert "no transform from 'map' to truth_frame" in scene.judge(narrow(1)).reason
    scene.add_link(0, planar(yaw=QUARTER), "map", "mocap", static=True)
    scene.add_link(SECOND, planar(0, 0, -QUARTER), "mocap", "true_base", static=False)
    scene.solve(narrow(2))
    assert not list(scene.assessments())
    scene.add_link(3 * SECOND, planar(0, -2, -QUARTER), "mocap", "true_base", static=False)
    for seconds in (5, 7):  # the first stretch of slow truth takes four samples
        assert not list(scene.assessments())
        pose = planar(0, 1 - seconds, -QUARTER)
        scene.add_link(seconds * SECOND, pose, "mocap", "true_base", static=False)
    (assessment,) = scene.assessments()
    assert assessment.comparison.nees == pytest.approx([1])


def test_a_loop_in_tf_is_no_transform():
    scene = Scene()
    scene.add_link(0, planar(), "a", "b", static=True)
    scene.add_link(0, planar(), "b", "a", static=True)
    assert scene.pipeline.truth.transforms.chain("map", "a") is None


@pytest.mark.parametrize("by_tf", [False, True])
def test_time_and_marker_offsets(by_tf):
    marker = () if by_tf else (0.5, 0.0, 0.0)
    scene = Scene(truth_time_offset=100.0, truth_marker_offset=marker)
    scene.add_link(0, planar(0.5 if by_tf else 9), "base", "marker", static=True)
    scene.add_truth(SECOND, planar(1, 0.5, QUARTER), "map", "marker")
    estimate = plain_pose(101, planar(yaw=QUARTER), child_frame_id="base")
    np.testing.assert_allclose(scene.assess(estimate).comparison.errors, np.eye(1, 6), atol=1e-9)


def test_a_gap_in_truth_is_named():
    scene = Scene()
    for seconds in (1, 3):
        scene.add_truth(seconds * SECOND, planar())
    assert "longer than truth_max_gap" in scene.judge(one_pose(2)).reason


def figure_of_eight(seconds, spatial):
    wobble = 0.3 * spatial * np.sin([0.9 * seconds, 1.3 * seconds, 0.7 * seconds])
    position = [3 * np.sin(0.3 * seconds), 2 * np.sin(0.6 * seconds)]
    return SE3.from_numbers([*position, *wobble, 2 * np.sin(0.45 * seconds)])


@pytest.mark.parametrize("spatial", [False, True])
def test_offsets_are_fitted_and_said_to_be(spatial):
    frame = [5, -3, 1 * spatial, 0.4 * spatial, -0.2 * spatial, 2.8]
    marker, delay = [0.2, -0.1, 0.3 * spatial, 0, 0.1 * spatial, 0.5], 0.08
    scene = Scene(truth_fit=("time", "frame", "marker"))
    their_world = SE3.from_numbers(frame).inverse()
    for seconds in np.arange(0, 21, 0.05):
        pose = their_world @ figure_of_eight(seconds, spatial) @ SE3.from_numbers(marker)
        scene.add_truth(round((10 + seconds - delay) * SECOND), pose.xyz_xyzw, "mocap")
    rng, sigmas = np.random.default_rng(0), 0.01 * np.array([1, 1, *[spatial] * 3, 1])
    for seconds in np.arange(0.2, 20, 0.1):
        pose = figure_of_eight(seconds, spatial) @ SE3.from_numbers(sigmas * rng.normal(size=6))
        scene.assess(plain_pose(10 + seconds, pose.xyz_xyzw, sigmas**2))
    summary = scene.summary()
    assert summary["verdict"] == "consistent"
    assert "(frame, marker, time) were fitted" in summary["reason"]
    np.testing.assert_allclose(summary["offsets"]["frame"], frame, atol=0.01)
    np.testing.assert_allclose(summary["offsets"]["marker"], marker, atol=0.01)
    assert summary["offsets"]["time"] == pytest.approx(delay, abs=0.005)


def test_the_frame_of_a_batch_of_positions_is_fitted_at_once():
    track = SE3(np.array([figure_of_eight(seconds, False).xyz_xyzw for seconds in range(50)]))
    scene = Scene(truth_fit=("frame",))
    for seconds, pose in enumerate((SE3(planar(4, 1, 3.0)) @ track).xyz_xyzw):
        scene.add_truth(seconds * SECOND, pose, "mocap")
    stamps = np.arange(50) * SECOND
    scene.assess(Estimate(track.position[:, :2], np.eye(100), kinds=Kind.POINT2, stamps=stamps))
    assert scene.summary()["matched"] == 50
    assert scene.summary()["position_rmse"] < 1e-6
