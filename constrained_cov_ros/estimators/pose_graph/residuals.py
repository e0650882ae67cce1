"""The error of each type of edge, and its Jacobian for steps of the vertices that it joins.

Every array has one edge per row. The columns of a Jacobian are the origin's, then the target's.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.pose_graph.spaces import Space, times, transposed
from constrained_cov_ros.geometry import skew, wrap
from constrained_cov_ros.geometry.se2 import quarter_turned

Residual: TypeAlias = tuple[Floats, Floats]
_SHORTEST_RANGE = 1e-12  # m; a landmark on top of a pose has no bearing


class Frames(NamedTuple):
    positions: Floats
    rotations: Floats

    @classmethod
    def of(cls, space: Space, stored: Floats) -> "Frames":
        return cls(stored[:, : space.dimension], space.rotations(stored))

    def rows(self, chosen: Ints) -> "Frames":
        return Frames(self.positions[chosen], self.rotations[chosen])


def motion(
    space: Space, origin: Frames, target: Frames, measured: Frames, logarithmic: bool
) -> Residual:
    """Of inv(Z) inv(Xi) Xj: its position and rotation as in g2o, or its logarithm as in GTSAM."""
    d, size = space.dimension, space.pose_size
    frame = transposed(origin.rotations @ measured.rotations)
    offset = target.positions - origin.positions
    shift: Floats = times(frame, offset) - times(transposed(measured.rotations), measured.positions)
    turn_error = space.rotation_logarithm if logarithmic else space.rotation_error
    turn, turn_jacobian = turn_error(frame @ target.rotations, frame)
    jacobian = np.zeros((len(frame), size, 2 * size))
    jacobian[:, :d, : size + d] = _offset_jacobian(space, frame, offset)
    jacobian[:, d:, d:size], jacobian[:, d:, size + d :] = -turn_jacobian, turn_jacobian
    if logarithmic:
        shift, chain = space.shift_logarithm(shift, turn)
        jacobian[:, :d] = chain @ jacobian
    return np.hstack([shift, turn]), jacobian


def prior(space: Space, pose: Frames, measured: Frames, logarithmic: bool) -> Residual:
    """A motion from the world's origin."""
    world = Frames.of(space, np.tile(space.identity, (len(pose.positions), 1)))
    error, jacobian = motion(space, world, pose, measured, logarithmic)
    return error, jacobian[:, :, space.pose_size :]


def position(positions: Floats, measured: Floats) -> Residual:
    """p - z, on the world axes."""
    return positions - measured, np.tile(np.eye(positions.shape[1]), (len(positions), 1, 1))


def gravity(pose: Frames, measured: Floats) -> Residual:
    """The horizontal part of R z, where z is the upward direction as the body measured it."""
    up = times(pose.rotations, measured)
    return up[:, :2], np.concatenate([np.zeros((len(up), 2, 3)), -skew(up)[:, :2]], axis=2)


def sighting(space: Space, origin: Frames, points: Floats, measured: Floats) -> Residual:
    """inv(Xi) l - z."""
    seen, jacobian = _seen(space, origin, points)
    return seen - measured, jacobian


def bearing_range(space: Space, origin: Frames, points: Floats, measured: Floats) -> Residual:
    """Of inv(Xi) l. In space, z is a point, and the bearing has GTSAM's two coordinates."""
    seen, jacobian = _seen(space, origin, points)
    distance = np.maximum(np.linalg.norm(seen, axis=1, keepdims=True), _SHORTEST_RANGE)
    along = seen / distance
    if space.dimension == 2:
        across = quarter_turned(along)[:, None]
        bearing = wrap(np.arctan2(seen[:, 1:], seen[:, :1]) - measured[:, :1])
        error = np.hstack([bearing, distance - measured[:, 1:]])
    else:
        across, reach = _tangents(along), np.linalg.norm(measured, axis=1, keepdims=True)
        aside, ahead = times(across, measured), np.sum(along * measured, axis=1, keepdims=True)
        length = np.maximum(np.linalg.norm(aside, axis=1, keepdims=True), _SHORTEST_RANGE)
        error = np.hstack([-aside / length * np.arctan2(length, ahead), distance - reach])
    polar = np.concatenate([across / distance[:, :, None], along[:, None]], axis=1)
    return error, polar @ jacobian


def _tangents(directions: Floats) -> Floats:
    """Two for each, as rows. The first is normal to the axis that is furthest from it."""
    first = np.cross(directions, np.eye(3)[np.argmin(np.abs(directions), axis=1)])
    first /= np.maximum(np.linalg.norm(first, axis=1, keepdims=True), _SHORTEST_RANGE)
    return np.stack([first, np.cross(directions, first)], axis=1)


def _seen(space: Space, origin: Frames, points: Floats) -> Residual:
    frame, offset = transposed(origin.rotations), points - origin.positions
    return times(frame, offset), _offset_jacobian(space, frame, offset)


def _offset_jacobian(space: Space, frame: Floats, offset: Floats) -> Floats:
    """Of frame @ offset, for a step of the origin pose and of the target's position."""
    return np.concatenate([-frame, -frame @ space.lever(offset), frame], axis=2)
