"""The scene laid out around the robot, at a size that fits the window.

It is drawn in a frame of its own, with the robot at the origin. So RViz needs no transform, its
camera follows the robot, and neither the estimate's frame nor its scale matters.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from visualization_msgs.msg import MarkerArray

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.io.messages import header_fields
from constrained_cov_ros.posterior.poses import FARTHEST
from constrained_cov_ros.ros.view.caption import Caption
from constrained_cov_ros.ros.view.markers import line_markers, text_marker
from constrained_cov_ros.ros.view.scene import Scene, Shape

FRAME = "constrained_cov_view"
_HEADER = header_fields(0, FRAME)
# The layout, in the units of that frame. config/constrained_cov.rviz shows 40 pixels for each.
_LINE_WIDTH, _TEXT_HEIGHT, _HEADLINE_HEIGHT = 0.05, 0.5, 0.85
_COLUMN, _TOP, _BOTTOM = 15.0, 8.0, -8.7
_CAPTION_LIFETIME = 2  # s, so that a dead node leaves no verdict on the screen
_LEGEND = {
    "inside": "within 2 sigma",
    "doubtful": "2 to 3 sigma",
    "outside": "beyond 3 sigma",
    "unchecked": "no truth",
    "truth": "truth",
    "bound": "bound",
}


class _Pane:
    """A square around the robot, with a grid of 1, 2 or 5 times a power of ten."""

    def __init__(self, name: str, middle: tuple[float, float], half: float) -> None:
        self._name, self._middle, self._half = name, np.array([*middle, 0]), half
        self._reach = self._cell = math.inf  # in metres: from the robot to a side, and of the grid

    @property
    def metres(self) -> float:
        """The length of one unit of the layout."""
        return self._reach / self._half

    def fit(self, reach: float) -> None:
        """Zoom out at once, and in only when there is much room, so that the picture is steady."""
        reach = min(max(reach, 1e-6), FARTHEST)
        if not self._reach / 2 < reach <= self._reach:
            self._reach, least = 1.3 * reach, 1.3 * reach / self._half
            decade = 10.0 ** math.floor(math.log10(least))
            self._cell = next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)

    def markers(self, shapes: list[Shape], centre: Floats, title: str, stale: bool) -> list[Any]:
        placed = [
            replace(shape, lines=self._placed(shape.lines, centre, layer))
            for layer, shape in enumerate([self._grid(centre), *shapes])
        ]
        above = self._middle + np.array([0, self._half + _TEXT_HEIGHT, 0])
        text = f"{title}, grid {self._cell:g} m"
        markers = [
            *line_markers(_HEADER, placed, _LINE_WIDTH, stale),
            text_marker(_HEADER, "title", text, "stale", above, _TEXT_HEIGHT),
        ]
        for marker in markers:
            marker.ns = f"{self._name}: {marker.ns}"
        return markers

    def _grid(self, centre: Floats) -> Shape:
        """Its lines are fixed in the world, so that they show the robot's motion."""
        reach, cells = self._reach, math.ceil(self._reach / self._cell)
        ticks = self._cell * np.arange(-cells, cells + 2)
        lines = []
        for axis in (0, 1):
            across = np.append(ticks - centre[axis] % self._cell, [-reach, reach])
            own = np.zeros((len(across), 2, 3))
            own[:, :, axis], own[:, :, 1 - axis] = across[:, None], [-reach, reach]
            lines.append(own)
        return Shape("grid", "grid", centre + np.vstack(lines), 0.6)

    def _placed(self, lines: Floats, centre: Floats, layer: int) -> Floats:
        """Return their segments as seen from above, cut off at the pane's sides."""
        points = (lines - centre)[..., :2] / self.metres
        starts, steps = points[:, :-1].reshape(-1, 2), np.diff(points, axis=1).reshape(-1, 2)
        side = self._half * (1 + 1e-6)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = (np.array([-side, side]) - starts[..., None]) / steps[..., None]
        enters = np.maximum(crossings.min(axis=2).max(axis=1), 0)
        leaves = np.minimum(crossings.max(axis=2).min(axis=1), 1)
        seen = enters < leaves
        shares = np.column_stack([enters, leaves])[seen]
        cut = starts[seen, None] + shares[..., None] * steps[seen, None]
        return self._middle + np.pad(cut, ((0, 0), (0, 0), (0, 1)), constant_values=0.1 * layer)


class Dashboard:
    def __init__(self) -> None:
        self._map = _Pane("map", (0.0, 0.0), 8.0)
        self._close_up = _Pane("close-up", (_COLUMN, -4.2), 3.8)

    def draw(self, scene: Scene, is_stale: bool) -> Any:
        def reach(points: Floats) -> float:
            return float(np.abs(points - scene.centre)[:, :2].max(initial=0))

        bound = scene.bounds[0] if np.isfinite(scene.bounds[0]) else 0.0
        near = 1.2 * max(bound, reach(scene.robot_truth)) or 1.0
        self._map.fit(max(reach(scene.places), 2 * near))
        self._close_up.fit(near)
        whole = scene.shapes(_LINE_WIDTH * self._map.metres)
        robot = scene.robot_shapes(2 * _LINE_WIDTH * self._close_up.metres)
        return MarkerArray(
            markers=[
                *self._map.markers(whole, scene.centre, f"In {scene.frame_id}", is_stale),
                *self._close_up.markers(robot, scene.centre, "3-sigma ellipse and bound", is_stale),
            ]
        )


def caption_markers(caption: Caption) -> Any:
    """Return the words of the dashboard, which vanish unless they are sent again."""
    middle = _TOP - _HEADLINE_HEIGHT - 0.6 * _TEXT_HEIGHT * (caption.details.count("\n") + 1)
    texts = [
        ("headline", caption.headline, caption.colour, (_COLUMN, _TOP), _HEADLINE_HEIGHT),
        ("reason", caption.details, "truth", (_COLUMN, middle), _TEXT_HEIGHT),
        *(
            ("legend", words, colour, (x, _BOTTOM), _TEXT_HEIGHT)
            for x, (colour, words) in zip((-6, -1.5, 3, 7, 10, 12.7), _LEGEND.items(), strict=True)
        ),
    ]
    markers = [
        text_marker(_HEADER, name, text, colour, np.array([*place, 0]), height)
        for name, text, colour, place, height in texts
    ]
    for number, marker in enumerate(markers):
        marker.id, marker.lifetime.sec = number, _CAPTION_LIFETIME
    return MarkerArray(markers=markers)
