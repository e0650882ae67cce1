"""Shapes and words as RViz's markers: a few line lists, however large the estimate."""

from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.io.messages import Fields, header_fields
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.view.caption import Caption
from constrained_cov_ros.ros.view.scene import Scene, Shape

_COLOURS = {
    "unchecked": (0.35, 0.7, 0.95),
    "inside": (0.0, 0.75, 0.5),
    "outside": (1.0, 0.25, 0.15),
    "truth": (1.0, 1.0, 1.0),
    "stale": (0.6, 0.6, 0.6),
    "suspect": (1.0, 0.0, 0.0),
    "doubtful": (1.0, 0.8, 0.1),
    "bound": (0.85, 0.55, 1.0),
    "grid": (0.25, 0.26, 0.29),
}
_FARTHEST = 1e7  # RViz works in single precision
_TEXT_WIDTHS = 15  # the least height of the text
_TEXT_LINES = 50  # the most lines of it that fit across the drawing
_CLEARANCE = 6  # heights of the text between it and the robot
_SPACE = 0.4  # of the text's height; RViz takes a text's scale.x as the width of a space


def draw(scene: Scene, caption: Caption, width: float) -> Any:
    """Draw the scene in the estimate's own frame, with the caption above the robot."""
    header = header_fields(scene.stamp, scene.frame_id)
    lines = line_markers(header, scene.shapes(width), width, caption.is_stale)
    extent = np.ptp(_drawable(np.vstack([scene.places, scene.centre])), axis=0).max()
    height = max(_TEXT_WIDTHS * width, float(extent) / _TEXT_LINES)
    text = f"{caption.headline}\n{caption.details}"
    place = scene.centre + np.array([0, (_CLEARANCE + 0.6 * text.count("\n")) * height, height])
    status = text_marker(header, "status", text, caption.colour, place, height)
    return MarkerArray(markers=[*lines, status])


def cleared() -> Any:
    return MarkerArray(markers=[Marker(action=Marker.DELETEALL)])


def line_markers(header: Fields, shapes: list[Shape], width: float, is_stale: bool) -> list[Any]:
    """A stale drawing is grey."""
    markers = []
    for shape in shapes:
        colour = "stale" if is_stale and shape.colour != "grid" else shape.colour
        marker = _marker(header, shape.namespace, list(_COLOURS).index(shape.colour), colour)
        marker.type, marker.points = Marker.LINE_LIST, _line_list(shape.lines)
        marker.scale.x = shape.widths * width
        marker.action = Marker.ADD if marker.points else Marker.DELETE
        markers.append(marker)
    return markers


def text_marker(
    header: Fields, namespace: str, text: str, colour: str, place: Floats, height: float
) -> Any:
    marker = _marker(header, namespace, 0, colour)
    marker.type, marker.text = Marker.TEXT_VIEW_FACING, text
    marker.scale.x, marker.scale.z = _SPACE * height, height
    marker.pose.position = _points(place[None])[0]
    return marker


def _marker(header: Fields, namespace: str, number: int, colour: str) -> Any:
    red, green, blue = _COLOURS[colour]
    return filled(
        Marker(),
        {
            "header": header,
            "ns": namespace,
            "id": number,
            "frame_locked": True,  # so that a late viewer needs no old transform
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
