"""A subscription that takes its type and reliability from whoever publishes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from constrained_cov_ros.ros.conversion import is_installed, message_class

_HAS_MESSAGE_INFO = hasattr(Subscription, "CallbackType")  # Humble's callbacks get none.


class _Offer(NamedTuple):
    topic: str
    type_name: str
    is_best_effort: bool
    is_latched: bool


class AdaptiveSubscription:
    """Reliable, unless a publisher is best-effort. Call `adapt` now and then.

    With `eager`, it subscribes to the first of `types` before any publisher is known. With
    `latched`, it gets the old messages of every latched publisher.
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
        self._node, self._types, self._callback = node, types, callback
        self._depth, self._raw, self._latched = depth, raw, latched
        self._subscriptions: dict[_Offer, Any] = {}
        self.type_name = ""
        self.name: str = node.resolve_topic_name(topic)
        self.publishers = 0
        self.lost = 0  # messages that a lone publisher sent, and that never arrived
        self._numbers: dict[_Offer, int] = {}  # DDS's, of the latest message
        self._heard: dict[int, _Offer] = {}  # the hashes of messages that may yet come again
        self.is_latched = False  # whether the latest message was from a latched publisher
        self.problem = ""
        if eager or len(types) == 1:
            self._subscribe({_Offer(self.name, types[0], False, False)})

    @property
    def best_effort(self) -> bool:
        return any(offer.is_best_effort for offer in self._subscriptions)

    @property
    def takes_history(self) -> bool:
        return any(offer.is_latched for offer in self._subscriptions)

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
            if is_installed(type_name):
                self._subscribe(self._offers(type_name, policies))
            else:
                self.problem = f"{self.name} is {type_name}, whose package is not installed"
        elif offers:
            self.problem = f"{self.name} is {offers[0].topic_type}, not {' or '.join(self._types)}"

    def _offers(self, type_name: str, policies: list[Any]) -> set[_Offer]:
        """A latched subscription hears no volatile publisher, and a volatile one no history."""

        def matching(group: list[Any], is_latched: bool) -> _Offer:
            is_best_effort = any(p.reliability == ReliabilityPolicy.BEST_EFFORT for p in group)
            return _Offer(self.name, type_name, is_best_effort, is_latched)

        latched = [p for p in policies if p.durability == DurabilityPolicy.TRANSIENT_LOCAL]
        if len(latched) == len(policies):
            return {matching(policies, self.takes_latched(type_name))}
        history = {matching(latched, True)} if latched and self.takes_latched(type_name) else set()
        return {matching(policies, False), *history}

    def _subscribe(self, offers: set[_Offer]) -> None:
        for old in self._subscriptions.keys() - offers:
            self._node.destroy_subscription(self._subscriptions.pop(old))
        for offer in offers - self._subscriptions.keys():
            self.type_name, qos = offer.type_name, QoSProfile(depth=self.depth_for(offer.type_name))
            if offer.is_best_effort:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            if offer.is_latched:
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            self._numbers.pop(offer, None)
            callback = partial(
                self._count_and_pass_on if _HAS_MESSAGE_INFO else self._pass_on, offer
            )
            self._subscriptions[offer] = self._node.create_subscription(
                message_class(offer.type_name), offer.topic, callback, qos, raw=self._raw
            )

    def _count_and_pass_on(self, offer: _Offer, message: Any, info: dict[str, Any]) -> None:
        """Count a gap in the messages' numbers, unless several publishers' numbers are mixed."""
        number = info.get("publication_sequence_number") or 0
        gap, self._numbers[offer] = number - self._numbers.get(offer, number) - 1, number
        if gap > 0 and max(self.publishers, self._node.count_publishers(self.name)) == 1:
            self.lost += gap
        self._pass_on(offer, message)

    def _pass_on(self, offer: _Offer, message: Any) -> None:
        """Beside a volatile publisher, a latched one's new messages reach both subscriptions."""
        is_repeat = False
        if self._raw and len(self._subscriptions) > 1:
            is_repeat = self._heard.setdefault(key := hash(message), offer) != offer
            if is_repeat or len(self._heard) > self.depth_for(offer.type_name):
                del self._heard[key if is_repeat else next(iter(self._heard))]
        self.is_latched = offer.is_latched or is_repeat
        if not is_repeat:
            self._callback(message)
