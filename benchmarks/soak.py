"""Sends a live node estimates with truth, one in a hundred bad. Fails on a leak or a miscount."""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import serialize_message
from visualization_msgs.msg import MarkerArray

from benchmarks.table import Table
from constrained_cov_msgs.msg import Consistency, Covariances, Progress
from constrained_cov_msgs.msg import Estimate as EstimateMessage
from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.ros.processes import start_node, stop_node
from constrained_cov_ros.ros.publisher import to_message

BAD_EVERY = 100
_RATE, _SIGMA = 50, 0.1  # of the stamps (Hz), and of each estimated axis
_AHEAD = 100  # estimates on their way; every queue is deeper
_PATIENCE = 120
_MOST_GROWTH_MB = 2.0
# Truth's buffer has to fill during the warm-up, or its bounded growth would look like a leak.
_PARAMETERS = {"queue_size": 5 * _AHEAD, "truth_buffer_size": 2000}
_OUTPUTS = {
    "covariances": Covariances,
    "consistency": Consistency,
    "pose": PoseWithCovarianceStamped,
    "path": PathMessage,
    "markers": MarkerArray,
}
_DAMAGE: list[Callable[[Any], object]] = [
    lambda m: m.information.data.__setitem__(0, np.nan),
    lambda m: m.information.data.__setitem__(0, -1.0),
    lambda m: m.information.indices.__setitem__(0, 10**6),
    lambda m: m.information.indptr.reverse(),
    lambda m: m.information.data.pop(),
    lambda m: m.constraint_jacobian.data.__setitem__(0, np.inf),
    lambda m: m.mean.__setitem__(1, np.inf),
    lambda m: m.mean.pop(),
    lambda m: m.kinds.__setitem__(0, 200),
    lambda m: m.names.pop(),
]


@dataclass
class Outcome:
    counts: dict[str, int] = field(default_factory=dict)
    verdict: str = ""
    megabytes: list[float] = field(default_factory=list)  # resident, at each hundredth of the run
    exit_status: int | None = None


def _good() -> Any:
    """A pose that cannot move along y, and a landmark."""
    kinds, information = [Kind.POSE2_WORLD, Kind.POINT2], np.eye(5) / _SIGMA**2
    message = to_message(
        Estimate(np.zeros(5), information, np.eye(5)[[1]], kinds=kinds, names=["x", "tree"])
    )
    message.stamps = []
    return message


class _Sender:
    def __init__(self, namespace: str) -> None:
        node = self._node = rclpy.create_node("soak", namespace=namespace)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self.estimates = node.create_publisher(EstimateMessage, "estimate", 5 * _AHEAD)
        self.truth = node.create_publisher(PoseStamped, "ground_truth", 5 * _AHEAD)
        self.progress: Any = None
        self.status: dict[str, str] = {}
        node.create_subscription(Progress, "constrained_cov/progress", self._on_progress, 1)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        # It never reads, but the node builds only the outputs that have a subscriber.
        self._viewer = rclpy.create_node("viewer", namespace=namespace)
        for name, kind in _OUTPUTS.items():
            self._viewer.create_subscription(kind, f"constrained_cov/{name}", print, 1)
        self._random = np.random.default_rng(0)
        self._message, self._pose = _good(), PoseStamped()
        self._pose.header.frame_id = self._message.header.frame_id

    def _on_progress(self, progress: Any) -> None:
        self.progress = progress

    def _on_diagnostics(self, array: Any) -> None:
        for status in array.status:
            if f"/{status.name}".startswith(f"{self._node.get_namespace()}/"):
                self.status = {value.key: value.value for value in status.values}

    def counts(self) -> dict[str, int]:
        return {key: int(self.status[key]) for key in ("served", "skipped", "rejected", "lost")}

    def until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"the node stopped making progress: {self.status}")
            self._executor.spin_once(timeout_sec=0.1)

    def send(self, number: int, bad_every: int) -> None:
        self.until(lambda: number - self.progress.estimates <= _AHEAD)
        turn, place = divmod(number, bad_every)
        bad = place == bad_every // 2
        message, stamp = _good() if bad else self._message, self._pose.header.stamp
        stamp.sec, stamp.nanosec = divmod(number * 10**9 // _RATE, 10**9)
        self._pose.pose.position.x = x = number / _RATE
        message.header.stamp, message.sequence = stamp, number
        message.mean[0], message.mean[2] = self._random.normal([x, 0], _SIGMA)
        way = turn % (len(_DAMAGE) + 1)
        if bad and way < len(_DAMAGE):
            _DAMAGE[way](message)
        data = serialize_message(message)
        self.truth.publish(self._pose)
        self.estimates.publish(data[: len(data) // 2] if bad and way == len(_DAMAGE) else data)

    def close(self) -> None:
        self._executor.shutdown()
        self._viewer.destroy_node()
        self._node.destroy_node()


def _resident_megabytes(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def soak(count: int, scratch: Path, bad_every: int = BAD_EVERY) -> Outcome:
    """`count` is a multiple of 100. The node leaves its report in `scratch`."""
    namespace, outcome = f"soak_{os.getpid()}", Outcome()
    parameters = {**_PARAMETERS, "report_directory": str(scratch)}
    sender = _Sender(namespace)
    process = start_node("ros.covariance_node", parameters, scratch, namespace)
    try:
        sender.until(lambda: sender.progress and sender.status)
        sender.until(sender.estimates.get_subscription_count)
        sender.until(sender.truth.get_subscription_count)
        for number in range(1, count + 1):
            sender.send(number, bad_every)
            if number % (count // 100) == 0:
                outcome.megabytes.append(_resident_megabytes(process.pid))
            if number % 5000 == 0:
                print(f"{number} sent, {_resident_megabytes(process.pid):.1f} MB", flush=True)
        sender.until(lambda: sum(sender.counts().values()) >= count)
        outcome.counts, outcome.verdict = sender.counts(), sender.status["verdict"]
    finally:
        outcome.exit_status = stop_node(process)
        sender.close()
    return outcome


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--count", type=int, default=100_000, help="default: %(default)s")
    count = parser.parse_args().count
    if count <= 0 or count % BAD_EVERY:
        parser.error(f"--count must be a positive multiple of {BAD_EVERY}")
    os.environ.update(
        ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(50 + os.getpid() % 50)
    )
    os.environ.pop("ROS_STATIC_PEERS", None)
    rclpy.init()
    with tempfile.TemporaryDirectory() as scratch:
        outcome = soak(count, Path(scratch))
    rclpy.shutdown()

    counts, megabytes, table = outcome.counts, outcome.megabytes, Table()
    print(f"{count} sent: {counts}; verdict: {outcome.verdict}")
    handled = counts["served"] + counts["skipped"] + counts["rejected"]
    table.row("sent, but not served, skipped or rejected", abs(count - handled), at_most=0)
    table.row("lost", counts["lost"], at_most=0)
    table.row("rejected, against bad", abs(counts["rejected"] - count // BAD_EVERY), at_most=0)
    table.row(
        "memory gained after the first fifth (MB)",
        max(megabytes[19:]) - megabytes[19],
        "at each fifth: " + ", ".join(f"{size:.1f}" for size in megabytes[19::20]),
        at_most=_MOST_GROWTH_MB,
    )
    table.row("exit status of the node", abs(outcome.exit_status or 0), at_most=0)
    return bool(table.missed)


if __name__ == "__main__":
    sys.exit(main())
