"""The two contact models, with derivatives in the local coordinates of GTSAM's Pose2.

A step (v, w) moves the probe's centre q, as the box sees it, to
Exp(-(v, w)) q = q - v - w J q + w J v / 2 - w^2 q / 2 + ..., with J a quarter turn.
"""

import numpy as np

from constrained_cov_ros.applications.pushing.box import QUARTER_TURN, Box
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import rotation_matrices


def gap(box: Box, probe: Floats, pose: Floats) -> tuple[Floats, Floats]:
    """The constraint: distance minus radius. Squared, its Jacobian would vanish in contact."""
    centre = SE2(pose).seen(probe)
    touch = box.touch(centre)
    return np.array([touch.distance - box.probe_radius]), touch.normal[None] @ _motion(centre)


def gap_hessian(box: Box, probe: Floats, pose: Floats) -> Floats:
    centre = SE2(pose).seen(probe)
    touch = box.touch(centre)
    hessian = np.zeros((3, 3))
    hessian[2, :2] = hessian[:2, 2] = touch.normal @ QUARTER_TURN / 2
    hessian[2, 2] = -touch.normal @ centre
    if touch.at_corner:
        sideways = touch.tangent @ _motion(centre)
        hessian += np.outer(sideways, sideways) / touch.distance
    return hessian


def contact_point(box: Box, probe: Floats, pose: Floats) -> tuple[Floats, Floats]:
    """The measurement: the box's point nearest to the probe, in the world."""
    centre, world_from_box = SE2(pose).seen(probe), rotation_matrices(pose[2])
    touch = box.touch(centre)
    jacobian = -_motion(touch.point)
    if not touch.at_corner:  # on a face, the point follows the probe
        tangent = touch.tangent
        jacobian += tangent[:, None] * (tangent @ _motion(centre))
    return pose[:2] + world_from_box @ touch.point, world_from_box @ jacobian


def _motion(point: Floats) -> Floats:
    """How a step of the box moves a point that is fixed in the world, as the box sees it."""
    return np.array([[-1.0, 0.0, point[1]], [0.0, -1.0, -point[0]]])
