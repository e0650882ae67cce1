"""The least-squares problem of a pose graph, with g2o's errors.

Motion Z from pose Xi to pose Xj:   the position and rotation of inv(Z) inv(Xi) Xj
Sighting z of landmark l:           inv(Xi) l - z, or the same in bearing and range

The state is every pose as it is stored, then every landmark.
"""

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints, offsets_of
from constrained_cov_ros.estimators.gauss_newton import Linearization, sparse_rows
from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph
from constrained_cov_ros.estimators.pose_graph.spaces import times, transposed
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.geometry.kinds import GEOMETRY
from constrained_cov_ros.geometry.se2 import quarter_turned

_OFF_PLANE = [2, 3, 4]  # z, and the turns about x and y


class GraphModel:
    """Fixed vertices, and with `planar` each pose's height and tilt, stay as they start."""

    def __init__(self, graph: PoseGraph, planar: bool = False) -> None:
        self.graph, self._space = graph, graph.space
        self.counts = len(graph.poses), len(graph.landmarks)
        self.sizes: Ints = np.repeat([graph.space.pose_size, graph.space.dimension], self.counts)
        self._offsets = offsets_of(self.sizes)
        self._measured_rotations = graph.space.rotations(graph.motions.measured)
        held = np.repeat(graph.fixed, self.sizes)
        if planar:
            held[self._offsets[: len(graph.poses), None] + _OFF_PLANE] = True
        self._constraints = sp.identity(len(held), format="csr")[np.flatnonzero(held)]

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        """Poses and landmarks, of a state or of a step."""
        boundary = len(state) - self.counts[1] * self._space.dimension
        landmarks = state[boundary:].reshape(-1, self._space.dimension)
        return state[:boundary].reshape(self.counts[0], -1), landmarks

    def retract(self, state: Floats, step: Floats) -> Floats:
        (poses, landmarks), (pose_steps, landmark_steps) = self.split(state), self.split(step)
        moved = GEOMETRY[self._space.pose_kind].moved(poses, pose_steps)
        return np.append(moved, landmarks + landmark_steps)

    def linearize(self, state: Floats) -> Linearization:
        graph = self.graph
        poses, landmarks = self.split(state)
        placed = poses[:, : self._space.dimension], self._space.rotations(poses)
        terms = [(graph.motions, 0, *self._motions(*placed))]
        for edges in filter(len, (graph.sightings, graph.bearing_ranges)):
            seen, jacobian = self._seen(edges, *placed, landmarks)
            error: Floats
            if edges is graph.sightings:
                error = seen - edges.measured
            else:
                error, jacobian = _polar_error(seen, jacobian, edges.measured)
            terms.append((edges, len(poses), error, jacobian))

        residuals: list[Floats] = []
        rows: list[tuple[Ints, Floats]] = []
        for edges, first_target, error, jacobian in terms:
            own = np.arange(self._space.pose_size)
            other = np.arange(jacobian.shape[2] - len(own))
            columns = np.hstack(
                [
                    self._offsets[edges.origins, None] + own,
                    self._offsets[first_target + edges.targets, None] + other,
                ]
            ).repeat(error.shape[1], axis=0)
            residuals.append(times(edges.whitening, error).ravel())
            rows.append((columns, (edges.whitening @ jacobian).reshape(columns.shape)))
        return Linearization(
            np.concatenate(residuals),
            sparse_rows(rows, int(self._offsets[-1])),
            np.zeros(self._constraints.shape[0]),
            self._constraints,
        )

    def _motions(self, positions: Floats, rotations: Floats) -> tuple[Floats, Floats]:
        edges, d, size = self.graph.motions, self._space.dimension, self._space.pose_size
        frame = transposed(rotations[edges.origins] @ self._measured_rotations)
        offset = positions[edges.targets] - positions[edges.origins]
        expected = times(transposed(self._measured_rotations), edges.measured[:, :d])
        turn, turn_jacobian = self._space.rotation_error(frame @ rotations[edges.targets], frame)
        jacobian = np.zeros((len(edges), size, 2 * size))
        jacobian[:, :d, : size + d] = self._offset_jacobian(frame, offset)
        jacobian[:, d:, d:size], jacobian[:, d:, size + d :] = -turn_jacobian, turn_jacobian
        return np.hstack([times(frame, offset) - expected, turn]), jacobian

    def _seen(
        self, edges: Edges, positions: Floats, rotations: Floats, landmarks: Floats
    ) -> tuple[Floats, Floats]:
        frame = transposed(rotations[edges.origins])
        offset = landmarks[edges.targets] - positions[edges.origins]
        return times(frame, offset), self._offset_jacobian(frame, offset)

    def _offset_jacobian(self, frame: Floats, offset: Floats) -> Floats:
        """Of frame @ offset, for a step of the origin pose and of the target's position."""
        return np.concatenate([-frame, -frame @ self._space.lever(offset), frame], axis=2)


def _polar_error(seen: Floats, jacobian: Floats, measured: Floats) -> tuple[Floats, Floats]:
    distance = np.maximum(np.hypot(seen[:, :1], seen[:, 1:]), 1e-12)
    error = np.column_stack([np.arctan2(seen[:, 1], seen[:, 0]), distance]) - measured
    error[:, 0] = wrap(error[:, 0])
    polar = np.stack([quarter_turned(seen) / distance**2, seen / distance], axis=1)
    return error, polar @ jacobian
