"""Small estimates whose answers are known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from constrained_cov_ros import ConstrainedCovError, Estimate, Factors, Kind
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.poses import Poses

SECOND = 10**9


def planar(x=0.0, y=0.0, yaw=0.0):
    return pose_of(x, y, yaw)


def one_pose(seconds, mean=(0.0, 0.0, 0.0), variances=(1.0, 1.0, 1.0), **options):
    information = np.diag(1 / np.array(variances))
    stamp = round(seconds * SECOND)
    return Estimate(mean, information, kinds=Kind.POSE2_WORLD, stamp=stamp, **options)


def pose_and_landmarks(seconds, landmark_information=(4.0, 4.0)):
    """The pose "x" cannot move along y; landmark "a" has variance 1/4."""
    return Estimate(
        [1.0, 2.0, 0.0, 3.0, 0.0, 0.0, 3.0],
        np.diag([1, 1, 100, 4, 4, *landmark_information]),
        np.eye(7)[[1]],
        kinds=[Kind.POSE2_WORLD, Kind.POINT2, Kind.POINT2],
        names=["x", "a", "b"],
        stamp=round(seconds * SECOND),
    )


def loosely_held_pair():
    """Two poses tied to a millimetre, with a prior of 10,000 km and a fixed first heading."""
    root = np.vstack(
        [np.diag([1e-7, 1e-7, 1]) @ np.eye(3, 6), np.kron([-1, 1], np.diag([1e3, 1e3, 10]))]
    )
    factors = Factors(
        root,
        [0, 0, 0, 1, -1, 0],
        sizes=3,
        names=["prior", "step"],
        stamps=[-1, SECOND],
        groups=[-1, -1, -1, 0, 0, 1],
        group_names=["wheels", "gyro"],
    )
    options = {"kinds": Kind.POSE2_WORLD, "names": ["a", "b"], "child_frame_id": "base"}
    return Estimate(np.zeros(6), factors, np.eye(1, 6, 2), stamp=SECOND, **options)


def ring(as_factors, count=100, **options):
    """Poses on a circle, each tied to the next, with no prior."""
    yaw = 2 * np.pi * np.arange(count) / count
    poses = np.column_stack([20 * np.sin(yaw), -20 * np.cos(yaw), yaw])
    root = np.zeros((count, 3, count, 3))
    for k, (dx, dy, _) in enumerate(np.roll(poses, -1, axis=0) - poses):
        cos, sin = np.cos(yaw[k]), np.sin(yaw[k])
        whitening = np.diag([10, 30, 100]) @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]
        root[k, :, k] = whitening @ [[-1, 0, dy], [0, -1, -dx], [0, 0, -1]]
        root[k, :, (k + 1) % count] = whitening
    root = root.reshape(3 * count, -1)
    cost = Factors(root, sizes=3) if as_factors else root.T @ root
    return Estimate(poses.ravel(), cost, kinds=Kind.POSE2_WORLD, **options)


def pose_of(*numbers):
    return SE3.from_numbers(numbers).xyz_xyzw


def plain_pose(seconds, pose=None, variances=(1, 1, 0, 0, 0, 1), **frames):
    covariance = np.diag(variances) if np.ndim(variances) == 1 else variances
    pose = planar() if pose is None else pose
    stamps = np.array([round(seconds * SECOND)])
    return Poses.of(stamps, np.array([pose], float), np.array([covariance], float), **frames)


def approximately(value):
    """Nested plain data, of which the floats may differ by round-off."""
    if isinstance(value, dict):
        return {key: approximately(item) for key, item in value.items()}
    if isinstance(value, list):
        return [approximately(item) for item in value]
    return pytest.approx(value, rel=1e-9, nan_ok=True) if isinstance(value, float) else value


class Scene:
    """A pipeline that is fed one message at a time."""

    def __init__(self, **settings):
        self.pipeline = Pipeline(MonitorSettings(**settings))
        self.assessments, self._clock = self.pipeline.assessments, itertools.count()

    def _arriving(self, poses):
        return replace(poses, arrivals=np.array([next(self._clock)]))

    def add_truth(self, stamp, pose, frame_id="", child_frame_id=""):
        poses = Poses.of(np.array([stamp]), np.array([pose]), None, frame_id, child_frame_id)
        self.pipeline.truth.add(self._arriving(poses))

    def add_link(self, stamp, pose, parent, child, static):
        poses = Poses.of(np.array([stamp]), np.array([pose]), None, parent, child)
        self.pipeline.truth.add_link(self._arriving(poses), static=static)

    def solve(self, estimate):
        if isinstance(estimate, Estimate):
            return self.pipeline.serve(estimate, next(self._clock))
        if not (solved := self.pipeline.serve_poses(self._arriving(estimate))):
            raise ConstrainedCovError(self.pipeline.rejection)
        return solved

    def assess(self, estimate):
        self.solve(estimate)
        (assessment,) = self.assessments(flush=True)
        return assessment

    def judge(self, estimate):
        """The live judgement after it."""
        return self.assess(estimate).judgements[0]

    def judge_run(self):
        return self.pipeline.outcome().judgement()

    def summary(self):
        return self.pipeline.outcome().summary()


def under_kernel(kernel, scale, share=0.0, *, tells_weights=True):
    """Fit a plane to 400 readings whose noise is `scale` times the stated, by reweighting."""
    rng = np.random.default_rng(0)
    rows, readings = np.insert(rng.normal(size=(400, 2)), 0, 1, 1), scale * rng.normal(size=400)
    readings[: round(400 * share)] += 15 * scale
    weight_of = {
        "Cauchy": lambda squares: 1 / (1 + squares),
        "Huber": lambda squares: np.minimum(1.345 / np.sqrt(squares), 1),
        "DCS": lambda squares: np.minimum(2 / (1 + squares), 1) ** 2,
    }[kernel]
    mean = np.zeros(3)
    for _ in range(50):
        weights = weight_of((rows @ mean - readings) ** 2)
        mean = np.linalg.solve(rows.T * weights @ rows, rows.T * weights @ readings)
    factors = Factors(rows, rows @ mean - readings, weights=weights)
    if not tells_weights:
        factors = Factors(factors.whitened_jacobian, factors.residuals)
    return Estimate(mean, factors, sizes=3, stamp=10**9)
