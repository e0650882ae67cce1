"""The topic of the estimates: where they come from, and whether their silence is a fault."""

import time

from rclpy.node import Node

from constrained_cov_ros.errors import listing
from constrained_cov_ros.io.graphs.stream import GRAPH_TYPES, substitute_for
from constrained_cov_ros.io.inputs import types_for
from constrained_cov_ros.ros.inbox import Inbox
from constrained_cov_ros.ros.input_topic import InputTopic

_SEARCH_PERIOD = 2.0  # s; a robot may have thousands of topics


class EstimateTopic(InputTopic):
    """While a SLAM system's usual topic has no publisher, it takes that system's substitute."""

    def __init__(self, node: Node, inbox: Inbox, depth: int) -> None:
        super().__init__(node, "estimate", inbox, depth, eager=True)
        self._asked, self._substitute = self.name, substitute_for(self.name)
        self.has_left = False  # whether it had a publisher, and has none now
        self._fitting: list[str] = []
        self._search_due = 0.0

    @property
    def may_rest(self) -> bool:
        """Whether its publisher is there, and sends only when something changes."""
        is_event_driven = self.type_name in GRAPH_TYPES or self.is_latched or bool(self.note)
        return is_event_driven and self.publishers > 0

    @property
    def note(self) -> str:
        if self._substitute is None or self.name == self._asked:
            return ""
        return f"{self.name} is checked in place of {self._asked}, as {self._substitute.why}"

    def adapt(self) -> None:
        if substitute := self._substitute:
            offers = self._node.get_publishers_info_by_topic(substitute.topic)
            if self._node.count_publishers(self._asked):
                self.name = self._asked
            elif not self.note and any(offer.topic_type in substitute.types for offer in offers):
                self.name = substitute.topic
                self._node.get_logger().info(self.note)
        had_publisher = self.has_left or self.publishers > 0
        super().adapt()
        self.has_left = had_publisher and not self.publishers

    def missing_publisher(self) -> str:
        """Return the end of a sentence about its silence, which names the topics that would fit."""
        if self.publishers or self.problem:
            return ""
        if (now := time.monotonic()) >= self._search_due:
            self._fitting, self._search_due = self._search(), now + _SEARCH_PERIOD
        hint = f", but {listing('topic', self._fitting)} would fit" if self._fitting else ""
        return f", and it has no publisher{hint}"

    def _search(self) -> list[str]:
        """Return the published topics of a type that can be read, in order of preference."""
        node, types = self._node, types_for("estimate")
        ours, truth = f"{node.get_fully_qualified_name()}/", node.resolve_topic_name("ground_truth")
        found = [
            (types.index(kinds[0]), name)
            for name, kinds in node.get_topic_names_and_types()
            if kinds[0] in types and not name.startswith(ours) and name not in (truth, self.name)
        ]
        return [name for _, name in sorted(found) if node.count_publishers(name)]
