"""The node at 50 Hz on a 1,000-pose window, beside a bare rclpy echo of the same message."""

import multiprocessing
import os
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from benchmarks.problems import no_slip_chain
from benchmarks.table import Table, medians, seconds
from constrained_cov_msgs.msg import Consistency, Covariances
from constrained_cov_msgs.msg import Estimate as EstimateMessage
from constrained_cov_ros import Conditioner, Estimate, Kind
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.bags.typestore import serialize
from constrained_cov_ros.io.messages import POSE, header_fields, pose_fields, stamp_of
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.processes import start_node, stop_node
from constrained_cov_ros.ros.publisher import to_message

_POSES, _PERIOD, _COUNT = 1000, 20_000_000, 500
_STAMPS = _PERIOD * np.arange(1, _POSES + _COUNT + 2)
_PATH = np.outer(np.arange(len(_STAMPS)), [0.1, 0.02, 0.001])
_TRUTH = [
    serialize(POSE, {"header": header_fields(stamp, "map"), "pose": pose_fields(pose)})
    for stamp, pose in zip(_STAMPS, SE3.from_planar(_PATH + 0.001).xyz_xyzw, strict=True)
]


def _echo() -> None:
    rclpy.init()
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(EstimateMessage, "echoed", 10)
    node.create_subscription(EstimateMessage, "to_echo", publisher.publish, 10)
    rclpy.spin(node)


def _latencies(
    executor: Any, node: Any, message: Any, out: str, back: str, kind: Any, with_truth: bool = False
) -> list[float]:
    """From just before publishing to the decoded answer."""
    sent, latencies = {}, []
    publisher = node.create_publisher(EstimateMessage, out, 10)
    truth = node.create_publisher(PoseStamped, "ground_truth" if with_truth else "unheard", 2000)
    subscription = node.create_subscription(
        kind,
        back,
        lambda answer: latencies.append(time.perf_counter() - sent[stamp_of(answer)]),
        10,
    )
    while not publisher.get_subscription_count():
        executor.spin_once(timeout_sec=0.1)
    time.sleep(4)  # the other side may discover the publisher only at its next announcement
    for true in _TRUTH[: _POSES + 1]:
        truth.publish(true)
    time.sleep(1)
    started = time.perf_counter()
    for k in range(1, _COUNT + 1):
        stamps = _STAMPS[k : k + _POSES]
        header = header_fields(stamps[-1], "map")
        filled(message, {"header": header, "stamps": stamps, "mean": _PATH[k : k + _POSES]})
        sent[stamps[-1]] = time.perf_counter()
        publisher.publish(message)
        truth.publish(_TRUTH[k + _POSES])
        due = started + k * _PERIOD / 1e9 + (k == _COUNT)
        while (left := due - time.perf_counter()) > 0:
            executor.spin_once(timeout_sec=left)
    node.destroy_subscription(subscription)
    for own in (publisher, truth):
        node.destroy_publisher(own)
    return latencies


def keep_to_loopback() -> None:
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(50 + os.getpid() % 50)
    )


def live_node(table: Table) -> None:
    keep_to_loopback()
    problem, conditioner = no_slip_chain(_POSES), Conditioner(warn=False)
    mean, names = _PATH[:_POSES], [f"x{k}" for k in range(_POSES)]
    message = to_message(
        Estimate(mean, problem.information, problem.jacobian, kinds=Kind.POSE2_WORLD, names=names)
    )
    (warm,) = medians(lambda: problem.warm(conditioner), rounds=201)

    rclpy.init()
    node, executor = rclpy.create_node("benchmark"), SingleThreadedExecutor()
    executor.add_node(node)
    drawings: list[bytes] = []
    counts: list[Any] = []
    node.create_subscription(MarkerArray, "constrained_cov/markers", drawings.append, 5, raw=True)
    node.create_subscription(PathMessage, "constrained_cov/path", lambda _: None, 5, raw=True)
    node.create_subscription(Consistency, "constrained_cov/consistency", counts.append, 5, raw=True)
    echo = multiprocessing.get_context("spawn").Process(target=_echo, daemon=True)
    echo.start()
    bare = statistics.median(
        _latencies(executor, node, message, "to_echo", "echoed", EstimateMessage)
    )
    echo.kill()
    for name, with_truth, bound in (("without truth", False, 1.0), ("with truth", True, 0.8)):
        drawings.clear()
        with tempfile.TemporaryDirectory() as scratch:
            process = start_node("ros.covariance_node", {}, Path(scratch))
            try:
                topics = "estimate", "constrained_cov/covariances"
                ours = _latencies(executor, node, message, *topics, Covariances, with_truth)
            finally:
                stop_node(process)
        latency, last = statistics.median(ours), deserialize_message(counts[-1], Consistency)
        detail = f"{len(drawings)} drawings; {len(last.nees)} poses scored in the last"
        table.row(f"{name}: not served, of {_COUNT}", _COUNT - last.served, detail, at_most=0)
        detail = f"{seconds(latency)} / ({seconds(warm)} + 2 x {seconds(bare)})"
        detail += f"; worst {seconds(max(ours))}"
        ratio = latency / (warm + 2 * bare)
        table.row(f"{name}: latency / (warm + 2 echoes)", ratio, detail, at_most=bound)
    rclpy.shutdown()
