"""Reads a g2o or TORO file into a PoseGraph."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph.graph import NO_EDGES, Edges, PoseGraph, Vertices
from constrained_cov_ros.estimators.pose_graph.parts import keeping, linked
from constrained_cov_ros.estimators.pose_graph.spaces import SPACES, Space, times, transposed
from constrained_cov_ros.geometry import SE3, SO3, skew
from constrained_cov_ros.io.graphs.lines import Table, fail, read_tables
from constrained_cov_ros.io.graphs.noise import FORMS, QUATERNION_TAGS, whitening
from constrained_cov_ros.io.text import read_text

_TO_LANDMARKS = ("sighting", "bearing_range")
_ON_ONE_POSE = ("prior", "position")
_OTHER_READING = (
    "rotation noise is read as g2o's, over half angles; if GTSAM or RTAB-Map wrote this file, "
    "give --noise angles"
)


def read_graph(
    path: Path | str, *, noise: str | None = None, skip_unknown: bool = False
) -> PoseGraph:
    """The vertices on FIX lines are fixed; without any, and without priors, the lowest pose.

    Args:
        noise: What the edges' last numbers hold, if not what their tags say. One of FORMS.
        skip_unknown: Leave out lines with other tags, instead of refusing the file.
    """
    if noise not in (None, *FORMS):
        raise ConstrainedCovError(f"noise must be one of {', '.join(FORMS)}, not {noise!r}")
    text = read_text(Path(path))
    try:
        return _Reader(*read_tables(text, skip_unknown), noise).graph()
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{path}: {error}") from None


class _Reader:
    def __init__(self, tables: list[Table], notes: list[str], noise: str | None) -> None:
        self._tables, self._notes, self._noise = tables, notes, noise
        self._space = _space_of(tables)

    def _with(self, *roles: str) -> list[Table]:
        return [table for table in self._tables if table.layout.role in roles]

    def graph(self) -> PoseGraph:
        if not self._with("motion", *_TO_LANDMARKS, *_ON_ONE_POSE):
            raise ConstrainedCovError("there are no edges, so nothing has a covariance")
        space, motions, sightings = self._space, self._with("motion"), self._with(*_TO_LANDMARKS)
        on_edges = [t.ids[:, :2].ravel() for t in motions]
        on_edges += [t.ids[:, 0] for t in self._with(*_TO_LANDMARKS, *_ON_ONE_POSE)]
        poses = self._vertices("pose", on_edges, len(space.identity))
        # Landmarks have ids of their own: GTSAM writes files that reuse the poses'.
        landmarks = self._vertices("landmark", [t.ids[:, 1] for t in sightings], space.dimension)
        self._fix(poses, landmarks)
        has_quaternions = any(table.tag in QUATERNION_TAGS for table in self._tables)
        graph = PoseGraph(
            space,
            poses,
            landmarks,
            self._edges("motion", poses, poses, len(space.identity)),
            self._edges("sighting", poses, landmarks, space.dimension),
            self._edges("bearing_range", poses, landmarks, 2),
            tuple(self._notes),
            priors=self._priors(poses),
            positions=self._positions(poses, landmarks),
            remarks=(_OTHER_READING,) if has_quaternions and not self._noise else (),
        )
        return _anchored(graph)

    def _vertices(self, role: str, mentioned: list[Ints], width: int) -> Vertices:
        tables = self._with(role)
        listed = [table.ids[:, 0] for table in tables]
        ids = np.unique(np.concatenate([np.empty(0, np.int64), *mentioned, *listed]))
        values = np.full((len(ids), width), np.nan)
        given = [(t, np.searchsorted(ids, t.ids[:, 0]), _stored(t)) for t in tables]
        for _, rows, stored in reversed(given):
            distinct, first = np.unique(rows, return_index=True)
            values[distinct] = stored[first]
        for table, rows, stored in given:
            table.refuse((values[rows] != stored).any(axis=1), "repeats an id, with other values")
        return Vertices(ids, values, np.zeros(len(ids), dtype=bool))

    def _fix(self, poses: Vertices, landmarks: Vertices) -> None:
        for table in self._with("fix"):
            named = table.ids[:, 0]
            is_pose = np.isin(named, poses.ids)
            poses.fixed[:] = np.isin(poses.ids, named)
            landmarks.fixed[:] = np.isin(landmarks.ids, named[~is_pose])
            valued = np.where(is_pose, _has_value(poses, named), _has_value(landmarks, named))
            alone = len(np.unique(named)) == 1 and is_pose[0]
            for bad, cause in (
                (~is_pose & ~np.isin(named, landmarks.ids), "is not in the graph"),
                (~valued & (not alone), "has no vertex line to say where it is"),
            ):
                table.refuse(bad, f"names {named[np.argmax(bad)]}, which {cause}")
            if np.isin(named[is_pose], landmarks.ids).any():
                self._notes.append("FIX names an id of both a pose and a landmark; took the pose")

    def _edges(self, role: str, poses: Vertices, targets: Vertices, width: int) -> Edges:
        size = min(width, 6)
        parts: list[tuple[Ints, Floats, Floats]]
        parts = [(np.empty((0, 2), np.int64), np.empty((0, width)), np.empty((0, size, size)))]
        for table in self._with(role):
            measured, roots = _stored(table), whitening(table, self._noise)
            if role == "motion":
                table.refuse(table.ids[:, 0] == table.ids[:, 1], "joins a pose to itself")
            elif role == "bearing_range":
                table.refuse(measured[:, 1] < 1e-12, "has a range that is not positive")
            elif table.layout.ids == 3:
                measured, roots = self._in_body_frame(table, roots)
            if table.noise.shape[1] == 0:
                self._notes.append(f"the {table.tag} lines give no information; took the identity")
            parts.append((table.ids[:, :2], measured, roots))
        ends, measured, roots = map(np.concatenate, zip(*parts, strict=True))
        rows = np.searchsorted(poses.ids, ends[:, 0]), np.searchsorted(targets.ids, ends[:, 1])
        return Edges(*rows, measured, roots)

    def _priors(self, poses: Vertices) -> Edges:
        parts = []
        for table in self._with("prior"):
            measured, roots = _stored(table), whitening(table, self._noise)
            if table.layout.ids == 2:  # it is of the sensor's pose, and so is its error
                mounts = SE3(self._mounts(table))
                sensor_from_body = np.kron(np.eye(2), mounts.rotation.inverse().as_matrix())
                sensor_from_body[:, :3, 3:] = -sensor_from_body[:, :3, :3] @ skew(mounts.position)
                measured = (SE3(measured) @ mounts.inverse()).xyz_xyzw
                roots = roots @ sensor_from_body
            rows = np.searchsorted(poses.ids, table.ids[:, 0])
            parts.append(Edges(rows, rows, measured, roots))
        return Edges.joined(parts or [NO_EDGES])

    def _positions(self, poses: Vertices, landmarks: Vertices) -> Edges:
        parts = []
        for table in self._with("position", "point"):
            ids = table.ids[:, 0]
            is_point = np.isin(ids, landmarks.ids) & (table.layout.role == "point")
            table.refuse(~is_point & ~np.isin(ids, poses.ids), "names no vertex of the graph")
            points = len(poses) + np.searchsorted(landmarks.ids, ids)
            rows = np.where(is_point, points, np.searchsorted(poses.ids, ids))
            parts.append(Edges(rows, rows, table.values, whitening(table, self._noise)))
        return Edges.joined(parts or [NO_EDGES])

    def _mounts(self, table: Table) -> Floats:
        """The pose on the body of the sensor that each line's last id names."""
        sensors = self._vertices("sensor", [table.ids[:, -1]], 7)
        mounts = sensors.values[np.searchsorted(sensors.ids, table.ids[:, -1])]
        table.refuse(np.isnan(mounts[:, 0]), "names a sensor that no PARAMS_SE3OFFSET line gives")
        return mounts

    def _in_body_frame(self, table: Table, roots: Floats) -> tuple[Floats, Floats]:
        mounts = self._mounts(table)
        rotations = self._space.rotations(mounts)
        return mounts[:, :3] + times(rotations, table.values), roots @ transposed(rotations)


def _anchored(graph: PoseGraph) -> PoseGraph:
    """Without the vertices that have no edge. One that is fixed stays, unless no other is fixed."""
    kept = linked(graph)
    is_held = graph.has_priors or (kept & graph.fixed).any()
    graph = keeping(graph, kept | (graph.fixed & is_held))
    graph = graph if is_held else graph.fixing([0])
    poses = graph.poses
    unplaced = poses.fixed[:, None] & np.isnan(poses.values)
    values = np.where(unplaced, graph.space.identity, poses.values)
    return replace(graph, poses=replace(poses, values=values))


def _space_of(tables: list[Table]) -> Space:
    placed = [table for table in tables if table.layout.role not in ("fix", "sensor")]
    if not placed:
        raise ConstrainedCovError("there are no g2o or TORO vertices or edges in it")
    first = placed[0]
    for table in placed:
        if table.layout.dimension != first.layout.dimension:
            fail(
                table.lines[0],
                f"{table.tag} is {table.layout.dimension}D, but {first.tag} on line "
                f"{first.lines[0]} is {first.layout.dimension}D",
            )
    return SPACES[first.layout.dimension]


def _has_value(vertices: Vertices, ids: Ints) -> Bools:
    return np.isin(ids, vertices.ids[np.isfinite(vertices.values[:, 0])])


def _stored(table: Table) -> Floats:
    """The lines' values, with any rotation in space as a unit quaternion."""
    if table.layout.values < 6:
        return table.values
    position, rotation = table.values[:, :3], table.values[:, 3:]
    if table.layout.values == 6:  # roll, pitch, yaw
        return np.hstack([position, SO3.from_rpy(rotation).xyzw])
    length = np.linalg.norm(rotation, axis=1)
    table.refuse(np.abs(length - 1) > 0.1, "has a quaternion that is nowhere near unit length")
    return np.hstack([position, SO3.normalised(rotation).xyzw])
