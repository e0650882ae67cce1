"""Poses in contact as a two-joint arm: a revolute joint at the probe, then a prismatic one.

The joints are the box's heading about the probe's centre, and the slide along its outline.
"""

import math

import numpy as np

from constrained_cov_ros.applications.pushing.box import QUARTER_TURN, Box
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import rotation_matrices


def pose_at(box: Box, probe: Floats, heading: float, slide: float) -> Floats:
    return np.append(probe - rotation_matrices(heading) @ box.centre_at(slide), heading)


def tangent_error(box: Box, probe: Floats, pose: Floats, truth: Floats) -> Floats:
    """The joints' errors, as a vector in the manifold's tangent plane at `pose`.

    Its coordinates are those of GTSAM's Pose2: forward, left, heading.
    """
    centre = SE2(pose).seen(probe)
    touch = box.touch(centre)
    turn = math.remainder(truth[2] - pose[2], 2 * math.pi)
    slide = math.remainder(box.touch(SE2(truth).seen(probe)).slide - touch.slide, box.track_length)
    return np.append(-turn * QUARTER_TURN @ centre - slide * touch.tangent, turn)
