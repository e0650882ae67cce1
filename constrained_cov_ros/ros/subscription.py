"""A subscription that takes its type and reliability from whoever publishes."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from constrained_cov_ros.ros.conversion import is_installed, message_class


class AdaptiveSubscription:
    """Reliable, unless a publisher is best-effort. Call `adapt` now and then.

    With `eager`, it subscribes to the first of `types` before any publisher is known.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        types: Sequence[str],
        callback: Callable[[Any], None],
        depth: int,
        *,
        raw: bool = False,
        latched: bool = False,
        eager: bool = False,
    ) -> None:
        self._node, self._topic, self._types, self._callback = node, topic, types, callback
        self._depth, self._raw, self._latched = depth, raw, latched
        self._subscription: Any = None
        self._current: tuple[str, bool, bool] | None = None
        self.name: str = node.resolve_topic_name(topic)
        self.publishers = 0
        self.problem = ""
        if eager or len(types) == 1:
            self._subscribe(types[0], False, False)

    @property
    def best_effort(self) -> bool:
        return self._current is not None and self._current[1]

    @property
    def type_name(self) -> str:
        return self._current[0] if self._current else ""

    def depth_for(self, type_name: str) -> int:
        return self._depth

    def takes_latched(self, type_name: str) -> bool:
        return self._latched

    def adapt(self) -> None:
        offers = self._node.get_publishers_info_by_topic(self.name)
        usable = [offer for offer in offers if offer.topic_type in self._types]
        self.publishers = len(usable)
        self.problem = ""
        if usable:
            type_name = min((offer.topic_type for offer in usable), key=self._types.index)
            policies = [offer.qos_profile for offer in usable if offer.topic_type == type_name]
            best_effort = any(p.reliability == ReliabilityPolicy.BEST_EFFORT for p in policies)
            latched = all(p.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in policies)
            if is_installed(type_name):
                self._subscribe(type_name, best_effort, latched and self.takes_latched(type_name))
            else:
                self.problem = f"{self.name} is {type_name}, whose package is not installed"
        elif offers:
            self.problem = f"{self.name} is {offers[0].topic_type}, not {' or '.join(self._types)}"

    def _subscribe(self, type_name: str, best_effort: bool, latched: bool) -> None:
        if self._current == (type_name, best_effort, latched):
            return
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
        qos = QoSProfile(
            depth=self.depth_for(type_name),
            reliability=ReliabilityPolicy.BEST_EFFORT
            if best_effort
            else ReliabilityPolicy.RELIABLE,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        self._subscription = self._node.create_subscription(
            message_class(type_name), self._topic, self._callback, qos, raw=self._raw
        )
        self._current = (type_name, best_effort, latched)
