"""slam_toolbox's graph. It is sent whole only after a loop closure, and grows by events between."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph, Vertices
from constrained_cov_ros.estimators.pose_graph.parts import part_by_part
from constrained_cov_ros.estimators.pose_graph.spaces import SPACES
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.graphs.records import Links, Nodes, in_plane

_NO_NODES = Nodes(np.empty(0, np.int64), np.empty((0, 7)))
_NO_LINKS = Links(
    np.empty((0, 2), np.int64), np.empty(0, np.int64), np.empty((0, 7)), np.empty((0, 3, 3))
)


class GrowingGraph:
    """A message that is refused changes nothing."""

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self._nodes, self._links = _NO_NODES, _NO_LINKS  # of the last whole graph
        self._new_nodes, self._new_links = _NO_NODES, _NO_LINKS  # of the events that it lacks
        self._stamps: dict[int, int] = {}

    def renew(self, nodes: Nodes, links: Links) -> None:
        """The events of newer nodes may have overtaken it, and they stay."""
        self._nodes, self._links = nodes.checked(), _checked(links)
        self._new_nodes = self._new_nodes[self._new_nodes.ids > self._nodes.ids[-1]]
        self._new_links = self._new_links[self._new_links.ends[:, 1] > self._nodes.ids[-1]]

    def add(self, node: Nodes, link: Links, stamp: int) -> None:
        """An event without an edge has one from node 0 to node 0."""
        node, number = node.checked(), int(node.ids[0])
        link = _checked(link[(link.ends[:, 0] != link.ends[:, 1]) & (link.ends[:, 1] == number)])
        if self._stamps.get(number, stamp) != stamp:  # it was reset, and counts from 0 again
            self._clear()
        self._stamps[number] = stamp
        if number not in self._nodes.ids and number not in self._new_nodes.ids:
            self._new_nodes = Nodes.joined([self._new_nodes, node])
            self._new_links = Links.joined([self._new_links, link])

    def graph(self) -> PoseGraph:
        nodes, added = Nodes.joined([self._nodes, self._new_nodes]).checked(), self._new_links
        is_late = not len(self._nodes) and nodes.ids[0] in added.ends[:, 1]
        added = added[np.isin(added.ends[:, 0], nodes.ids)]
        # A closure moves every node at once, but the graph that says so comes seconds later.
        origins, targets = (SE3(nodes.poses[np.searchsorted(nodes.ids, e)]) for e in added.ends.T)
        added = replace(added, poses=(origins.inverse() @ targets).xyz_xyzw)
        links, notes = Links.joined([self._links, added]).among(nodes)
        closures = np.abs(links.ends[:, 0] - links.ends[:, 1]) != 1
        graph = PoseGraph(
            SPACES[2],
            Vertices(nodes.ids, in_plane(nodes.poses), np.zeros(len(nodes), bool)),
            Vertices(np.empty(0, np.int64), np.empty((0, 2)), np.empty(0, bool)),
            _motions(nodes, links),
            notes=(*notes, *links.placeholder_notes(closures)),
            closures=closures,
            stamps=nodes.stamps(self._stamps),
        )
        return part_by_part(graph, starts_adrift=is_late)


def _checked(links: Links) -> Links:
    links = links.checked("a covariance")
    links.refuse(links.ends[:, 0] == links.ends[:, 1], "joins a node to itself")
    links.whitening(links.noise, inverse=True)
    return links


def _motions(nodes: Nodes, links: Links) -> Edges:
    """Its position error is on the source's axes, and g2o's on those of the measured target."""
    measured, roots = in_plane(links.poses), links.whitening(links.noise, inverse=True)
    roots[:, :, :2] = roots[:, :, :2] @ SPACES[2].rotations(measured)
    origins, targets = np.searchsorted(nodes.ids, links.ends.T)
    return Edges(origins, targets, measured, roots)
