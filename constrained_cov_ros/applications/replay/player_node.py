"""Plays a bag into the nodes, and never runs further ahead than their queues can hold."""

import sys
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from constrained_cov_msgs.msg import Progress
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import SIMULATED
from constrained_cov_ros.applications.range_slam.sensors import SENSORS
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError, lacking
from constrained_cov_ros.io.inputs import INPUTS
from constrained_cov_ros.progress import progress_bar
from constrained_cov_ros.ros.conversion import message_class
from constrained_cov_ros.ros.parameters import declare
from constrained_cov_ros.ros.runtime import Process, run_process
from constrained_cov_ros.settings import check_settings, setting

try:
    from constrained_cov_ros.applications.range_slam.recordings.bag_recording import replay_topics
    from constrained_cov_ros.applications.replay.source import open_source
    from constrained_cov_ros.io.bags.playback import Stretch, require_start_within
    from constrained_cov_ros.io.bags.reader import Bag
except (ModuleNotFoundError, ConstrainedCovError) as error:
    print(
        "error:",
        lacking(error) if isinstance(error, ModuleNotFoundError) else error,
        file=sys.stderr,
    )
    sys.exit(2)

_DEPTH = 2000
_INPUTS_AHEAD, _ESTIMATES_AHEAD = 400, 20
_DISCOVERY = 3.3  # s to hear of other publishers; Fast DDS repeats a lost announcement after 3
_LOOK_PERIOD = 0.1  # s between looks for them


@dataclass(frozen=True)
class PlayerSettings:
    bag: str = setting(SIMULATED, "The bag to play, or 'simulated'.")
    rate: float = setting(1.0, "Times real time; 0 is as fast as the nodes can go.", 0, 1e6)
    start: float = setting(0.0, "Seconds of the recording to skip.", 0, 1e9)
    duration: float = setting(0.0, "Seconds of the recording to play; 0 for all.", 0, 1e9)
    loop: bool = setting(False, "Start again at the end.")
    check_only: bool = setting(False, "Play nothing; fail if any replay topic has a publisher.")
    patience: float = setting(120.0, "Longest wait for a node that makes no progress (s).", 1, 1e6)

    def __post_init__(self) -> None:
        check_settings(self)


class PlayerNode(Process):
    settings_kinds = (PlayerSettings,)

    def __init__(self) -> None:
        super().__init__("player")
        self._settings = declare(self, PlayerSettings)
        self._sent: Counter[str] = Counter()
        self._reports: dict[str, Any] = {}
        self._has_estimator = True
        self._discovered_at, self._looked_at = time.monotonic() + _DISCOVERY, 0.0
        for node in ("estimator", "constrained_cov"):
            self.create_subscription(
                Progress, f"{node}/progress", partial(self._reports.__setitem__, node), 1
            )

    def run(self) -> None:
        if self._settings.check_only:
            self._await_discovery()
            topics = map(self.resolve_topic_name, [*SENSORS, *INPUTS.keys() - {"tf", "tf_static"}])
            raise SystemExit(any(map(self.count_publishers, topics)))
        if self._settings.bag == SIMULATED:
            self.get_logger().info("playing the simulated run")
        with open_source(self._settings.bag) as bag:
            require_start_within(self._settings.start, bag.seconds, bag.path.name)
            outlets = self._connect(bag)
            self._play(bag, outlets)
            while self._settings.loop and not self.stopping:
                self._play(bag, outlets)

    def _connect(self, bag: Bag) -> dict[str, tuple[str, Any]]:
        """Each bag topic's role and publisher, once the nodes listen."""
        if not bag.is_ros2:
            raise ConstrainedCovError(f"{bag.path} is a ROS 1 bag; convert it with rosbags-convert")
        topics = replay_topics(bag)
        self._has_estimator = "estimate" not in topics
        outlets = {}
        for role, topic in topics.items():
            qos = QoSProfile(depth=_DEPTH)
            if role == "landmark_truth":
                qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            outlets[topic] = role, self.create_publisher(message_class(bag.types[topic]), role, qos)
        nodes = 1 + self._has_estimator
        self._wait(
            lambda: (
                len(self._reports) >= nodes
                and all(
                    publisher.get_subscription_count() >= (nodes if role == "ground_truth" else 1)
                    for role, publisher in outlets.values()
                )
            ),
            "to appear",
        )
        self._await_discovery()
        return outlets

    def _await_discovery(self) -> None:
        self._wait(lambda: time.monotonic() > self._discovered_at, "to appear")

    def _require_alone(self, outlets: dict[str, tuple[str, Any]]) -> None:
        """A robot would take recorded messages for those of its own driver."""
        if time.monotonic() < self._looked_at + _LOOK_PERIOD:
            return
        self._looked_at = time.monotonic()
        topics = [publisher.topic_name for _, publisher in outlets.values()]
        if used := [topic for topic in topics if self.count_publishers(topic) > 1]:
            raise ConstrainedCovError(
                f"another node publishes {', '.join(used)}, so a robot may be listening; replay "
                "in another namespace or ROS_DOMAIN_ID"
            )

    def _play(self, bag: Bag, outlets: dict[str, tuple[str, Any]]) -> None:
        rate, start, duration = self._settings.rate, self._settings.start, self._settings.duration
        stretch = Stretch.of(bag.start, start, duration)
        length = min(duration or bag.seconds, bag.seconds - start)
        started, played = time.monotonic(), 0.0
        with progress_bar("replay", length, "s") as bar:
            for topic, stamp, data in bag.raw_messages(outlets):
                role, publisher = outlets[topic]
                if stamp > stretch.end or self.stopping:
                    break
                if stamp < stretch.first_needed(role):
                    continue
                seconds = (stamp - stretch.start) / SECOND
                if seconds > played:  # messages of one time go out together
                    bar.update(seconds - played)
                    played = seconds
                    while (
                        rate
                        and not self.stopping
                        and (early := started + played / rate - time.monotonic()) > 0
                    ):
                        self.executor.spin_once(timeout_sec=min(early, 0.1))
                    self._wait(self._has_room, "to catch up")
                self._require_alone(outlets)
                publisher.publish(bytes(data))
                self._sent[role] += 1
            self._wait(self._is_drained, "to finish")

    def _backlog(self) -> tuple[int, int]:
        """Inputs and estimates that have been sent but not dealt with."""
        sent, node = self._sent, self._reports["constrained_cov"]
        inputs, estimates = sent["ground_truth"] - node.inputs, sent["estimate"]
        if self._has_estimator:
            estimator = self._reports["estimator"]
            inputs = max(
                inputs, sum(sent[r] for r in (*SENSORS, "ground_truth")) - estimator.inputs
            )
            estimates = estimator.estimates
        return inputs, estimates - node.estimates

    def _has_room(self) -> bool:
        inputs, estimates = self._backlog()
        return inputs < _INPUTS_AHEAD and (self._settings.rate > 0 or estimates < _ESTIMATES_AHEAD)

    def _is_drained(self) -> bool:
        waiting = self._has_estimator and self._reports["estimator"].waiting
        return max(self._backlog()) <= 0 and not waiting

    def _wait(self, ready: Callable[[], bool], purpose: str) -> None:
        deadline, seen = time.monotonic() + self._settings.patience, dict(self._reports)
        while not (self.stopping or ready()):
            self.executor.spin_once(timeout_sec=0.1)
            if self._reports != seen:
                deadline, seen = time.monotonic() + self._settings.patience, dict(self._reports)
            if time.monotonic() > deadline:
                raise ConstrainedCovError(
                    f"waited {self._settings.patience:.0f} s for the estimator and the covariance "
                    f"node {purpose}"
                )


def main(arguments: list[str] | None = None) -> int:
    return run_process(PlayerNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
