"""Decodes the serialised graphs of RTAB-Map and slam_toolbox straight into arrays.

Their nodes and links have a fixed layout. Making an object of each would take longer than all
the covariances do, and would need the message definitions, which older bags lack.
"""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.graphs.records import Links, Nodes, require_few
from constrained_cov_ros.io.pose_arrays import BYTE_ORDERS, MOST_SPARE_BYTES

_LAST_SECOND = 2.0**31  # that a ROS header holds


class Graph(NamedTuple):
    stamp: int
    frame_id: str
    nodes: Nodes
    links: Links


class Cursor:
    """Reads CDR, which aligns each number to its size, or ROS 1's format, which does not."""

    def __init__(self, data: bytes, is_ros2: bool) -> None:
        self.data, self.is_ros2, self.at = data, is_ros2, 4 if is_ros2 else 0
        self.order = BYTE_ORDERS.get(bytes(data[:2]), "") if is_ros2 else "<"
        self.require(bool(self.order))

    def require(self, is_sound: bool) -> None:
        if not is_sound:
            raise ConstrainedCovError("the graph is damaged, or its message has other fields")

    def numbers(self, kind: str, count: int) -> Any:
        item = np.dtype(self.order + kind)
        start = self._aligned(self.at, item.itemsize)
        self.at = start + count * item.itemsize
        self.require(self.at <= len(self.data))
        return np.frombuffer(self.data, item, count, start).astype(kind[0] + "8")

    def count(self) -> int:
        return int(self.numbers("u4", 1)[0])

    def time(self) -> int:
        return int(self.numbers("i4", 1)[0]) * SECOND + self.count()

    def header(self) -> tuple[int, str]:
        if not self.is_ros2:
            self.count()  # its sequence number
        stamp, letters = self.time(), self.numbers("u1", self.count())
        return stamp, bytes(letters.tolist()).decode(errors="replace").removesuffix("\0")

    def records(self, count: int, integers: int, doubles: int) -> tuple[Ints, Floats]:
        """Each has 32-bit integers, then doubles. Only the first may be padded differently."""
        self.require(count * 8 * doubles <= len(self.data))
        require_few(count)
        whole = np.empty((count, integers), np.int64)
        if count == 0:
            return whole, np.empty((0, doubles))
        whole[0] = self.numbers("i4", integers)
        start = self._aligned(self.at, 8)
        gap = self._aligned(start + 4 * integers, 8) - start
        stride = gap + 8 * doubles
        self.at = start + count * stride - gap
        self.require(self.at <= len(self.data))
        later = (count - 1, integers), self.order + "i4", self.data, start + 8 * doubles
        if count > 1:
            whole[1:] = np.ndarray(*later, (stride, 4))
        found: Any = np.ndarray((count, doubles), self.order + "f8", self.data, start, (stride, 8))
        return whole, found.astype(float)

    def finish(self) -> None:
        self.require(len(self.data) - self.at <= MOST_SPARE_BYTES)

    def _aligned(self, offset: int, size: int) -> int:
        return offset + -(offset - 4) % size if self.is_ros2 else offset


def read_map_graph(cursor: Cursor) -> Graph:
    graph, _ = _map_graph(cursor)
    cursor.finish()
    return graph


def read_map_data(cursor: Cursor, decode: Callable[[bytes], Any]) -> tuple[Graph, dict[int, int]]:
    """With the stamps of the nodes whose sensor data it carries: usually only the newest."""
    stamp, frame_id = cursor.header()
    graph, arrays_at = _map_graph(cursor)
    graph = graph._replace(stamp=stamp or graph.stamp, frame_id=frame_id or graph.frame_id)
    nodes_at = cursor.at
    if cursor.count() == 0:
        return graph, {}
    # A node's fields differ between versions, so `decode` reads them, with the graph cut out.
    # One id is left in it where the nodes need that for their alignment.
    empty = (0, 0, 0) if (nodes_at - arrays_at) % 8 else (1, 0, 0, 0)
    stub = struct.pack(f"{cursor.order}{len(empty)}I", *empty)
    try:
        nodes = decode(cursor.data[:arrays_at] + stub + cursor.data[nodes_at:]).nodes
        seconds = {node.id: node.stamp for node in nodes}
    except ConstrainedCovError:  # every version starts with id, map_id, weight and stamp
        numbers, stamps = cursor.records(1, 3, 1)
        seconds = {int(numbers[0, 0]): float(stamps[0, 0])}
    return graph, node_stamps(seconds)


def node_stamps(seconds: dict[int, float]) -> dict[int, int]:
    """RTAB-Map gives 0 to a node that has none."""
    return {
        number: int(stamp) * SECOND + round(stamp % 1 * SECOND)
        for number, stamp in seconds.items()
        if 0 < stamp < _LAST_SECOND
    }


def _map_graph(cursor: Cursor) -> tuple[Graph, int]:
    """And where its arrays start."""
    stamp, frame_id = cursor.header()
    cursor.numbers("f8", 7)  # map_to_odom
    arrays_at = cursor.at
    ids = cursor.numbers("i4", cursor.count())
    _, poses = cursor.records(cursor.count(), 0, 7)
    numbers, values = cursor.records(cursor.count(), 3, 7 + 36)
    if len(ids) != len(poses):
        raise ConstrainedCovError(f"poses_id has {len(ids)} entries for {len(poses)} poses")
    links = Links(numbers[:, :2], numbers[:, 2], values[:, :7], values[:, 7:].reshape(-1, 6, 6))
    return Graph(stamp, frame_id, Nodes(ids, poses), links), arrays_at


def read_pose_graph(cursor: Cursor) -> Graph:
    stamp, frame_id = cursor.header()
    ids, poses = cursor.records(cursor.count(), 1, 7)
    links = _edges(cursor, cursor.count())
    cursor.finish()
    return Graph(stamp, frame_id, Nodes(ids[:, 0], poses), links)


def read_node_event(cursor: Cursor) -> Graph:
    ids, stamp = cursor.numbers("i4", 1), cursor.time()
    node, link = Nodes(ids, cursor.numbers("f8", 7)[None]), _edges(cursor, 1)
    cursor.finish()
    return Graph(stamp, "", node, link)


def _edges(cursor: Cursor, count: int) -> Links:
    ends, values = cursor.records(count, 2, 7 + 9)
    return Links(ends, np.zeros(count, np.int64), values[:, :7], values[:, 7:].reshape(-1, 3, 3))
