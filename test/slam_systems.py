"""Graphs as RTAB-Map and slam_toolbox hold them, and GTSAM with the factors that each one uses."""

import sqlite3
from contextlib import closing

import gtsam
import numpy as np
from rosbags import rosbag2
from scenes import SECOND, planar

from benchmarks import slam_messages as sent
from constrained_cov_ros import Kind
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.estimators.pose_graph import solve_graph
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.bags.typestore import decoder
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.graphs.stream import NODE_EVENT, POSE_GRAPH, GraphStream
from constrained_cov_ros.io.graphs.text_file import read_graph
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.io.messages import POSE, header_fields, pose_fields

PLANE, SWAP = [0, 1, 5], [3, 4, 5, 0, 1, 2]
UNUSED = 1 / 9999


def pose3(values):
    return gtsam.Pose3(gtsam.Rot3.Quaternion(values[6], *values[3:6]), values[:3])


def pose2(values):
    return gtsam.Pose2(values[0], values[1], pose3(values).rotation().yaw())


def stored(pose):
    return np.append(pose.translation(), pose.rotation().toQuaternion().coeffs())


def wander(count=30, level=False, seed=0, noise=1.0):
    """Poses from id 1 and links, with sharp turns and unequal, correlated sigmas."""
    rng = np.random.default_rng(seed)
    axes = np.isin(range(6), PLANE) if level else np.ones(6, bool)
    poses = [gtsam.Pose3.Expmap((rng.normal(0, 1, 6) * axes)[SWAP])]
    for _ in range(count - 1):
        poses.append(poses[-1].retract((rng.normal(0, 1.2, 6) * axes)[SWAP]))
    pairs = [(i, i + 1, 0) for i in range(count - 1)] + [(i + 5, i, 1) for i in range(count - 5)]
    links = []
    for i, j, kind in pairs:
        root = np.diag([0.01, 0.08, 0.03, 0.004, 0.02, 0.01]) @ rng.normal(np.eye(6), 0.15)
        root = root * np.outer(axes, axes) + np.diag(~axes) * 9999**0.5
        error = noise * root @ rng.normal(size=6) * axes
        measured = poses[i].between(poses[j]).retract(error[SWAP])
        links.append((i + 1, j + 1, kind, stored(measured), np.linalg.inv(root @ root.T)))
    return {i + 1: stored(pose) for i, pose in enumerate(poses)}, links


def public_graph(path):
    """The same of a g2o file, at its optimum."""
    graph = read_graph(path)
    means, edges = solve_graph(graph).poses.means, graph.motions
    measured, information = edges.measured, edges.whitening.transpose(0, 2, 1) @ edges.whitening
    if graph.space.dimension == 2:
        means, measured = (SE3.from_planar(values).xyz_xyzw for values in (means, measured))
        padded = np.tile(UNUSED * np.eye(6), (len(edges), 1, 1))
        padded[np.ix_(range(len(edges)), PLANE, PLANE)] = information
        information = padded
    ends = (edges.origins + 1).tolist(), (edges.targets + 1).tolist()
    links = zip(*ends, graph.is_closure.astype(int).tolist(), measured, information, strict=True)
    return dict(enumerate(means, 1)), list(links)


def as_edges(links):
    return [(i, j, z, np.linalg.inv(w[np.ix_(PLANE, PLANE)])) for i, j, _, z, w in links]


def noise_of(information, axes):
    return gtsam.noiseModel.Gaussian.Information(information[np.ix_(axes, axes)])


def between_factors(poses, links, level=False):
    graph, values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    make, factor = (pose2, gtsam.BetweenFactorPose2) if level else (pose3, gtsam.BetweenFactorPose3)
    for key, pose in poses.items():
        values.insert(key, make(pose))
    for i, j, _, measured, information in links:
        graph.add(factor(i, j, make(measured), noise_of(information, PLANE if level else SWAP)))
    return graph, values


def slam_toolbox_factors(poses, edges):
    """Its Ceres term: the difference on the source's axes, less the measurement."""

    def term(measured):
        def evaluate(factor, values, jacobians):
            a, b = (values.atPose2(key) for key in factor.keys())  # noqa: SIM118
            seen = a.between(b)
            if jacobians is not None:
                jacobians[0] = np.array([[-1, 0, seen.y()], [0, -1, -seen.x()], [0, 0, -1]])
                jacobians[1] = gtsam.Pose2(0, 0, seen.theta()).matrix()
            turn = measured.between(seen).theta()
            return np.append(seen.translation() - measured.translation(), turn)

        return evaluate

    graph, values = between_factors(poses, [], level=True)
    for i, j, measured, covariance in edges:
        noise = gtsam.noiseModel.Gaussian.Covariance(covariance, False)
        graph.add(gtsam.CustomFactor(noise, [i, j], term(pose2(measured))))
    return graph, values


def hold(graph, values, key, level=False):
    if level:
        graph.addPriorPose2(key, values.atPose2(key), gtsam.noiseModel.Isotropic.Sigma(3, 1e-7))
    else:
        graph.addPriorPose3(key, values.atPose3(key), gtsam.noiseModel.Isotropic.Sigma(6, 1e-7))
    return graph, values


def disagreement(result, graph, values, keys):
    """Of Marginals, or the message that they make. `keys` is by name. In units of the sigmas."""
    marginals, worst = gtsam.Marginals(graph, values), 0.0
    blocks = np.split(np.array(result.covariances), np.cumsum(np.square(result.sizes, dtype=int)))
    for name, key in keys.items():
        number, expected = list(result.names).index(name), marginals.marginalCovariance(key)
        turn = np.eye(len(expected))
        if result.kinds[number] == Kind.POSE2_WORLD:
            turn[:2, :2] = values.atPose2(key).rotation().matrix()
        elif result.kinds[number] == Kind.POSE3_ROS:
            turn = np.kron([[0, 1], [1, 0]], values.atPose3(key).rotation().matrix())
        expected = turn @ expected @ turn.T
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        worst = max(worst, np.abs((blocks[number].reshape(scale.shape) - expected) / scale).max())
    return worst


def some_nodes(poses):
    return {f"x{i}": i for i in list(poses)[1 :: 1 + len(poses) // 50]}


class Listener:
    """The pipeline, fed with serialised messages as the node feeds it."""

    def __init__(self, **settings):
        self.pipeline, self._graphs = Pipeline(MonitorSettings(**settings)), GraphStream()

    def hear(self, kind, fields):
        """The Solution, or None if it was rejected."""
        decode = decoder(kind, sent.store().generate_msgdef(kind, ros_version=2)[0], True)
        data = fields if isinstance(fields, bytes) else sent.serialized(kind, fields)
        source = Input.of("estimate", "graph", kind, decode, graphs=self._graphs)
        results = list(feed(self.pipeline, [(source, 0, data)]))
        return results[0].solutions[0] if results else None


def served(poses, links, **settings):
    listener = Listener(**settings)
    solution = listener.hear(sent.MAP_GRAPH, sent.map_graph(poses, links))
    assert solution, listener.pipeline.rejection
    return solution


def write_bag(path, records, storage="MCAP"):
    """Topic, type and fields, a second apart."""
    plugin = rosbag2.StoragePlugin[storage]
    with rosbag2.Writer(path, version=9, storage_plugin=plugin) as writer:
        connections = {}
        for number, (topic, kind, fields) in enumerate(records):
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=sent.store())
            writer.write(connections[topic], (number + 1) * SECOND, sent.serialized(kind, fields))
    return path


def write_database(path, poses, links, version="0.21.10", parameters=""):
    """As RTAB-Map does, with most links from both ends."""

    def matrix(pose):
        return pose3(pose).matrix()[:3].astype("<f4").tobytes()

    twins = [(j, i, k, stored(pose3(z).inverse()), w) for i, j, k, z, w in links if 0 < i < j]
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(
            "CREATE TABLE Admin (version); CREATE TABLE Info (parameters);"
            "CREATE TABLE Node (id, stamp, pose);"
            "CREATE TABLE Link (from_id, to_id, type, transform, information_matrix)"
        )
        database.execute("INSERT INTO Admin VALUES (?)", [version])
        database.execute("INSERT INTO Info VALUES (?)", [parameters])
        nodes = [(i, i + 0.25, matrix(pose)) for i, pose in poses.items()]
        database.executemany("INSERT INTO Node VALUES (?, ?, ?)", nodes)
        rows = [(i, j, k, matrix(z), w.tobytes()) for i, j, k, z, w in links + twins]
        database.executemany("INSERT INTO Link VALUES (?, ?, ?, ?, ?)", rows)
    return path


def drive(system, count, noise=1.0, seed=1):
    """Topic, type and fields: a node a second, from odometry that errs `noise` times as claimed."""
    rng, sigmas = np.random.default_rng(seed), np.array([0.02, 0.02, 0.005])
    information = UNUSED * np.eye(6)
    information[PLANE, PLANE] = sigmas**-2
    true = guessed = gtsam.Pose3()
    poses, links, step = {}, [], pose3(planar(1, 0, 0.2))
    for number in range(1, count + 1):
        stamp = number * SECOND
        if number > 1:
            measured = step.compose(pose3(planar(*rng.normal(0, noise * sigmas))))
            true, guessed = true.compose(step), guessed.compose(measured)
            links.append((number - 1, number, 0, stored(measured), information))
        poses[number] = stored(guessed)
        truth = {"header": header_fields(stamp, "map"), "pose": pose_fields(stored(true))}
        yield "/ground_truth", POSE, truth
        if system == "rtabmap":
            graph = sent.map_graph(poses, links, stamp)
            yield "/rtabmap/mapData", sent.MAP_DATA, sent.map_data(graph, {number: float(number)})
            continue
        edges = as_edges(links)
        event = sent.node_event(number, poses[number], edges[-1] if edges else None, stamp)
        yield "/slam_toolbox/new_node_event", NODE_EVENT, event
        if number % 25 == 0:
            yield "/slam_toolbox/pose_graph", POSE_GRAPH, sent.pose_graph(poses, edges, stamp + 1)
