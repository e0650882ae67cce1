import itertools
import json
import os
from collections import defaultdict

import bags
import command
import numpy as np
import pytest
from rclpy.serialization import serialize_message
from scenes import SECOND, approximately, one_pose

from constrained_cov_msgs.msg import Estimate
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.bags.typestore import serialize
from constrained_cov_ros.ros.conversion import filled, message_class
from constrained_cov_ros.ros.processes import stop_node


@pytest.mark.parametrize("content", ["sensors", "poses"])
def test_replay_and_report_give_the_same_numbers(tmp_path, content):
    bag = tmp_path / "run"
    if content == "sensors":
        write_recording(simulate(seed=3, duration=10), bag)
    else:
        bags.write_ros2(bag, bags.drive(101))
    live = command.summary_of("replay", bag, "--rate", 0, out=tmp_path / "live")
    offline = command.summary_of("report", bag, out=tmp_path / "offline")
    assert live["matched"] == 101
    del live["notes"]
    assert live == approximately({key: offline[key] for key in live})


def test_the_spare_bytes_that_rclpy_writes_are_accepted(tmp_path):
    # Whether there are any depends on alignment, which the name's length shifts.
    all_fields = [messages.estimate_fields(one_pose(1, names=["x" * k])) for k in range(1, 9)]
    recorded = [serialize_message(filled(Estimate(), fields)) for fields in all_fields]
    assert len(recorded[0]) > len(serialize(messages.ESTIMATE, all_fields[0])) + 3
    bags.write_ros2(tmp_path / "run", [("/e", messages.ESTIMATE, 1, data) for data in recorded])
    with open_bag(tmp_path / "run") as bag:
        read = [messages.read_estimate(bag.decode(t, d)) for t, _, d in bag.raw_messages(["/e"])]
    assert [estimate.names for estimate in read] == [fields["names"] for fields in all_fields]


def unruly_run(rng, whole_estimates):
    """Records of a few laps, in which some messages are damaged, late, repeated or misdated."""
    records, clock = [], itertools.count(bags.START, SECOND // 100)
    error = bags.SIGMA * rng.choice([1, 3])
    for lap in range(rng.integers(1, 4)):
        for number, (topic, kind, stamp, fields) in enumerate(bags.drive(60, error, seed=lap)):
            fault = rng.choice(
                ["", "damaged", "NaN", "late", "stray", "repeated"], p=[0.9, *[0.02] * 5]
            )
            fault = fault if 20 < number < 100 else ""
            stamp += {"late": -SECOND // 4, "stray": int(rng.choice([-2, 99])) * SECOND}.get(
                fault, 0
            )
            fields = {**fields, "header": messages.header_fields(stamp, "map")}
            pose = fields["pose"].get("pose", fields["pose"])
            if whole_estimates and kind == messages.ODOMETRY:
                yaw = 2 * np.arctan2(pose["orientation"]["z"], pose["orientation"]["w"])
                mean = pose["position"]["x"], pose["position"]["y"], yaw
                estimate = one_pose(0, mean, [bags.SIGMA**2] * 3, sequence=number // 2 + 1)
                kind, fields = (
                    messages.ESTIMATE,
                    {
                        **messages.estimate_fields(estimate),
                        "header": fields["header"],
                        "stamps": [stamp],
                    },
                )
                fields["mean"] = fields["mean"] * (np.nan if fault == "NaN" else 1)
            elif fault == "NaN":
                pose["position"]["x"] = np.nan
            data = serialize(kind, fields)
            data = data[: len(data) // 2] if fault == "damaged" else data
            records += [(topic, kind, next(clock), data) for _ in range(1 + (fault == "repeated"))]
    return records


def assert_same(live, offline, where):
    if hasattr(live, "get_fields_and_field_types"):
        for name in set(live.get_fields_and_field_types()) - {"solve_seconds"}:
            assert_same(getattr(live, name), getattr(offline, name), f"{where}.{name}")
    elif np.asarray(live).dtype.kind == "f":
        np.testing.assert_allclose(live, offline, rtol=1e-9, atol=1e-12, err_msg=where)
    else:
        assert np.array_equal(live, offline), f"{where}: {live} is not {offline}"


@pytest.mark.parametrize("seed", range(int(os.environ.get("FUZZ_SCALE", 1)) * 4))
def test_the_node_and_the_command_agree_on_unruly_bags(peer, tmp_path, seed):
    rng = np.random.default_rng(seed)
    records = unruly_run(rng, whole_estimates=seed % 2)
    bag = bags.write_ros2(tmp_path / "run", records)
    offline = command.summary_of("report", bag, "--write-bag", out=tmp_path / "offline")
    written = defaultdict(list)
    with open_bag(tmp_path / "offline/outputs") as outputs:
        for topic, _, data in outputs.raw_messages(outputs.types):
            written[topic.rpartition("/")[2]].append(outputs.decode(topic, data))

    lossless = {"queue_size": 1000, "truth_timeout": 600.0, "marker_rate": 0.0}
    node = peer.start_and_listen(report_directory=str(tmp_path / "live"), **lossless)
    peer.listen("calibrated_odometry", message_class(messages.ODOMETRY))
    outlets = {
        topic: peer.outlet(role, message_class(kind))
        for topic, kind, _, _ in records[:2]
        for role in ["ground_truth" if "truth" in topic else "estimate"]
    }
    peer.settle()
    for topic, _, _, data in records:
        outlets[topic].publish(data)
        peer.pause(rng.choice([0, 0.002, 0.06], p=[0.5, 0.48, 0.02]))
    peer.until(lambda: all(len(peer.heard[name]) >= len(written[name]) for name in written))
    assert stop_node(node) == 0

    for_odometry = set() if seed % 2 else {"calibrated_odometry"}
    assert set(written) == {"covariances", "pose", "consistency", *for_odometry}
    for name, expected in written.items():
        for number, pair in enumerate(zip(peer.heard[name], expected, strict=True)):
            assert_same(*pair, f"{name}[{number}]")
    live = json.loads((tmp_path / "live/summary.json").read_text())
    assert offline["rejected"] + len(offline["warnings"]) > 0
    for key in (
        "estimates",
        "dropped",
        "rejected",
        "matched",
        "laps",
        "verdict",
        "reason",
        "coverage",
    ):
        assert live[key] == offline[key], key
