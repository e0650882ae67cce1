"""Passes /tf and /tf_static on. It needs tf2_msgs alone, and only if TF is used."""

from importlib.util import find_spec

from rclpy.node import Node

from constrained_cov_ros.io import messages
from constrained_cov_ros.ros.input_topic import InputTopic
from constrained_cov_ros.ros.worker import Worker

_DEPTH = 2000


class TransformListener:
    """/tf is busy on most robots, so it is left alone until the pipeline asks for it."""

    def __init__(self, node: Node, worker: Worker, *, is_truth: bool) -> None:
        self._node, self._worker = node, worker
        self._installed = find_spec("tf2_msgs") is not None
        self._topics: dict[str, InputTopic] = {}
        self.problem = ""
        if is_truth and not self._installed:
            self.problem = "truth_frame needs TF, but the package tf2_msgs is not installed"
        self.adapt()

    def adapt(self) -> None:
        if not self._installed:
            return
        for role, static in (("tf_static", True), ("tf", False)):
            if role not in self._topics and (static or self._worker.status.wants_transforms):
                self._topics[role] = InputTopic(
                    self._node,
                    f"/{role}",
                    self._worker.inbox,
                    _DEPTH,
                    [messages.TF],
                    latched=static,
                )
        for subscription in self._topics.values():
            subscription.adapt()
