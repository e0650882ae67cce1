"""The box's outline, and where the probe meets it. Points are in the box's frame."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError

QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])


class Touch(NamedTuple):
    """The point of the outline that is nearest to the probe's centre."""

    point: Floats
    normal: Floats  # outwards
    distance: float  # negative inside
    slide: float
    feature: int  # counts faces (even) and corners (odd) anticlockwise

    @property
    def at_corner(self) -> bool:
        return self.feature % 2 == 1

    @property
    def tangent(self) -> Floats:
        """Towards rising slide."""
        return QUARTER_TURN @ self.normal


class Box:
    """Any convex polygon, and the radius of the probe.

    In contact, the probe's centre lies on a track at that radius around the outline. `slide` is
    the distance along this track, anticlockwise, so it carries on smoothly round a corner.
    """

    def __init__(self, corners: ArrayLike, probe_radius: float) -> None:
        self.corners = _anticlockwise(np.array(corners, dtype=float))
        self.probe_radius = probe_radius
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        self._lengths = np.linalg.norm(edges, axis=1)
        self._tangents = edges / self._lengths[:, None]
        self._normals = self._tangents @ QUARTER_TURN
        self._reaches = np.sum(self._normals * self.corners, axis=1)
        following = np.roll(self._normals, -1, axis=0)
        turns = np.array(list(map(_angle_between, self._normals, following)))
        if turns.min() < -1e-9 or not math.isclose(turns.sum(), 2 * math.pi):
            raise ConstrainedCovError("the box's outline must be convex")
        spans = np.column_stack([self._lengths, probe_radius * np.maximum(turns, 0)]).ravel()
        self._starts = np.cumsum(spans) - spans  # of each feature's stretch of the track
        self.track_length = float(spans.sum())

    def touch(self, centre: Floats) -> Touch:
        heights = self._normals @ centre - self._reaches
        face = int(heights.argmax())
        height, normal = float(heights[face]), self._normals[face]
        along = float(self._tangents[face] @ (centre - self.corners[face]))
        if height <= 0 or 0 <= along <= self._lengths[face]:
            slide = self._starts[2 * face] + along
            return Touch(centre - height * normal, normal, height, slide, 2 * face)
        before = (face - (along < 0)) % len(self.corners)
        corner = self.corners[(before + 1) % len(self.corners)]
        distance = math.dist(centre, corner)
        normal, feature = (centre - corner) / distance, 2 * before + 1
        arc = self.probe_radius * _angle_between(self._normals[before], normal)
        return Touch(corner, normal, distance, self._starts[feature] + arc, feature)

    def centre_at(self, slide: float) -> Floats:
        """The probe's centre at this place on the track."""
        slide %= self.track_length
        feature = int(np.searchsorted(self._starts, slide, side="right")) - 1
        face, beyond, radius = feature // 2, slide - self._starts[feature], self.probe_radius
        normal, tangent = self._normals[face], self._tangents[face]
        if feature % 2 == 0:
            return self.corners[face] + radius * normal + beyond * tangent
        corner, angle = self.corners[(face + 1) % len(self.corners)], beyond / radius
        return corner + radius * (math.cos(angle) * normal + math.sin(angle) * tangent)


def _angle_between(first: Floats, second: Floats) -> float:
    return math.atan2(first[0] * second[1] - first[1] * second[0], first @ second)


def _anticlockwise(corners: Floats) -> Floats:
    """Without repeats, such as a last corner that closes the outline."""
    corners = corners[np.any(corners != np.roll(corners, 1, axis=0), axis=1)]
    area = np.sum(corners @ QUARTER_TURN.T * np.roll(corners, -1, axis=0))
    if len(corners) < 3 or area == 0:
        raise ConstrainedCovError("the box's outline needs three or more corners, in order")
    return corners if area > 0 else corners[::-1].copy()
