"""A topic whose messages go, still serialised, to the pipeline's inbox."""

from collections.abc import Sequence
from functools import partial

from rclpy.node import Node

from constrained_cov_ros.io.graphs.stream import (
    NODE_EVENT,
    NODE_EVENT_TOPIC,
    POSE_GRAPH,
    GraphStream,
    events_beside,
)
from constrained_cov_ros.io.inputs import Input, types_for
from constrained_cov_ros.ros.conversion import decoded
from constrained_cov_ros.ros.inbox import Inbox
from constrained_cov_ros.ros.subscription import AdaptiveSubscription

_SMALL_MESSAGE_DEPTH = 5000  # the most that Fast DDS keeps by default


class InputTopic(AdaptiveSubscription):
    """Its name is its role, unless `role` says otherwise."""

    def __init__(
        self,
        node: Node,
        topic: str,
        inbox: Inbox,
        depth: int,
        types: Sequence[str] = (),
        *,
        role: str = "",
        graphs: GraphStream | None = None,
        **options: bool,
    ) -> None:
        role, self.graphs = role or topic.lstrip("/"), graphs or GraphStream()
        types, name = types or types_for(role), node.resolve_topic_name(topic)
        self._inbox = inbox
        self._inputs = {
            kind: Input.of(role, name, kind, partial(decoded, type_name=kind), graphs=self.graphs)
            for kind in types
        }
        self.received = 0
        super().__init__(node, topic, types, self._put, depth, raw=True, **options)

    def depth_for(self, type_name: str) -> int:
        """Small messages come fast, and cost little to keep."""
        is_small = self._inputs[type_name].is_batched
        return max(self._depth, _SMALL_MESSAGE_DEPTH) if is_small else self._depth

    def takes_latched(self, type_name: str) -> bool:
        """A graph, or the pose of a parked robot, may be long in coming again."""
        return self._inputs[type_name].role == "estimate" or super().takes_latched(type_name)

    def _put(self, serialized: bytes) -> None:
        source = self._inputs[self.type_name]
        if source.role == "estimate" and not source.is_graph:
            self._inbox.estimates_lost = self.lost
        self._inbox.put(source, serialized)
        self.received += 1


class NodeEventTopic(InputTopic):
    """slam_toolbox's, beside its graph unless it is remapped. Make it only if that is installed."""

    def __init__(self, node: Node, inbox: Inbox, estimates: InputTopic) -> None:
        self._estimates, topic = estimates, node.resolve_topic_name(NODE_EVENT_TOPIC)
        if topic == node.resolve_topic_name(NODE_EVENT_TOPIC, only_expand=True):
            topic = events_beside(estimates.name)
        depth, graphs = _SMALL_MESSAGE_DEPTH, estimates.graphs
        super().__init__(node, topic, inbox, depth, [NODE_EVENT], role="estimate", graphs=graphs)

    def _put(self, serialized: bytes) -> None:
        if self._estimates.type_name == POSE_GRAPH or not self._estimates.publishers:
            super()._put(serialized)
