"""A true push, and the noisy readings that an estimator gets of it."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.pushing.box import Box
from constrained_cov_ros.applications.pushing.chart import pose_at
from constrained_cov_ros.applications.pushing.contact import contact_point
from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam

# The contact point's sigma as a share of the probe's radius: 0.2 rad in the contact's direction.
_CONTACT_NOISE = 0.2
NOISE_SCALE_RANGE = (1e-3, 100.0)


@dataclass(frozen=True)
class Noise:
    odometry: Floats  # sigmas of forward, left and heading, per step
    contact: float  # sigma of the contact point on each axis


@dataclass(frozen=True)
class Reading:
    probe: Floats  # its centre, known exactly
    odometry: Floats  # the box's move since the last reading; at first, its pose in the world
    contact: Floats | None  # the contact point in the world; None out of contact


@dataclass(frozen=True)
class Scene:
    """One row per step."""

    box: Box
    probe: Floats  # x, y
    poses: Floats  # the box's true x, y, heading
    in_contact: Bools
    odometry_sigmas: Floats  # at noise scale 1

    def noise(self, scale: float) -> Noise:
        """Only the odometry's noise scales."""
        return Noise(scale * self.odometry_sigmas, _CONTACT_NOISE * self.box.probe_radius)

    def readings(self, noise: Noise, rng: np.random.Generator) -> list[Reading]:
        gtsam = require_gtsam()
        readings, previous = [], gtsam.Pose2()
        for probe, truth, touching in zip(self.probe, self.poses, self.in_contact, strict=True):
            pose = gtsam.Pose2(*truth)
            move = previous.between(pose).retract(rng.normal(0, noise.odometry))
            point = contact_point(self.box, probe, truth)[0] + rng.normal(0, noise.contact, 2)
            odometry = np.array([move.x(), move.y(), move.theta()])
            readings.append(Reading(probe, odometry, point if touching else None))
            previous = pose
        return readings


def built_in_scene() -> Scene:
    """The probe pushes the long face off centre for 2 m, and the box turns by -30 degrees."""
    steps, box = 50, Box([[-0.1, -0.5], [0.1, -0.5], [0.1, 0.5], [-0.1, 0.5]], probe_radius=0.1)
    headings = np.linspace(0, np.radians(-30), steps)
    probe = np.cumsum(2 / steps * np.column_stack([np.cos(headings), np.sin(headings)]), axis=0)
    slides = [box.touch(np.array([-0.2, y])).slide for y in np.linspace(0.05, 0.15, steps)]
    poses = [pose_at(box, *joints) for joints in zip(probe, headings, slides, strict=True)]
    return Scene(box, probe, np.array(poses), np.ones(steps, bool), np.array([0.03, 0.03, 0.01]))
