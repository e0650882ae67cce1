"""What a SLAM system has published of its graph so far, and the estimate that this makes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.estimators.pose_graph.estimates import graph_estimate
from constrained_cov_ros.estimators.pose_graph.graph import PoseGraph
from constrained_cov_ros.estimators.pose_graph.model import GraphModel
from constrained_cov_ros.io.graphs import messages as graph_messages
from constrained_cov_ros.io.graphs.messages import Cursor, Graph
from constrained_cov_ros.io.graphs.rtabmap import Optimiser, rtabmap_graph, without_dropped_node
from constrained_cov_ros.io.graphs.slam_toolbox import GrowingGraph
from constrained_cov_ros.io.messages import POSE_WITH_COVARIANCE
from constrained_cov_ros.posterior.estimate import Estimate

POSE_GRAPH = "slam_toolbox/msg/PoseGraph"
NODE_EVENT = "slam_toolbox/msg/NewNodeEvent"
NODE_EVENT_TOPIC = "new_node_event"


def events_beside(topic: str) -> str:
    """slam_toolbox has its events in the namespace of its graph."""
    return topic[: topic.rfind("/") + 1] + NODE_EVENT_TOPIC


class Substitute(NamedTuple):
    topic: str
    types: tuple[str, ...]
    why: str


def substitute_for(topic: str) -> Substitute | None:
    """Return where the same robot's SLAM publishes, if not on this usual topic of its graph."""
    robot, system, name = f"/{topic}".rsplit("/", 2)
    if (system, name) == ("slam_toolbox", "pose_graph"):
        why = "this release of slam_toolbox publishes no graph"
        return Substitute(f"{robot[1:]}/pose", (POSE_WITH_COVARIANCE,), why)
    if system == "rtabmap" and name in ("mapData", "mapGraph"):
        why = "RTAB-Map runs with no namespace of its own"
        return Substitute(f"{robot[1:]}/{name}", tuple(GRAPH_TYPES), why)
    return None


class GraphStream:
    """Each `take_` method is for one type of message. Graphs are built only when asked for."""

    def __init__(self) -> None:
        self._stamp, self._frame_id = 0, "map"
        self._rtabmap: Graph | None = None
        self._node_stamps: dict[int, int] = {}
        self._growing = GrowingGraph()
        self._latest_event = 0

    def take_map_graph(self, cursor: Cursor, decode: Callable[[bytes], Any]) -> None:
        self._rtabmap = self._noted(graph_messages.read_map_graph(cursor))

    def take_map_data(self, cursor: Cursor, decode: Callable[[bytes], Any]) -> None:
        graph, stamps = graph_messages.read_map_data(cursor, decode)
        self._rtabmap = self._noted(graph)
        self._node_stamps.update(stamps)

    def take_pose_graph(self, cursor: Cursor, decode: Callable[[bytes], Any]) -> None:
        graph = graph_messages.read_pose_graph(cursor)
        self._growing.renew(graph.nodes, graph.links)
        self._rtabmap = None
        self._noted(graph)

    def take_node_event(self, cursor: Cursor, decode: Callable[[bytes], Any]) -> None:
        """A graph has the time of its sending, which may be later than the next scan's."""
        event = graph_messages.read_node_event(cursor)
        self._growing.add(event.nodes, event.links, event.stamp)
        went_back = event.stamp < self._latest_event
        self._stamp = event.stamp if went_back else max(self._stamp, event.stamp)
        self._latest_event, self._rtabmap = event.stamp, None

    def graph(self, optimiser: Optimiser, *, planar: bool = False) -> PoseGraph:
        if (sent := self._rtabmap) is None:
            graph = self._growing.graph()
        else:
            nodes, links = without_dropped_node(sent.nodes, sent.links)
            graph = rtabmap_graph(nodes, links, self._node_stamps, optimiser, planar=planar)
        return replace(graph, is_optimised=True)

    def estimate(self, settings: MonitorSettings) -> Estimate:
        """Linearised at the published poses."""
        optimiser = Optimiser(settings.rtabmap_optimizer, settings.rtabmap_gravity_sigma)
        graph = self.graph(optimiser, planar=settings.planar)
        model = GraphModel(graph, settings.planar)
        state = np.append(graph.poses.values, graph.landmarks.values)
        return graph_estimate(model, state, model.linearize(state), self._stamp, self._frame_id)

    def _noted(self, graph: Graph) -> Graph:
        self._stamp, self._frame_id = graph.stamp, graph.frame_id
        return graph


# By type, in order of preference. Before version 0.21, RTAB-Map's were in rtabmap_ros.
GRAPH_TYPES = {
    "rtabmap_msgs/msg/MapData": GraphStream.take_map_data,
    "rtabmap_msgs/msg/MapGraph": GraphStream.take_map_graph,
    "rtabmap_ros/msg/MapData": GraphStream.take_map_data,
    "rtabmap_ros/msg/MapGraph": GraphStream.take_map_graph,
    POSE_GRAPH: GraphStream.take_pose_graph,
    NODE_EVENT: GraphStream.take_node_event,
}
