"""How a Gauss-Newton step is applied to a path and its landmarks."""

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.factor import State
from constrained_cov_ros.geometry.se2 import quarter_turned, rotated


def swing(layout: State, anchors: Ints, vector: Floats, step: Floats) -> Floats:
    """Add a step to first order, but let a change of heading swing all that follows it.

    Adding the step would stretch the path instead, and take many more iterations. Each landmark
    swings about the pose that `anchors` gives it.
    """
    now, change = layout.like(vector), layout.like(step)
    places, shifts, turns = now.poses[:, :2], change.poses[:, :2], change.poses[:, 2]
    legs = _swung(np.diff(places, axis=0), np.diff(shifts, axis=0), turns[:-1])
    path = places[0] + shifts[0] + np.cumsum(np.vstack([np.zeros(2), legs]), axis=0)
    landmarks = path[anchors] + _swung(
        now.landmarks - places[anchors], change.landmarks - shifts[anchors], turns[anchors]
    )
    poses = np.column_stack([path, now.poses[:, 2] + turns])
    return State(poses, landmarks, now.extras + change.extras, layout.entry_of).vector


def _swung(lines: Floats, changes: Floats, turns: Floats) -> Floats:
    """The part of each change that is a turn is made as a true rotation."""
    return rotated(turns, lines + changes - turns[:, None] * quarter_turned(lines))
