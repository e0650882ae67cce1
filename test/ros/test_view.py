"""What is drawn, and where."""

from dataclasses import replace

import numpy as np
import pytest
from drawings import drawn_both_ways, points_of
from scenes import Scene, one_pose
from simulated_runs import Recording

from constrained_cov_ros.ros.view.caption import Caption, Level
from constrained_cov_ros.ros.view.dashboard import FRAME, caption_markers


def drawn(estimate, caption=None, **monitor):
    return drawn_both_ways([Scene(**monitor).assess(estimate)], caption, **monitor)


@pytest.mark.parametrize("yaw", [0, 1, np.pi, -2])
def test_the_wedge_points_along_the_heading_and_spans_its_bound(yaw):
    for drawing, prefix in zip(
        drawn(one_pose(1, (0, 0, yaw), (1, 1, 0.01))), ("", "map: "), strict=True
    ):
        wedge = points_of(drawing, f"{prefix}heading") @ [1, 1j]
        turns = np.angle(wedge[np.abs(wedge) > 1e-9] * np.exp(-1j * yaw))
        assert (turns.min(), turns.max()) == pytest.approx((-0.2576, 0.2576), rel=1e-3)


def test_the_ellipse_and_the_bound_are_the_calibrated_ones():
    fitted = {"sigma_scales": (2.0,) * 6, "bound_scales": (1.5, 1.0, 1.0)}
    drawing, _ = drawn(one_pose(1, variances=(0.01, 0.01, 0.01)), **fitted)
    assert np.hypot(*points_of(drawing, "poses").T) == pytest.approx(3 * 0.2)
    assert np.hypot(*points_of(drawing, "bound").T) == pytest.approx(1.5 * 3.035 * 0.2, rel=1e-3)


@pytest.mark.parametrize("sigma", [1e-3, 245])
def test_the_view_follows_the_robot_in_any_frame_and_at_any_scale(sigma):
    far = one_pose(1, (5e5, 4e6, 0), (sigma**2, sigma**2, 1), frame_id="odom")
    drawing, view = drawn(far)
    assert {marker.header.frame_id for marker in drawing} == {"odom"}
    assert {marker.header.frame_id for marker in view} == {FRAME}
    radii = np.hypot(*points_of(view, "map: bound").T)
    assert 1 < radii.min() == pytest.approx(radii.max(), rel=1e-4)
    assert radii.max() < 8
    assert 2 < np.ptp(points_of(view, "close-up: bound")[:, 0]) < 7.6


def test_the_trail_is_red_where_the_error_was_large_and_a_burst_is_not_thinned_away():
    errors = np.full((400, 3), 0.5)
    errors[203] = 20
    run = Recording.of(errors, rate=50, truth_rate=50)
    run.played(batch=70)
    drawing, _ = drawn_both_ways(run.assessments)
    green, red = (marker for marker in drawing if marker.ns == "trail" and marker.points)
    assert (green.color.g > green.color.r, red.color.r > red.color.g) == (True, True)
    assert (len(green.points), len(red.points)) == (2 * 30, 2)
    assert red.points[1].x == pytest.approx(run.estimates.xyz_xyzw[203, 0])
    assert len(points_of(drawing, "true path")) == 2 * 31


def test_the_words_have_narrow_spaces_and_only_truth_earns_green():
    unproven = Caption(Level.OK, "unknown: there is no truth " * 30, "the bound is 1 m")
    status = drawn(one_pose(1), unproven)[0][-1]
    assert max(map(len, status.text.split("\n"))) <= 46
    assert status.text.endswith("The bound is 1 m.")
    for marker in (status, *caption_markers(unproven).markers):
        assert 0 < marker.scale.x < marker.scale.z / 2
    assert status.color.b > status.color.g
    proven = drawn(one_pose(1), replace(unproven, is_proven=True))[0][-1]
    assert proven.color.g > proven.color.b
