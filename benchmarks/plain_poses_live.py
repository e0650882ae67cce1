"""The node on 200 Hz Odometry with truth, beside a bare rclpy node that echoes the same topics."""

import multiprocessing
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import rclpy
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from benchmarks.live import keep_to_loopback
from benchmarks.offline_report import serialised
from benchmarks.simulated_runs import Recording, correlated
from benchmarks.table import Table
from constrained_cov_msgs.msg import Consistency, Covariances
from constrained_cov_ros.io import messages
from constrained_cov_ros.ros.processes import start_node, stop_node

_RATE, _SECONDS, _DEPTH = 200, 20, 1000
_INPUTS = {"estimate": Odometry, "ground_truth": PoseStamped}
_OUTPUTS = {
    "constrained_cov/consistency": Consistency,
    "constrained_cov/covariances": Covariances,
    "constrained_cov/pose": PoseWithCovarianceStamped,
    "constrained_cov/markers": MarkerArray,
}


def _echo() -> None:
    rclpy.init()
    node = rclpy.create_node("echo")
    for topic, kind in _INPUTS.items():
        publisher = node.create_publisher(kind, f"echoed/{topic}", _DEPTH)
        node.create_subscription(kind, topic, publisher.publish, _DEPTH)
    rclpy.spin(node)


def _cpu_share(pid: int, outputs: dict[str, Any]) -> tuple[float, list[bytes]]:
    """Of that process while the run is played to it, and what came on the first of its outputs."""
    errors = correlated(np.random.default_rng(0), _RATE * _SECONDS, 0.9)
    run = Recording.of(errors, rate=_RATE, truth_rate=_RATE)
    assert run.truth is not None
    pairs = zip(
        serialised(run.estimates, messages.ODOMETRY),
        serialised(run.truth, messages.POSE),
        strict=False,
    )
    node, executor = rclpy.create_node("benchmark"), SingleThreadedExecutor()
    executor.add_node(node)
    heard: dict[str, list[bytes]] = {topic: [] for topic in outputs}
    for topic, kind in outputs.items():
        node.create_subscription(kind, topic, heard[topic].append, _DEPTH, raw=True)
    publishers = [node.create_publisher(kind, topic, _DEPTH) for topic, kind in _INPUTS.items()]

    def spin_until(due: float) -> None:
        while (left := due - time.perf_counter()) > 0:
            executor.spin_once(timeout_sec=left)

    while not all(publisher.get_subscription_count() for publisher in publishers):
        executor.spin_once(timeout_sec=0.1)
    spin_until(time.perf_counter() + 2)
    process, started = psutil.Process(pid), time.perf_counter()
    before = sum(process.cpu_times()[:2])
    for count, pair in enumerate(pairs, 1):
        for publisher, data in zip(publishers, pair, strict=True):
            publisher.publish(data)
        spin_until(started + count / _RATE)
    spin_until(time.perf_counter() + 0.3)
    share = (sum(process.cpu_times()[:2]) - before) / (time.perf_counter() - started)
    spin_until(time.perf_counter() + 1)
    node.destroy_node()
    return share, heard[next(iter(outputs))]


def against_echo(table: Table) -> None:
    keep_to_loopback()
    rclpy.init()
    echo = multiprocessing.get_context("spawn").Process(target=_echo, daemon=True)
    echo.start()
    assert echo.pid is not None
    bare, _ = _cpu_share(echo.pid, {f"echoed/{topic}": kind for topic, kind in _INPUTS.items()})
    echo.kill()
    echo.join()
    with tempfile.TemporaryDirectory() as scratch:
        process = start_node("ros.covariance_node", {}, Path(scratch))
        try:
            ours, heard = _cpu_share(process.pid, _OUTPUTS)
        finally:
            stop_node(process)
    rclpy.shutdown()
    last, count = deserialize_message(heard[-1], Consistency), _RATE * _SECONDS
    table.row(f"poses not served, of {count}", count - last.served, last.reason[:60], at_most=0)
    detail = f"{100 * ours:.0f} % / {100 * bare:.0f} % of a core, with every output subscribed"
    table.row("CPU / that of a bare echo", ours / bare, detail, at_most=3)
