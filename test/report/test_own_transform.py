"""Truth that reaches the estimate's frame through the estimator's own link from map to odom."""

import bags
import numpy as np
import pytest
import trajectory_files as files

from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io import messages

pytestmark = pytest.mark.usefixtures("no_figures")
ESTIMATE, TRUTH = files.flight(60)


def link(parent, child, poses):
    for stamp, values in zip(TRUTH.stamps.tolist(), poses.xyz_xyzw, strict=True):
        pose = messages.pose_fields(values)
        stamped = {
            "header": messages.header_fields(stamp, parent),
            "child_frame_id": child,
            "transform": {"translation": pose["position"], "rotation": pose["orientation"]},
        }
        yield "/tf", messages.TF, stamp, {"transforms": [stamped]}


def localiser(path, drift):
    correction = SE3.from_planar(np.outer(1 + drift * np.arange(60), [1, 0, 0.1]))
    odometry = TRUTH.seen_from(correction.inverse())
    records = [
        *link("map", "wheels", correction),
        *link("wheels", "base_link", odometry.poses),
        *files.records(odometry, "/odom", "wheels"),
        *files.records(ESTIMATE, "/filtered"),
    ]
    return bags.write_ros2(path, sorted(records, key=lambda record: record[2]))


@pytest.mark.parametrize(
    ("truth", "matched"), [(("--truth", "/odom"), 0), (("--truth-frame", "base_link"), 60)]
)
def test_it_is_not_offered_and_cannot_acquit(report, tmp_path, truth, matched):
    bag = localiser(tmp_path / "run", drift=0.01)
    assert "/odom" not in report(bag).stdout
    done = report(bag, *truth)
    assert (done.summary["verdict"], done.summary["matched"]) == ("unknown", matched)
    assert "estimator's own moving transform" in done.stderr


def test_a_link_that_never_changes_is_no_ones_estimate(report, tmp_path):
    bag = localiser(tmp_path / "run", drift=0)
    assert "pass it as --truth: /odom" in report(bag).stdout
    assert report(bag, "--truth", "/odom").summary["verdict"] == "consistent"


def test_amcl_is_not_offered_its_own_odometry(report, shared_data):
    assert "--truth" not in report(shared_data("bags/nav2_turtlebot.mcap")).stdout
