"""A topic whose messages go, still serialised, to the pipeline's inbox."""

from collections.abc import Sequence
from functools import partial

from rclpy.node import Node

from constrained_cov_ros.io.inputs import Input, types_for
from constrained_cov_ros.ros.conversion import decoded
from constrained_cov_ros.ros.inbox import Inbox
from constrained_cov_ros.ros.subscription import AdaptiveSubscription

_SMALL_MESSAGE_DEPTH = 2000


class InputTopic(AdaptiveSubscription):
    """Its name is its role."""

    def __init__(
        self,
        node: Node,
        topic: str,
        inbox: Inbox,
        depth: int,
        types: Sequence[str] = (),
        **options: bool,
    ) -> None:
        role = topic.lstrip("/")
        types, name = types or types_for(role), node.resolve_topic_name(topic)
        self._inbox = inbox
        self._inputs = {
            kind: Input.of(role, name, kind, partial(decoded, type_name=kind)) for kind in types
        }
        self.received = 0
        super().__init__(node, topic, types, self._put, depth, raw=True, **options)

    def depth_for(self, type_name: str) -> int:
        """Small messages come fast, and cost little to keep."""
        is_small = self._inputs[type_name].is_batched
        return max(self._depth, _SMALL_MESSAGE_DEPTH) if is_small else self._depth

    def _put(self, serialized: bytes) -> None:
        self._inbox.put(self._inputs[self.type_name], serialized)
        self.received += 1
