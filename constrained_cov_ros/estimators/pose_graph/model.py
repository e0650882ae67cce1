"""The least-squares problem of a pose graph.

The state is every pose as it is stored, then every landmark. The residuals are in the order of
`PoseGraph.edges`, and each edge's are together.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of
from constrained_cov_ros.estimators.pose_graph import residuals
from constrained_cov_ros.estimators.pose_graph.gauge import free_axes
from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph
from constrained_cov_ros.estimators.pose_graph.residuals import Frames, Residual
from constrained_cov_ros.estimators.pose_graph.spaces import times
from constrained_cov_ros.geometry import AXES, SE3
from constrained_cov_ros.geometry.kinds import GEOMETRY
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES
from constrained_cov_ros.sparse.gauss_newton import Linearization, sparse_rows


class GraphModel:
    """Fixed vertices stay as they start. With `planar`, nodes are level and at one height."""

    def __init__(self, graph: PoseGraph, planar: bool = False) -> None:
        self.graph, self._space = graph, graph.space
        self.planar = planar and graph.space.dimension == 3
        self.counts = len(graph.poses), len(graph.landmarks)
        self.sizes: Ints = np.repeat([graph.space.pose_size, graph.space.dimension], self.counts)
        self._offsets = offsets_of(self.sizes)
        self._motions = Frames.of(graph.space, graph.motions.measured)
        self._unfixed_parts = graph.unfixed_parts() if graph.has_priors else []
        self._off_plane = self._offsets[graph.nodes, None] + OFF_PLANE_AXES
        self._held = np.repeat(graph.fixed, self.sizes)
        if self.planar:
            self._held[self._off_plane] = True

    def split(self, state: Floats) -> tuple[Floats, Floats]:
        """Poses and landmarks, of a state or of a step."""
        boundary = len(state) - self.counts[1] * self._space.dimension
        landmarks = state[boundary:].reshape(-1, self._space.dimension)
        return state[:boundary].reshape(self.counts[0], -1), landmarks

    def retract(self, state: Floats, step: Floats) -> Floats:
        (poses, landmarks), (pose_steps, landmark_steps) = self.split(state), self.split(step)
        moved = GEOMETRY[self._space.pose_kind].moved(poses, pose_steps)
        return np.append(moved, landmarks + landmark_steps)

    def levelled(self, poses: Floats) -> Floats:
        """With the nodes on the plane, which is at the height of the graph's root."""
        nodes, level = self.graph.nodes, poses.copy()
        level[nodes] = SE3.from_planar(SE3(poses[nodes]).as_planar().xy_yaw).xyz_xyzw
        level[nodes, 2] = poses[self.graph.root, 2]
        return level

    def linearize(self, state: Floats) -> Linearization:
        poses, landmarks = self.split(state)
        errors: list[Floats] = []
        rows: list[tuple[Ints, Floats]] = []
        for edges, ends, (error, jacobian) in self._terms(Frames.of(self._space, poses), landmarks):
            columns = self._columns(ends, jacobian.shape[2]).repeat(error.shape[1], axis=0)
            errors.append(times(edges.whitening, error).ravel())
            rows.append((columns, (edges.whitening @ jacobian).reshape(columns.shape)))
        whitened = sparse_rows(rows, len(self._held))
        held = np.flatnonzero(self._held | self._gauge(whitened, poses, landmarks))
        constraint = np.zeros(len(self._held))
        if self.planar:
            beyond = SE3(self.levelled(poses)).step_to(SE3(poses))
            constraint[self._off_plane] = beyond[self.graph.nodes][:, OFF_PLANE_AXES]
        selection = sparse_rows([(held[:, None], np.ones((len(held), 1)))], len(self._held))
        return Linearization(np.concatenate(errors), whitened, constraint[held], selection)

    def constraint_names(self, linear: Linearization) -> list[str]:
        """For example "z of x7"."""
        columns, names = linear.constraint_jacobian.indices, self.graph.names
        variables = np.searchsorted(self._offsets, columns, "right") - 1
        axes = np.array(GEOMETRY[self._space.pose_kind].axes)[columns - self._offsets[variables]]
        pairs = zip(axes.tolist(), variables.tolist(), strict=True)
        return [f"{AXES[axis]} of {names[variable]}" for axis, variable in pairs]

    def _columns(self, ends: Ints, width: int) -> Ints:
        """Of each edge. Where it has two ends, the first is a pose."""
        size = self._space.pose_size
        widths = [width] if len(ends) == 1 else [size, width - size]
        blocks = zip(self._offsets[ends], widths, strict=True)
        return np.hstack([first[:, None] + np.arange(count) for first, count in blocks])

    def _terms(self, poses: Frames, points: Floats) -> Iterator[tuple[Edges, Ints, Residual]]:
        """Each type of edge that there is, with a row of variables for each of its ends."""
        graph, space, first_point = self.graph, self._space, self.counts[0]
        edges = graph.motions
        ends = poses.rows(edges.origins), poses.rows(edges.targets)
        moved = residuals.motion(space, *ends, self._motions, graph.logarithmic)
        yield edges, np.array([edges.origins, edges.targets]), moved
        for edges, residual in (
            (graph.sightings, residuals.sighting),
            (graph.bearing_ranges, residuals.bearing_range),
        ):
            if len(edges):
                origins, targets = poses.rows(edges.origins), points[edges.targets]
                seen = residual(space, origins, targets, edges.measured)
                yield edges, np.array([edges.origins, first_point + edges.targets]), seen
        if len(edges := graph.priors):
            measured = Frames.of(space, edges.measured)
            placed = residuals.prior(space, poses.rows(edges.targets), measured, graph.logarithmic)
            yield edges, edges.targets[None], placed
        if len(edges := graph.positions):
            located = np.vstack([poses.positions, points])[edges.targets]
            yield edges, edges.targets[None], residuals.position(located, edges.measured)
        if len(edges := graph.gravity):
            tilted = residuals.gravity(poses.rows(edges.targets), edges.measured)
            yield edges, edges.targets[None], tilted

    def _gauge(self, whitened: sp.csr_matrix, poses: Floats, landmarks: Floats) -> Bools:
        """In a part that only priors hold, the axes of its first node that they leave free."""
        held = np.zeros(len(self._held), dtype=bool)
        if not self._unfixed_parts:
            return held
        graph, d, size = self.graph, self._space.dimension, self._space.pose_size
        last = whitened.shape[0] - graph.gravity.rows
        priors = whitened[last - graph.priors.rows - graph.positions.rows : last]
        positions = np.vstack([poses[:, :d], landmarks])
        for root, variables in self._unfixed_parts:
            # How each variable moves when the whole part follows a step of its root.
            rigid = np.tile(np.eye(size), (len(variables), 1, 1))
            rigid[:, :d, d:] = self._space.lever(positions[variables] - positions[root])
            own = np.arange(size) < self.sizes[variables, None]
            columns = (self._offsets[variables, None] + np.arange(size))[own]
            felt = np.vstack([priors[:, columns] @ rigid[own], rigid[own][self._held[columns]]])
            # Not gravity's own rows: with any error, they seem to measure the heading too.
            if np.isin(graph.gravity.targets, variables).any():
                felt = np.vstack([felt, np.eye(size)[3:5]])
            held[self._offsets[root] + free_axes(felt, d)] = True
        return held
