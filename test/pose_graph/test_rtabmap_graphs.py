"""RTAB-Map's messages, against GTSAM with the factors that RTAB-Map gives it."""

import numpy as np
import pytest

gtsam = pytest.importorskip("gtsam")

from oracle import assert_close, conditioned  # noqa: E402
from slam_systems import (  # noqa: E402
    SWAP,
    UNUSED,
    Listener,
    between_factors,
    disagreement,
    hold,
    noise_of,
    pose2,
    pose3,
    public_graph,
    served,
    some_nodes,
    stored,
    wander,
)

from benchmarks import slam_messages as sent  # noqa: E402
from constrained_cov_ros import ConstrainedCovError, Kind  # noqa: E402

HERE = np.array([0, 0, 0, 0, 0, 0, 1.0])
AHEAD = HERE + np.eye(7)[0]


def assert_agrees(solution, graph, values, keys):
    assert disagreement(solution.marginals(), graph, values, keys) < 1e-5
    assert solution.estimate.cost == pytest.approx(2 * graph.error(values), rel=1e-6)


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.parametrize("noise", [1, 20])
@pytest.mark.gtsam_4_3
def test_sharp_turns_and_unequal_sigmas(level, noise):
    poses, links = wander(level=level, noise=noise)
    solution = served(poses, links)
    assert set(solution.estimate.kinds) == {Kind.POSE2_WORLD if level else Kind.POSE3_ROS}
    assert_agrees(
        solution, *hold(*between_factors(poses, links, level), 1, level), some_nodes(poses)
    )
    assert solution.warnings == []


@pytest.mark.parametrize("name", ["intel", "sphere2500"])
@pytest.mark.gtsam_4_3
def test_public_graphs(shared_data, name):
    poses, links = public_graph(shared_data(f"g2o/{name}.g2o"))
    graph, values = hold(*between_factors(poses, links, name == "intel"), 1, name == "intel")
    assert_agrees(served(poses, links), graph, values, some_nodes(poses))


def test_its_g2o_optimiser_reads_half_angles():
    poses, links = wander(noise=0)
    halves = np.outer(*2 * [[1, 1, 1, 0.5, 0.5, 0.5]])
    graph, values = hold(*between_factors(poses, [(*k[:4], k[4] * halves) for k in links]), 1)
    result = served(poses, links, rtabmap_optimizer="g2o").marginals()
    assert disagreement(result, graph, values, some_nodes(poses)) < 1e-5
    assert disagreement(served(poses, links).marginals(), graph, values, some_nodes(poses)) > 0.5


@pytest.mark.parametrize("level", [False, True])
@pytest.mark.parametrize("measures", ["pose", "point", "bearing"])
@pytest.mark.gtsam_4_3
def test_landmarks_whose_links_start_at_either_end(level, measures):
    poses, links = wander(level=level)
    graph, values = hold(*between_factors(poses, links, level), 1, level)
    tag = gtsam.Pose3(gtsam.Rot3.Ypr(2, 0.4 * (not level), 0), [3, -2, 1.5 * (not level)])
    d, make, key = (2, pose2, 900) if level else (3, pose3, 900)
    information = np.diag([400.0, 900, 100, 50, 60, 70])
    if measures != "pose":
        information[3:, 3:] = UNUSED * np.eye(3)
    if measures == "bearing":
        information[d - 1, d - 1] = UNUSED
    values.insert(key, make(stored(tag)) if measures == "pose" else tag.translation()[:d])
    for i in (4, 11, 25):
        seen = pose3(poses[i]).between(tag).retract(np.array([0, 0, 0.02, 0.1, -0.05, 0]))
        ends = (i, -5, 8, stored(seen)) if i == 11 else (-5, i, 8, stored(seen.inverse()))
        links.append((*ends, information))
        origin, point = make(HERE), seen.translation()[:d]
        if measures == "pose":
            graph.push_back(between_factors({}, [(i, key, 8, stored(seen), information)], level)[0])
        elif measures == "point":
            factor, noise = (
                getattr(gtsam, f"BearingRangeFactor{d}D"),
                noise_of(information, range(d)),
            )
            graph.add(factor(i, key, origin.bearing(point), origin.range(point), noise))
        else:
            factor, noise = (
                getattr(gtsam, f"BearingFactor{d}D"),
                noise_of(information, range(d - 1)),
            )
            graph.add(factor(i, key, origin.bearing(point), noise))
    solution = served({-5: stored(tag), **poses}, links)
    assert_agrees(solution, graph, values, {"l5": key, **some_nodes(poses)})
    assert len(solution.path(100)[0]) == len(poses)


@pytest.mark.gtsam_4_3
def test_a_prior_on_a_pose_frees_the_first_node():
    poses, links = wander()
    graph, values = between_factors(poses, links)
    measured, information = pose3(poses[9]).retract(np.full(6, 0.05)), links[0][4]
    graph.addPriorPose3(9, measured, noise_of(information, SWAP))
    solution = served(poses, [*links, (9, 9, 7, stored(measured), information)])
    assert_agrees(solution, graph, values, {"x1": 1, **some_nodes(poses)})


@pytest.mark.gtsam_4_3
def test_satellite_fixes_measure_position_alone():
    poses, links = wander()
    graph, values = between_factors(poses, links)
    information = np.diag([4, 4, 1, UNUSED, UNUSED, UNUSED])
    for i in (3, 14, 28):
        fix = poses[i][:3] + 0.3
        links.append((i, i, 7, np.append(fix, HERE[3:]), information))
        graph.add(gtsam.GPSFactor(i, fix, noise_of(information, range(3))))
    assert_agrees(served(poses, links), graph, values, {"x1": 1, **some_nodes(poses)})


def dense(graph, values):
    """The information over position, then rotation, on the world axes."""
    ordering, keys = gtsam.Ordering(), list(values.keys())
    for key in keys:
        ordering.push_back(key)
    turns = np.zeros((6 * len(keys),) * 2)
    for k, key in enumerate(keys):
        own = slice(6 * k, 6 * k + 6)
        turns[own, own] = np.kron([[0, 1], [1, 0]], values.atPose3(key).rotation().matrix())
    return turns @ graph.linearize(values).hessian(ordering)[0] @ turns.T


def assert_is_conditioned(solution, information, held):
    expected = conditioned(information, np.eye(len(information))[held])[0]
    for k, ours in enumerate(solution.blocks.flat.reshape(-1, 6, 6)):
        assert_close(
            ours, expected[6 * k : 6 * k + 6, 6 * k : 6 * k + 6], 1e-6, scale=expected.max()
        )


@pytest.mark.gtsam_4_3
def test_gravity_leaves_position_and_heading_to_be_held():
    poses, links = wander(12)
    graph, values = between_factors(poses, links)
    without = served(poses, links).blocks.flat
    for i, pose in poses.items():
        tilted = pose3(pose).retract(np.array([0.02, -0.01, 0.3, 0, 0, 0]))
        links.append((i, i, 9, stored(tilted), np.eye(6)))
        up, noise = gtsam.Unit3(np.eye(3)[2]), gtsam.noiseModel.Isotropic.Sigma(2, 0.1)
        graph.add(gtsam.AttitudeFactorPose3(i, up, noise, tilted.rotation().unrotate(up)))
    solution = served(poses, links, rtabmap_gravity_sigma=0.1)
    assert_is_conditioned(solution, dense(graph, values), [0, 1, 2, 5])
    assert solution.estimate.cost == pytest.approx(2 * graph.error(values))
    assert_close(served(poses, links, rtabmap_gravity_sigma=0.0).blocks.flat, without)


@pytest.mark.gtsam_4_3
def test_planar_is_a_hard_constraint():
    poses, links = wander(12, level=True)
    poses = {i: stored(pose3(p).retract(np.full(6, 1e-3 * i))) for i, p in poses.items()}
    links = [(*link[:4], other[4]) for link, other in zip(links, wander(12)[1], strict=True)]
    solution = served(poses, links, planar=True)
    held = [0, 1, 5, *(6 * k + axis for k in range(12) for axis in (2, 3, 4))]
    assert_is_conditioned(solution, dense(*between_factors(poses, links)), held)
    assert_close(
        solution.mean.reshape(-1, 7)[:, 2:5], np.tile([poses[1][2], 0, 0], (12, 1)), 1e-3, scale=1
    )
    assert not solution.blocks.flat.reshape(-1, 6, 6)[:, 2:5].any()


def test_several_parts_are_served_one_by_one():
    poses, links = wander(10)
    later = [(i + 20, j + 20, *rest) for i, j, *rest in links]
    both = {**poses, 15: HERE, **{i + 20: pose for i, pose in poses.items()}}
    solution = served(both, [*links, *later, (30, 99, 1, AHEAD, np.eye(6))])
    alone = served(poses, links)
    assert_close(solution.blocks.flat, np.tile(alone.blocks.flat, 2))
    assert_close(solution.relative("x22", "x29"), alone.relative("x2", "x9"))
    with pytest.raises(ConstrainedCovError, match="no edge joins"):
        solution.relative("x2", "x29")
    assert solution.estimate.track_variables.tolist() == list(range(10))
    for words in ("links to node 99", "no edge: pose 15", "in 2 parts", "places pose 21"):
        assert words in " ".join(solution.warnings)


def test_a_link_that_is_sent_from_both_ends_counts_once():
    poses, links = wander(8)
    links = [link for link in links if link[2] == 0]
    twins = [(j, i, kind, stored(pose3(z).inverse()), w) for i, j, kind, z, w in links]
    assert_close(served(poses, twins + links).blocks.flat, served(poses, links).blocks.flat)


def test_constant_noise_is_called_a_placeholder():
    poses, links = wander()
    links = [(*link[:4], 1000 * np.eye(6) if link[2] == 0 else link[4]) for link in links]
    (warning,) = served(poses, links).warnings
    assert warning.startswith("every odometry link states the same noise: a constant placeholder")


def test_a_map_of_one_node_is_served():
    assert not served({1: AHEAD}, []).blocks.flat.any()


@pytest.mark.parametrize("count", [0, 1, 2, 3])
@pytest.mark.parametrize("frame", ["", "map", "robot/map"])
def test_stamps_gather_over_map_data_of_any_alignment(count, frame):
    listener, poses = Listener(), {i: HERE + i * np.eye(7)[0] for i in range(1, count + 2)}
    links = [(i, i + 1, 0, AHEAD, np.eye(6)) for i in range(1, count + 1)]
    graph = sent.map_graph(poses, links, 9, frame)
    listener.hear(sent.MAP_DATA, sent.map_data(graph, {1: 1.5}))
    solution = listener.hear(
        sent.MAP_DATA, sent.map_data(graph, {i: i + 0.5 for i in poses if i > 1})
    )
    assert solution.estimate.stamps.tolist() == [i * 10**9 + 5 * 10**8 for i in poses]
    assert solution.estimate.frame_id == frame
    assert_close(solution.blocks.flat[::36], np.arange(count + 1.0), scale=1)


@pytest.mark.parametrize(
    ("poses", "link", "cause"),
    [
        ({}, None, "no nodes"),
        ({1: HERE, 2: 0 * HERE}, None, "pose of node 2"),
        ({1: HERE, 2: AHEAD}, (1, 2, 0, np.nan * AHEAD, np.eye(6)), "from 1 to 2 has a pose"),
        ({1: HERE, 2: AHEAD}, (1, 2, 0, AHEAD, np.full((6, 6), np.inf)), "information that is not"),
        ({1: HERE, 2: AHEAD}, (1, 2, 0, AHEAD, -np.eye(6)), "not positive semidefinite"),
        ({1: HERE, 2: AHEAD}, (1, 2, 42, AHEAD, np.eye(6)), "type that is not known"),
    ],
)
def test_a_bad_graph_is_rejected_by_name_and_the_next_is_served(poses, link, cause):
    listener = Listener()
    assert listener.hear(sent.MAP_GRAPH, sent.map_graph(poses, filter(None, [link]))) is None
    assert cause in listener.pipeline.rejection
    assert listener.hear(sent.MAP_GRAPH, sent.map_graph(*wander(6)))


def test_damaged_messages_are_served_or_rejected_with_a_cause():
    rng, listener = np.random.default_rng(0), Listener()
    whole = sent.serialized(sent.MAP_GRAPH, sent.map_graph(*wander(3)))
    for _ in range(200):
        data = np.frombuffer(whole, np.uint8).copy()
        data[rng.integers(rng.choice([120, len(data)]), size=2)] = rng.integers(256, size=2)
        listener.hear(sent.MAP_GRAPH, data[: rng.choice([len(data), rng.integers(999)])].tobytes())
        assert "unexpected" not in listener.pipeline.rejection
    assert listener.pipeline.run.counts.served > 0 < listener.pipeline.run.counts.rejected
