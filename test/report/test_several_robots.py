"""A bag with the TF of more than one robot."""

import bags
import pytest
from scenes import planar

from constrained_cov_ros.io import messages

pytestmark = pytest.mark.usefixtures("no_figures")


def link(header, child, pose):
    transform = {"translation": pose["position"], "rotation": pose["orientation"]}
    return {"transforms": [{"header": header, "child_frame_id": child, "transform": transform}]}


def two_robots(path, estimate, own, other, other_child="true_base"):
    records = []
    for topic, kind, stamp, fields in bags.drive(60, topic=estimate):
        if topic == estimate:
            records.append((topic, kind, stamp, fields))
            continue
        elsewhere = messages.pose_fields(planar(5, 5))
        records.append((other, messages.TF, stamp, link(fields["header"], other_child, elsewhere)))
        records.append(
            (own, messages.TF, stamp, link(fields["header"], "true_base", fields["pose"]))
        )
    return bags.write_ros2(path, records)


@pytest.mark.parametrize(
    "topics",
    [
        ("/odom", "/tf", "/robot2/tf"),
        ("/robot1/odom", "/robot1/tf", "/robot2/tf"),
        ("/robot1/ekf/odom", "/robot1/tf", "/tf"),
        ("/robot10/odom", "/tf", "/robot1/tf"),
    ],
)
def test_only_the_estimates_own_tree_counts(report, tmp_path, topics):
    done = report(two_robots(tmp_path / "run", *topics), "--truth-frame", "true_base")
    assert (done.summary["verdict"], done.summary["warnings"]) == ("consistent", [])
    assert f"another robot: {topics[2]}" in done.stdout


def test_a_tree_with_other_frames_adds_to_it(report, tmp_path):
    bag = two_robots(tmp_path / "run", "/odom", "/mocap/tf", "/tf", other_child="odom")
    assert report(bag, "--truth-frame", "true_base").summary["verdict"] == "consistent"


def test_an_unclear_tree_is_asked_for(report, tmp_path):
    arguments = (
        two_robots(tmp_path / "run", "/odom", "/a/tf", "/b/tf"),
        "--truth-frame",
        "true_base",
    )
    assert "/a/tf, /b/tf; say which" in report(*arguments, status=2).stderr
    assert report(*arguments, "--tf", "a/tf").summary["verdict"] == "consistent"
    assert "candidates: /a/tf, /b/tf" in report(*arguments, "--tf", "/tf", status=2).stderr
