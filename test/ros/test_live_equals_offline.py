import bags
import command
import pytest
from rclpy.serialization import serialize_message
from scenes import one_pose

from constrained_cov_msgs.msg import Estimate
from constrained_cov_ros.applications.range_slam.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.bags.typestore import serialize
from constrained_cov_ros.ros.conversion import filled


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
    assert live == {key: offline[key] for key in live}


def test_the_spare_bytes_that_rclpy_writes_are_accepted(tmp_path):
    # Whether there are any depends on alignment, which the name's length shifts.
    all_fields = [messages.estimate_fields(one_pose(1, names=["x" * k])) for k in range(1, 9)]
    recorded = [serialize_message(filled(Estimate(), fields)) for fields in all_fields]
    assert len(recorded[0]) > len(serialize(messages.ESTIMATE, all_fields[0])) + 3
    bags.write_ros2(tmp_path / "run", [("/e", messages.ESTIMATE, 1, data) for data in recorded])
    with open_bag(tmp_path / "run") as bag:
        read = [messages.read_estimate(bag.decode(t, d)) for t, _, d in bag.raw_messages(["/e"])]
    assert [estimate.names for estimate in read] == [fields["names"] for fields in all_fields]
