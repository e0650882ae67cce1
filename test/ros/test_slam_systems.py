"""The node on RTAB-Map's and slam_toolbox's topics, with packages that have their fields."""

import os

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import plain
from scenes import planar

pytest.importorskip("gtsam")

import tf_messages
from geometry_msgs.msg import PoseStamped
from oracle import assert_close
from rclpy.qos import DurabilityPolicy, QoSProfile
from scenes import SECOND
from slam_systems import (
    as_edges,
    between_factors,
    disagreement,
    drive,
    hold,
    public_graph,
    slam_toolbox_factors,
    some_nodes,
    wander,
)

from benchmarks import slam_messages as sent
from constrained_cov_ros.io.graphs.stream import NODE_EVENT, POSE_GRAPH
from constrained_cov_ros.ros.conversion import decoded, message_class

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@pytest.fixture
def install(request, monkeypatch):
    def provide(package):
        cache = request.config.cache.mkdir("interfaces")
        tf_messages.provide_package(package, sent.PACKAGES[package], cache, monkeypatch)

    return provide


def message(kind, fields):
    """As an object, so that it is rclpy that serialises it."""
    return decoded(sent.serialized(kind, fields), kind)


def test_rtabmaps_latched_graph_is_served_and_may_rest(peer, install):
    install("rtabmap_msgs")
    poses, links = wander()
    outlet = peer.node.create_publisher(message_class(sent.MAP_GRAPH), "estimate", LATCHED)
    outlet.publish(message(sent.MAP_GRAPH, sent.map_graph(poses, links)))
    peer.start_and_listen(stale_timeout=0.2)
    peer.next("markers", lambda drawing: "STALE" not in drawing.markers[-1].text)
    peer.settle()
    assert "no estimate" not in peer.heard["diagnostics"][-1].message
    graph, values = hold(*between_factors(poses, links), 1)
    outlet.publish(message(sent.MAP_GRAPH, sent.map_graph(poses, links, 2)))
    assert disagreement(peer.next("covariances"), graph, values, some_nodes(poses)) < 1e-5
    assert peer.joint("x3", "x20", relative=True).size == 6

    outlet.publish(message(sent.MAP_GRAPH, sent.map_graph({1: np.full(7, np.nan)}, [], 3)))
    peer.diagnostic("rejected: the pose of node 1")


@pytest.mark.gtsam_4_3
def test_public_graphs_as_each_system_sends_them(peer, install, shared_data):
    install("rtabmap_msgs")
    install("slam_toolbox")
    intel, sphere = (public_graph(shared_data(f"g2o/{n}.g2o")) for n in ("intel", "sphere2500"))
    edges = as_edges(intel[1])
    peer.start_and_listen(marker_rate=0.0)
    outlet = None
    for stamp, kind, fields, factors, (poses, _) in (
        (1, sent.MAP_GRAPH, sent.map_graph(*intel, 1), between_factors(*intel, True), intel),
        (2, sent.MAP_GRAPH, sent.map_graph(*sphere, 2), between_factors(*sphere), sphere),
        (
            3,
            POSE_GRAPH,
            sent.pose_graph(intel[0], edges, 3),
            slam_toolbox_factors(intel[0], edges),
            intel,
        ),
    ):
        if outlet is None or outlet.msg_type is not message_class(kind):
            if outlet:
                peer.node.destroy_publisher(outlet)
            outlet = peer.node.create_publisher(message_class(kind), "estimate", LATCHED)
        outlet.publish(message(kind, fields))
        result = peer.next("covariances", lambda m, stamp=stamp: m.header.stamp.nanosec == stamp)
        held = hold(*factors, 1, level=poses is intel[0])
        assert disagreement(result, *held, some_nodes(poses)) < 1e-5


@pytest.mark.parametrize("system", ["rtabmap", "slam_toolbox"])
def test_a_burst_loses_no_node_and_no_stamp_and_gets_a_verdict(peer, install, system):
    install(system.replace("rtabmap", "rtabmap_msgs"))
    peer.start_and_listen(queue_size=1)
    count = 18 if system == "rtabmap" else 60  # DDS keeps 20 whole graphs
    topics = {NODE_EVENT: "new_node_event", POSE_GRAPH: "estimate", sent.MAP_DATA: "estimate"}
    records = [
        (topics.get(kind, "ground_truth"), kind, f) for _, kind, f in drive(system, count, 10)
    ]
    peer.outlet("ground_truth", PoseStamped)
    outlets = {topic: peer.outlet(topic, message_class(kind)) for topic, kind, _ in records}
    peer.settle()
    for topic, made in [(topic, message(kind, fields)) for topic, kind, fields in records]:
        outlets[topic].publish(made)
    result = peer.next("covariances", lambda m: min(m.stamps) > 0 and len(m.names) == count)
    assert list(result.stamps) == [k * SECOND for k in range(1, count + 1)]
    assert_close(result.covariances[-1], (count - 1) * 0.005**2)
    scored = peer.next("consistency", lambda m: f"x{count}" in m.names)
    assert np.mean(scored.nees) > 20
    peer.diagnostic("constant placeholder")


def test_a_false_loop_is_named_and_drawn_in_red_and_the_noise_is_learnt(peer, install):
    install("rtabmap_msgs")
    poses, links = wander(200, level=True, noise=3)
    false = (20, 150, 1, *links[-1][3:])
    outlet = peer.node.create_publisher(message_class(sent.MAP_GRAPH), "estimate", LATCHED)
    outlet.publish(message(sent.MAP_GRAPH, sent.map_graph(poses, [*links, false])))
    peer.start_and_listen()
    status = peer.diagnostic("contradict factor 394 (x20-x150)")
    values = {pair.key: pair.value for pair in status.values}
    assert float(values["noise_scale"]) == pytest.approx(3, rel=0.35)
    assert f"noise of {values['noise_group']}: multiply" in status.message

    def suspects(drawing):
        return [m for m in drawing.markers if m.ns == "suspect factors"]

    drawing = peer.next("markers", suspects)
    (red,) = suspects(drawing)
    assert red.scale.x > 5 * drawing.markers[0].scale.x
    across = np.ptp([p.x for m in drawing.markers if m.ns == "estimated path" for p in m.points])
    assert drawing.markers[-1].scale.z >= max(across / 51, 0.3), "the text is legible on the map"
    assert (red.color.r, red.color.g, red.color.b) == (1, 0, 0)
    assert_close([[end.x, end.y] for end in red.points], [poses[20][:2], poses[150][:2]])

    outlet.publish(message(sent.MAP_GRAPH, sent.map_graph(poses, links, 2)))
    cleared = peer.next("markers", lambda drawing: not suspects(drawing)[0].points)
    assert suspects(cleared)[0].action == red.DELETE


@pytest.mark.parametrize("system", ["slam_toolbox", "rtabmap"])
def test_a_system_is_found_where_its_release_publishes(peer, install, system):
    if system == "rtabmap":
        install("rtabmap_msgs")
        usual, actual, kind = "rtabmap/mapGraph", "mapGraph", message_class(sent.MAP_GRAPH)
        estimate, why = message(sent.MAP_GRAPH, sent.map_graph(*wander(noise=0))), "no namespace"
    else:
        usual, actual, kind = "slam_toolbox/pose_graph", "pose", PoseWithCovarianceStamped
        estimate, why = plain(kind, 1, planar(), np.eye(6)), "publishes no graph"
    peer.node.create_publisher(kind, f"other_robot/{actual}", 1)
    peer.start(remappings={"estimate": usual}, stale_timeout=0.2)
    peer.diagnostic(f"/{peer.namespace}/other_robot/{actual}")  # It is named, and not taken.
    peer.outlet(actual, kind).publish(estimate)
    peer.diagnostic("% bound is")
    peer.settle()
    status = peer.heard["diagnostics"][-1]
    assert status.level != status.ERROR, "it sends only when the robot moves"
    assert f"/{peer.namespace}/{actual} is checked in place of" in status.message
    assert why in status.message


def test_a_missing_package_is_named(peer, install):
    peer.start_and_listen()
    install("rtabmap_msgs")
    if "rtabmap_msgs-" not in os.environ["PYTHONPATH"]:
        pytest.skip("the real package is installed")
    peer.node.create_publisher(message_class(sent.MAP_GRAPH), "estimate", 1)
    peer.diagnostic("rtabmap_msgs/msg/MapGraph, whose package is not installed")
