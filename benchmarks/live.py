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
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from visualization_msgs.msg import MarkerArray

from benchmarks.problems import no_slip_chain
from benchmarks.table import Table, medians, seconds
from constrained_cov_msgs.msg import Consistency, Covariances
from constrained_cov_msgs.msg import Estimate as EstimateMessage
from constrained_cov_ros import Conditioner, Estimate, Kind
from constrained_cov_ros.io.messages import stamp_of, time_fields
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.processes import start_node, stop_node
from constrained_cov_ros.ros.publisher import to_message

_POSES, _PERIOD, _COUNT = 1000, 20_000_000, 500


def _echo() -> None:
    rclpy.init()
    node = rclpy.create_node("echo")
    publisher = node.create_publisher(EstimateMessage, "echoed", 10)
    node.create_subscription(EstimateMessage, "to_echo", publisher.publish, 10)
    rclpy.spin(node)


def _latencies(
    executor: Any, node: Any, message: Any, out: str, back: str, kind: Any
) -> list[float]:
    """From just before publishing to the decoded answer."""
    sent, latencies = {}, []
    publisher = node.create_publisher(EstimateMessage, out, 10)
    node.create_subscription(
        kind,
        back,
        lambda answer: latencies.append(time.perf_counter() - sent[stamp_of(answer)]),
        10,
    )
    while not publisher.get_subscription_count():
        executor.spin_once(timeout_sec=0.1)
    time.sleep(1)
    started = time.perf_counter()
    for k in range(1, _COUNT + 1):
        filled(message.header.stamp, time_fields(k * _PERIOD))
        sent[k * _PERIOD] = time.perf_counter()
        publisher.publish(message)
        due = started + k * _PERIOD / 1e9 + (k == _COUNT)
        while (left := due - time.perf_counter()) > 0:
            executor.spin_once(timeout_sec=left)
    return latencies


def keep_to_loopback() -> None:
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(50 + os.getpid() % 50)
    )


def live_node(table: Table) -> None:
    keep_to_loopback()
    problem, conditioner = no_slip_chain(_POSES), Conditioner(warn=False)
    mean = np.outer(np.arange(_POSES), [0.1, 0.02, 0.001])
    names = [f"x{k}" for k in range(_POSES)]
    message = to_message(
        Estimate(mean, problem.information, problem.jacobian, kinds=Kind.POSE2_WORLD, names=names)
    )
    message.stamps = []
    (warm,) = medians(lambda: problem.warm(conditioner), rounds=201)

    rclpy.init()
    node, executor = rclpy.create_node("benchmark"), SingleThreadedExecutor()
    executor.add_node(node)
    drawings: list[bytes] = []
    counts: list[Any] = []
    node.create_subscription(MarkerArray, "constrained_cov/markers", drawings.append, 5, raw=True)
    node.create_subscription(PathMessage, "constrained_cov/path", lambda _: None, 5, raw=True)
    node.create_subscription(Consistency, "constrained_cov/consistency", counts.append, 5)
    echo = multiprocessing.get_context("spawn").Process(target=_echo, daemon=True)
    echo.start()
    bare = statistics.median(
        _latencies(executor, node, message, "to_echo", "echoed", EstimateMessage)
    )
    echo.kill()
    with tempfile.TemporaryDirectory() as scratch:
        process = start_node("ros.covariance_node", {}, Path(scratch))
        try:
            ours = _latencies(
                executor, node, message, "estimate", "constrained_cov/covariances", Covariances
            )
        finally:
            stop_node(process)
    rclpy.shutdown()

    latency = statistics.median(ours)
    table.row(
        f"estimates not served, of {_COUNT}",
        _COUNT - counts[-1].served,
        f"{len(drawings)} drawings",
        at_most=0,
    )
    detail = (
        f"{seconds(latency)} / ({seconds(warm)} + 2 x {seconds(bare)}); worst {seconds(max(ours))}"
    )
    table.row("median latency / (warm + 2 echoes)", latency / (warm + 2 * bare), detail, at_most=1)
