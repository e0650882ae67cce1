"""The graphs that RTAB-Map and slam_toolbox publish, serialised by rosbags from their fields."""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.io.bags.typestore import build
from constrained_cov_ros.io.messages import Fields, header_fields, pose_fields, time_fields

MAP_GRAPH, MAP_DATA = "rtabmap_msgs/msg/MapGraph", "rtabmap_msgs/msg/MapData"
_FIELDS = {
    "rtabmap_msgs": {
        "Link": "int32 from_id, int32 to_id, int32 type, geometry_msgs/Transform transform, "
        "float64[36] information",
        "MapGraph": "std_msgs/Header header, geometry_msgs/Transform map_to_odom, "
        "int32[] poses_id, geometry_msgs/Pose[] poses, Link[] links",
        # The real one goes on with its features and its sensor data.
        "Node": "int32 id, int32 map_id, int32 weight, float64 stamp, string label, "
        "geometry_msgs/Pose pose, int32[] word_id_keys",
        "MapData": "std_msgs/Header header, MapGraph graph, Node[] nodes",
    },
    "slam_toolbox": {
        "GraphNode": "int32 node_id, geometry_msgs/Pose pose",
        "GraphEdge": "int32 source_id, int32 target_id, geometry_msgs/Pose relative_pose, "
        "float64[9] covariance",
        "PoseGraph": "std_msgs/Header header, GraphNode[] nodes, GraphEdge[] edges",
        "NewNodeEvent": "int32 new_node_id, builtin_interfaces/Time stamp, "
        "geometry_msgs/Pose pose, GraphEdge edge",
    },
}
PACKAGES = {
    package: {name: fields.replace(", ", "\n") + "\n" for name, fields in messages.items()}
    for package, messages in _FIELDS.items()
}
Poses = Mapping[int, Floats]  # by id: x y z qx qy qz qw
Link = tuple[int, int, int, Floats, Floats]  # from, to, type, pose, information
Edge = tuple[int, int, Floats, Floats]  # source, target, pose, covariance


@cache
def store(is_ros2: bool = True) -> Typestore:
    types = get_typestore(Stores.ROS2_JAZZY if is_ros2 else Stores.ROS1_NOETIC)
    for package, messages in PACKAGES.items():
        for name, text in messages.items():
            types.register(get_types_from_msg(text, f"{package}/msg/{name}"))
    return types


def serialized(type_name: str, fields: Fields) -> bytes:
    return bytes(store().serialize_cdr(build(type_name, fields, store()), type_name))


def map_graph(poses: Poses, links: Iterable[Link], stamp: int = 1, frame: str = "map") -> Fields:
    return {
        "header": header_fields(stamp, frame),
        "poses_id": list(poses),
        "poses": [pose_fields(pose) for pose in poses.values()],
        "links": [
            {"from_id": i, "to_id": j, "type": kind, "transform": _transform(z), "information": w}
            for i, j, kind, z, w in links
        ],
    }


def map_data(graph: Fields, seconds: Mapping[int, float]) -> Fields:
    nodes = [{"id": i, "stamp": stamp, "label": "n" * (i % 7)} for i, stamp in seconds.items()]
    return {"header": graph["header"], "graph": graph, "nodes": nodes}


def pose_graph(poses: Poses, edges: Iterable[Edge], stamp: int = 1, frame: str = "map") -> Fields:
    return {
        "header": header_fields(stamp, frame),
        "nodes": [{"node_id": i, "pose": pose_fields(pose)} for i, pose in poses.items()],
        "edges": [_edge(*edge) for edge in edges],
    }


def node_event(number: int, pose: Floats, edge: Edge | None, stamp: int) -> Fields:
    fields = {"new_node_id": number, "stamp": time_fields(stamp), "pose": pose_fields(pose)}
    return fields | ({"edge": _edge(*edge)} if edge else {})


def _edge(source: int, target: int, pose: Floats, covariance: Floats) -> Fields:
    ends = {"source_id": source, "target_id": target}
    return ends | {"relative_pose": pose_fields(pose), "covariance": np.ravel(covariance)}


def _transform(pose: Floats) -> dict[str, Any]:
    return dict(zip(("translation", "rotation"), pose_fields(pose).values(), strict=True))
