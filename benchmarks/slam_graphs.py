"""A 10,000-node graph from each SLAM system, beside the time that rclpy takes to deserialise it."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import gtsam
import numpy as np
from rclpy.serialization import serialize_message

from benchmarks import interface_packages
from benchmarks import slam_messages as sent
from benchmarks.table import Table, medians, seconds
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.graphs.stream import POSE_GRAPH
from constrained_cov_ros.io.graphs.text_file import read_graph
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.io.messages import Fields
from constrained_cov_ros.io.outputs import OUTPUTS
from constrained_cov_ros.ros.conversion import decoded, filled, message_class

_PACKAGES = Path(__file__).parents[1] / "build/interfaces"
_SPARSE_CLOSURES = 10  # keeps one in so many, for about 1.5 links a node


def against_deserialising(table: Table) -> None:
    for package, messages in sent.PACKAGES.items():
        interface_packages.provide(package, messages, _PACKAGES)
    for name, type_name, fields in _graphs():
        data, decode = sent.serialized(type_name, fields), partial(decoded, type_name=type_name)
        source = Input.of("estimate", "graph", type_name, decode)
        ours, theirs = medians(partial(_serve, source, data), partial(decode, data), rounds=5)
        detail = f"{seconds(ours)} against {seconds(theirs)}"
        table.row(f"{name}: serve / deserialise", ours / theirs, detail, at_most=2)


def _serve(source: Input, data: bytes) -> None:
    """From the bytes that arrive to those of ~/covariances, and the tests without truth.

    The pipeline is new, so nothing is kept from an earlier graph.
    """
    pipeline, output = Pipeline(), OUTPUTS["covariances"]
    solved, _assessment = feed(pipeline, [(source, 0, data)])
    for fields in output.build(solved, pipeline.settings):
        serialize_message(filled(message_class(output.type_name)(), fields))


def _graphs() -> Iterator[tuple[str, str, Fields]]:
    """GTSAM's w10000.graph, with its 64,311 edges and with fewer."""
    graph = read_graph(gtsam.findExampleDataFile("w10000.graph"))
    poses = dict(enumerate(SE3.from_planar(solve_graph(graph).poses.means).xyz_xyzw, 1))
    motions = graph.motions
    ends = (motions.origins + 1).tolist(), (motions.targets + 1).tolist()
    measured = SE3.from_planar(motions.measured).xyz_xyzw
    every = list(zip(*ends, graph.is_closure.astype(int).tolist(), measured, strict=True))
    fewer = [link for k, link in enumerate(every) if not link[2] or k % _SPARSE_CLOSURES == 0]
    for links in (fewer, every):
        size = f"{len(links):,} links"
        edges = [(i, j, z, np.eye(3) / 400) for i, j, _, z in links]
        yield f"slam_toolbox, {size}", POSE_GRAPH, sent.pose_graph(poses, edges)
        for space, off_plane in (("2D", 1 / 9999), ("3D", 400)):
            information = np.diag([400, 400, off_plane, off_plane, off_plane, 400])
            fields = sent.map_graph(poses, [(*link, information) for link in links])
            yield f"RTAB-Map {space}, {size}", sent.MAP_GRAPH, fields
