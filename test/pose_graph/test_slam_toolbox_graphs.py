"""slam_toolbox's graphs and node events, against GTSAM with slam_toolbox's own error."""

import numpy as np
import pytest

pytest.importorskip("gtsam")

from oracle import assert_close
from scenes import SECOND, planar
from slam_systems import (
    Listener,
    as_edges,
    between_factors,
    disagreement,
    hold,
    public_graph,
    slam_toolbox_factors,
    some_nodes,
    wander,
)

from benchmarks import slam_messages as sent
from constrained_cov_ros.io.graphs.stream import NODE_EVENT, POSE_GRAPH


def assert_agrees(poses, links):
    edges = as_edges(links)
    solution = Listener().hear(POSE_GRAPH, sent.pose_graph(poses, edges))
    graph, values = hold(*slam_toolbox_factors(poses, edges), 1, level=True)
    assert disagreement(solution.marginals(), graph, values, some_nodes(poses)) < 1e-5
    assert solution.estimate.cost == pytest.approx(2 * graph.error(values), rel=1e-6)
    return solution


def test_the_covariance_is_in_the_source_frame():
    poses, links = wander(level=True, noise=5)
    result = assert_agrees(poses, links).marginals()
    in_the_targets = hold(*between_factors(poses, links, level=True), 1, level=True)
    assert disagreement(result, *in_the_targets, some_nodes(poses)) > 0.5


def test_intel(shared_data):
    assert_agrees(*public_graph(shared_data("g2o/intel.g2o")))


def event(number, seconds=None, variance=0.01, x=None):
    edge = (number - 1, number, planar(1, 0, 0), variance * np.eye(3)) if number else None
    pose = planar(number if x is None else x, 0, 0)
    return NODE_EVENT, sent.node_event(number, pose, edge, (seconds or number + 1) * SECOND)


def closed(count, stamp):
    edges = [(i, i + 1, planar(1, 0, 0), 0.01 * np.eye(3)) for i in range(count - 1)]
    edges.append((0, count - 1, planar(count - 1, 0, 0), 0.01 * np.eye(3)))
    return POSE_GRAPH, sent.pose_graph(
        {i: planar(i, 0, 0) for i in range(count)}, edges, stamp, "m"
    )


def along(solution):
    return solution.blocks.flat[::9]


def test_events_grow_the_graph_between_closures_and_bring_the_stamps():
    listener = Listener()
    solutions = [listener.hear(*event(number)) for number in range(4)]
    assert_close(along(solutions[-1]), [0, 0.01, 0.02, 0.03])
    assert_close(along(listener.hear(*closed(4, 7 * SECOND)))[-1], 0.0075)
    grown = listener.hear(*event(4))
    assert_close(along(grown)[-1], 0.0175)
    assert grown.estimate.stamps.tolist() == [k * SECOND for k in range(1, 6)]
    assert (grown.estimate.frame_id, grown.estimate.stamp, grown.warnings) == ("m", 7 * SECOND, [])


def test_a_graph_and_an_event_may_overtake_each_other():
    early, late = Listener(), Listener()
    for message in (event(3), event(4), closed(4, 1)):
        first = early.hear(*message)
    for message in (closed(4, 1), event(3), event(4)):
        second = late.hear(*message)
    assert_close(along(first), along(second))
    assert first.estimate.stamps.tolist() == second.estimate.stamps.tolist()
    assert first.warnings == second.warnings == []


def test_a_closure_that_is_not_yet_published_is_no_cost():
    listener = Listener()
    listener.hear(*closed(4, 1))
    assert listener.hear(*event(4, x=5.5)).estimate.cost < 1e-20


def test_a_late_listener_says_that_it_lacks_the_beginning():
    listener = Listener()
    solution = [listener.hear(*event(number)) for number in (7, 8, 9)][-1]
    assert_close(along(solution), [0, 0.01, 0.02])
    assert "lacks its beginning" in solution.warnings[0]
    assert len(solution.estimate.track_variables) == 0


def test_a_reset_starts_afresh():
    listener = Listener()
    for message in (*map(event, range(4)), closed(4, 5 * SECOND), event(0, 50)):
        listener.hear(*message)
    assert listener.hear(*event(1, 51)).estimate.names == ["x0", "x1"]


@pytest.mark.parametrize("variance", [0, -1, np.nan])
def test_a_bad_event_is_rejected_and_leaves_no_trace(variance):
    listener = Listener()
    listener.hear(*event(0))
    assert listener.hear(*event(1, variance=variance)) is None
    assert "the link from 0 to 1 has a covariance that is not" in listener.pipeline.rejection
    assert_close(along(listener.hear(*event(1))), [0, 0.01])
