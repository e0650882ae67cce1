"""Batch SLAM from dead reckoning and ranges alone. Every model is started the same way."""

from collections.abc import Iterator

import numpy as np

from constrained_cov_ros.applications.koopman.graph import Graph, Model, composed
from constrained_cov_ros.applications.koopman.run import Readings
from constrained_cov_ros.applications.range_slam.model import sensor_levers
from constrained_cov_ros.applications.range_slam.standstill import creeping_steps
from constrained_cov_ros.applications.range_slam.trilateration import trilaterate
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.gauss_newton import Optimum

_GROWTH = 40  # poses
_BEARINGS = np.exp(2j * np.pi * np.arange(120) / 120)


def solve_batch(
    model: Model, first_pose: Floats, readings: Readings, hint: Graph | None = None
) -> tuple[Graph, Optimum]:
    """Ranges leave local minima, so the cheapest of several starts wins. `hint` is one more."""
    grown = Graph(model, first_pose, readings.between(0, 1))
    for newest in range(0, len(readings.motions), _GROWTH):
        grown.extend(readings.between(newest, newest + _GROWTH + 1))
        place_landmarks(grown)
        if grown.landmark_ids:
            grown.optimise(max_iterations=4, tolerance=1.0)
    starts = [grown, Graph(model, first_pose, grown.readings)]
    if hint is not None:
        starts.append(hinted := Graph(model, first_pose, grown.readings))
        hinted.poses, hinted.landmarks = hint.poses, hint.landmarks
        hinted.landmark_ids = list(hint.landmark_ids)
    for graph in starts:
        for landmark_id, sensors, ranges in _unplaced(graph):
            graph.add_landmark(landmark_id, _best_guess(sensors, ranges))
    return min(((g, g.optimise()) for g in starts), key=lambda pair: pair[1].linearization.cost)


def place_landmarks(graph: Graph) -> None:
    """Adds the landmarks whose ranges so far leave no doubt about where they are."""
    if not graph.landmark_ids:
        _cancel_creep(graph)
    for landmark_id, sensors, ranges in _unplaced(graph):
        if (position := trilaterate(sensors, ranges, graph.model.range_variance)) is not None:
            graph.add_landmark(landmark_id, position)


def _unplaced(graph: Graph) -> Iterator[tuple[int, Floats, Floats]]:
    """Each such landmark, the sensor's positions when it was seen, and the ranges."""
    for landmark_id in np.setdiff1d(graph.readings.sightings["id"], graph.landmark_ids):
        seen = graph.readings.of_landmarks([landmark_id]).sightings
        poses = graph.poses[seen["pose"]]
        sensors = poses[:, :2] + sensor_levers(poses, graph.model.sensor_offsets(seen))
        yield int(landmark_id), sensors, seen["range"]


def _best_guess(sensors: Floats, ranges: Floats) -> Floats:
    """The point that fits all ranges best, among those on a few of their circles."""
    places, few = sensors @ [1, 1j], np.linspace(0, len(ranges) - 1, 5).astype(int)
    candidates = (places[few, None] + ranges[few, None] * _BEARINGS).ravel()
    best = min(candidates, key=lambda point: np.abs(np.abs(point - places) - ranges).sum())
    return np.array([best.real, best.imag])


def _cancel_creep(graph: Graph) -> None:
    """Zeroes odometry that claims travel while the ranges show the robot waiting to start."""
    motions, seen, model = graph.readings.motions, graph.readings.sightings, graph.model
    claimed, sigma = model.increments(motions)[:, 0], np.sqrt(model.range_variance)
    if steps := creeping_steps(claimed, seen["pose"], seen["id"], seen["range"], sigma):
        motions["input"][:steps, 0] = 0
        graph.poses = composed(graph.poses[0], model.increments(motions))
