"""The drawing for RViz: a few line lists, however large the estimate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from constrained_cov_ros.arrays import Floats, Ints, thinned
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.geometry.kinds import HAS_POSITION, HAS_ROTATION
from constrained_cov_ros.io.messages import header_fields
from constrained_cov_ros.posterior.display import ellipses
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.posterior.whitening import beyond_3_sigma
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.node_settings import NodeSettings

_COLOURS = {
    "unchecked": (0.35, 0.7, 0.95),
    "inside": (0.0, 0.75, 0.5),
    "outside": (1.0, 0.35, 0.1),
    "truth": (1.0, 1.0, 1.0),
    "stale": (0.5, 0.5, 0.5),
    "suspect": (1.0, 0.0, 0.0),
}
_STATUS_COLOURS = {"consistent": "inside", "overconfident": "outside"}
_FARTHEST = 1e7  # RViz works in single precision
_SUSPECT_WIDTHS = 8  # so that one link stands out in a whole map
_TEXT_WIDTHS = 15  # the least height of the text
_TEXT_LINES = 50  # the most lines of it that fit across the drawing


@dataclass(frozen=True)
class _Shape:
    namespace: str
    colour: str
    segments: Floats  # count x points x 3, each row one polyline
    widths: float = 1


def draw(
    assessment: Assessment,
    settings: NodeSettings,
    stale: str = "",
    suspects: list[tuple[str, str]] | None = None,
) -> Any:
    """Of the last estimate. With `stale`, it is grey and the status line gives that reason.

    `suspects` are the variables at the two ends of each factor that the others contradict.
    """
    posterior = assessment.posterior
    kinds, is_last = posterior.variables.kinds, posterior.variables.owners == len(posterior) - 1
    variables = np.flatnonzero(is_last & HAS_POSITION[kinds])
    is_pose = HAS_ROTATION[kinds[variables]]
    groups = {
        "poses": variables[is_pose][thinned(is_pose.sum(), settings.max_pose_markers)],
        "landmarks": variables[~is_pose][thinned((~is_pose).sum(), settings.max_landmark_markers)],
    }
    shapes = [
        s for name, group in groups.items() for s in _shapes(assessment, name, group, settings)
    ]
    if suspects is not None:
        links = _between(posterior, variables, suspects)
        shapes.append(_Shape("suspect factors", "suspect", links, _SUSPECT_WIDTHS))

    header = header_fields(posterior.stamps[-1], posterior.frame_id)
    markers = []
    for shape in shapes:
        colour = "stale" if stale else shape.colour
        marker = _marker(header, shape.namespace, list(_COLOURS).index(shape.colour), colour)
        marker.type, marker.points = Marker.LINE_LIST, _line_list(shape.segments)
        marker.scale.x = shape.widths * settings.line_width
        marker.action = Marker.ADD if marker.points else Marker.DELETE
        markers.append(marker)

    verdict = str(assessment.judgements[-1].verdict)
    status = _marker(
        header, "status", 0, "stale" if stale else _STATUS_COLOURS.get(verdict, "unchecked")
    )
    status.type, status.scale.z = Marker.TEXT_VIEW_FACING, _TEXT_WIDTHS * settings.line_width
    status.text = f"STALE: {stale}"[:200] if stale else _status_line(assessment)
    drawn = np.concatenate([np.empty((0, 3)), *(shape.segments.reshape(-1, 3) for shape in shapes)])
    if len(drawn):
        extent = np.ptp(_drawable(drawn), axis=0).max()
        status.scale.z = max(status.scale.z, float(extent) / _TEXT_LINES)
        above = [np.median(drawn[:, 0]), drawn[:, 1].max() + 2 * status.scale.z, drawn[:, 2].max()]
        status.pose.position = _points(np.array([above]))[0]
    return MarkerArray(markers=[*markers, status])


def cleared() -> Any:
    return MarkerArray(markers=[Marker(action=Marker.DELETEALL)])


def _shapes(
    assessment: Assessment, name: str, variables: Ints, settings: NodeSettings
) -> list[_Shape]:
    world, comparison = assessment.posterior.world[variables], assessment.comparison
    centres, covariances = world.poses.position, world.covariances[:, :3, :3]
    state = np.full(len(variables), "unchecked")
    _, own, theirs = np.intersect1d(variables, assessment.rows, return_indices=True)
    outside = beyond_3_sigma(comparison.nees[theirs], comparison.dof[theirs])
    state[own] = np.where(outside, "outside", "inside")
    truth, matched = comparison.truth.position[theirs], centres[own]
    shapes = [
        _Shape(name, colour, ellipses(centres[state == colour], covariances[state == colour]))
        for colour in ("unchecked", "inside", "outside")
    ]
    arms = 3 * settings.line_width * np.array([[[-1, -1, 0], [1, 1, 0]], [[-1, 1, 0], [1, -1, 0]]])
    crosses = (truth[:, None, None] + arms).reshape(-1, 2, 3)
    links = np.stack([matched, truth], axis=1)
    return [*shapes, _Shape(f"true {name}", "truth", np.concatenate([crosses, links]))]


def _between(posterior: Posterior, variables: Ints, pairs: list[tuple[str, str]]) -> Floats:
    """A segment for each pair of names that are both among these variables."""
    if not pairs:
        return np.empty((0, 2, 3))
    number_of = dict(zip(posterior.variables.names[variables], variables.tolist(), strict=True))
    ends = [number_of[name] for pair in pairs if set(pair) <= number_of.keys() for name in pair]
    return posterior.world.poses.position[np.array(ends, dtype=np.int64)].reshape(-1, 2, 3)


def _status_line(assessment: Assessment) -> str:
    judgement, distances = assessment.judgements[-1], assessment.distances
    if np.isnan(distances.d_maha[-1]):
        return f"{judgement.verdict}: {judgement.reason}"[:200]
    return (
        f"{judgement.verdict}: NEES/dof {judgement.nees_per_dof:.2f}, "
        f"d_maha {distances.d_maha[-1]:.2f}, off-manifold {distances.off_manifold[-1]:.2g}"
    )


def _marker(header: dict[str, Any], namespace: str, number: int, colour: str) -> Any:
    red, green, blue = _COLOURS[colour]
    return filled(
        Marker(),
        {
            "header": header,
            "ns": namespace,
            "id": number,
            "frame_locked": True,  # so that a late viewer needs no old transform
            "scale": {"x": 1.0, "y": 1.0, "z": 1.0},
            "color": {"r": red, "g": green, "b": blue, "a": 1.0},
        },
    )


def _drawable(coordinates: Floats) -> Floats:
    return np.clip(np.nan_to_num(coordinates), -_FARTHEST, _FARTHEST)


def _points(coordinates: Floats) -> list[Any]:
    return [Point(x=x, y=y, z=z) for x, y, z in _drawable(coordinates).tolist()]


def _line_list(polylines: Floats) -> list[Any]:
    count, length, _ = polylines.shape
    points = _points(polylines.reshape(-1, 3))
    ends = np.arange(count)[:, None] * length + np.repeat(np.arange(length), 2)[1:-1]
    return [points[end] for end in ends.ravel().tolist()]
