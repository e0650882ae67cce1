"""Publishes each estimate's covariances, poses and consistency."""

import threading
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.io.outputs import OUTPUTS
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.ros.conversion import filled, message_class

# Deep enough for a batch of plain poses. Covariances can be megabytes each.
_DEPTHS = {"covariances": 20}
_USUAL_DEPTH = 1000
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Outputs:
    """A message is built only if somebody subscribes to it, or it is latched for those who will."""

    def __init__(self, node: Node, monitor: MonitorSettings) -> None:
        self._node, self._monitor = node, monitor
        self._lock, self._is_latched = threading.Lock(), False
        self._publishers = self._advertised()

    def latch(self, is_latched: bool) -> None:
        """A publisher's durability cannot change, so each is replaced."""
        if is_latched != self._is_latched:
            with self._lock:
                self._is_latched = is_latched
                for publisher in self._publishers.values():
                    self._node.destroy_publisher(publisher)
                self._publishers = self._advertised()

    def publish(self, result: Posterior | Assessment) -> None:
        with self._lock:
            for topic, publisher in self._publishers.items():
                output = OUTPUTS[topic]
                is_due = output.awaits_truth == isinstance(result, Assessment)
                if is_due and (self._is_latched or publisher.get_subscription_count()):
                    message = publisher.msg_type()  # publishing copies it, and making one is slow
                    for fields in output.build(result, self._monitor):
                        publisher.publish(filled(message, fields))

    def _advertised(self) -> dict[str, Any]:
        return {
            topic: self._node.create_publisher(
                message_class(output.type_name),
                f"~/{topic}",
                _LATCHED if self._is_latched else _DEPTHS.get(topic, _USUAL_DEPTH),
            )
            for topic, output in OUTPUTS.items()
        }
