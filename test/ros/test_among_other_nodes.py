"""Beside a robot's drivers, latched publishers and a person who reads the log."""

import subprocess
import sys

import command
import numpy as np
import pytest
import tf_messages
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import plain, transform
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from scenes import one_pose, planar
from sensor_msgs.msg import Imu

from constrained_cov_ros.cli.commands import NODES

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def test_a_replay_stays_off_the_topics_of_a_running_robot(peer, tmp_path):
    heard = peer.heard["robot"]
    peer.node.create_publisher(Imu, "/imu", 10)
    peer.node.create_subscription(Imu, "/imu", heard.append, 10)
    peer.node.create_subscription(Odometry, "/odom", heard.append, 10)
    done = command.run("replay", "--rate", 0, "--duration", 5, "--out", tmp_path)
    peer.pause(0.3)
    assert done.returncode == 0
    assert "Other nodes publish the same topics" in done.stderr
    assert "10 estimates" in done.stdout
    assert not heard


def test_the_player_refuses_to_share_a_topic_with_a_driver(peer, capfd):
    peer.node.create_publisher(Odometry, "odom", 10)
    peer.node.create_subscription(Odometry, "odom", peer.heard["robot"].append, 10)
    peer.start()
    peer.start("range_slam_node")
    player = peer.start("player_node", bag="simulated")
    peer.until(lambda: player.poll() is not None)
    assert player.returncode == 2
    assert f"another node publishes /{peer.namespace}/odom" in capfd.readouterr().err
    assert not peer.heard["robot"]


def test_latched_transforms_arrive_beside_a_volatile_publisher(peer, request, monkeypatch):
    kind = tf_messages.provide(request.config.cache.mkdir("tf2_msgs"), monkeypatch)
    peer.node.create_publisher(kind, "/tf_static", 10)
    static = peer.node.create_publisher(kind, "/tf_static", LATCHED)
    static.publish(kind(transforms=[transform(0, "map", "mocap", planar(1))]))
    peer.start_and_listen()
    peer.send_truth(5, planar(), "mocap")
    peer.settle()
    peer.send(one_pose(5, variances=(1, 1, 1)))
    assert list(peer.next("consistency").nees) == pytest.approx([1])


def test_the_latched_pose_of_a_parked_robot_is_served_and_its_silence_is_no_fault(peer):
    outlet = peer.node.create_publisher(PoseWithCovarianceStamped, "estimate", LATCHED)
    outlet.publish(plain(PoseWithCovarianceStamped, 1, planar(), np.eye(6)))
    peer.start(stale_timeout=1.0)
    peer.diagnostic("unknown")
    peer.pause(1.5)
    peer.settle()
    status = peer.heard["diagnostics"][-1]
    assert status.level == DiagnosticStatus.OK
    assert {value.key: value.value for value in status.values}["served"] == "1"


def test_the_log_has_the_start_the_first_estimate_and_each_new_verdict(peer, capfd):
    peer.start_and_listen()
    for seconds in (1, 2, 3):
        peer.send(one_pose(seconds, cost=900.0, residual_count=103, frame_id="map\x1b[2J"))
        peer.next("consistency")
    lines = capfd.readouterr().err.splitlines()
    expected = ["waiting for /", r"serving estimates in 'map\x1b[2J'", "now overconfident: "]
    assert len(lines) == len(expected)
    assert all(part in line for part, line in zip(expected, lines, strict=True))


@pytest.mark.parametrize(
    ("node", "parameter"),
    [
        ("covariance_node", "sigma_tolerance"),
        ("koopman_slam_node", "model"),
        ("player_node", "loop"),
        ("pushing_node", "noise_scale"),
        ("range_slam_node", "wheel_axis"),
    ],
)
def test_a_node_gives_help(node, parameter):
    arguments = [sys.executable, "-m", f"constrained_cov_ros.{NODES[node]}", "--help"]
    shown = subprocess.run(arguments, capture_output=True, text=True, timeout=60, check=True)
    assert f"\n  {parameter} (" in shown.stdout
