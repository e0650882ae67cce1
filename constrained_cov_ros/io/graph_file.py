"""Reads a g2o or TORO file into a PoseGraph."""

from pathlib import Path

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph.graph import Edges, PoseGraph, Vertices
from constrained_cov_ros.estimators.pose_graph.spaces import SPACES, Space, times, transposed
from constrained_cov_ros.geometry import SO3
from constrained_cov_ros.io.graph_lines import Table, fail, read_tables
from constrained_cov_ros.io.graph_noise import FORMS, whitening
from constrained_cov_ros.io.text import read_text

_TO_LANDMARKS = ("sighting", "bearing_range")


def read_graph(
    path: Path | str, *, noise: str | None = None, skip_unknown: bool = False
) -> PoseGraph:
    """The vertices on FIX lines are fixed; without any, the pose with the lowest id.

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
        if not self._with("motion", *_TO_LANDMARKS):
            raise ConstrainedCovError("there are no edges, so nothing has a covariance")
        space, motions, sightings = self._space, self._with("motion"), self._with(*_TO_LANDMARKS)
        on_edges = [t.ids[:, :2].ravel() for t in motions] + [t.ids[:, 0] for t in sightings]
        poses = self._vertices("pose", on_edges, len(space.identity))
        # Landmarks have ids of their own: GTSAM writes files that reuse the poses'.
        landmarks = self._vertices("landmark", [t.ids[:, 1] for t in sightings], space.dimension)
        self._fix(poses, landmarks)
        return PoseGraph(
            space,
            poses,
            landmarks,
            self._edges("motion", poses, poses, len(space.identity)),
            self._edges("sighting", poses, landmarks, space.dimension),
            self._edges("bearing_range", poses, landmarks, 2),
            tuple(self._notes),
        )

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
        if not self._with("fix"):
            poses.fixed[0] = True
        poses.values[poses.fixed & np.isnan(poses.values[:, 0])] = self._space.identity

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

    def _in_body_frame(self, table: Table, roots: Floats) -> tuple[Floats, Floats]:
        """Sightings are in the frame of the sensor that their third id names."""
        sensors = self._vertices("sensor", [table.ids[:, 2]], 7)
        mounts = sensors.values[np.searchsorted(sensors.ids, table.ids[:, 2])]
        table.refuse(np.isnan(mounts[:, 0]), "names a sensor that no PARAMS_SE3OFFSET line gives")
        rotations = self._space.rotations(mounts)
        return mounts[:, :3] + times(rotations, table.values), roots @ transposed(rotations)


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
