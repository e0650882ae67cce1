"""The learned models, for a lifted pose x, a lifted landmark l, an input u and a range r:

    process   core of x[k] = A x[k-1] + H (u[k] kron x[k-1])
    range     r^2 - offset(r) = C (l kron x)

x holds a constant 1, so B u is the part of H that multiplies it. Positions are relative to any
origin near the robot: the models were trained on copies moved all around it.
"""

from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np

from constrained_cov_ros.applications.koopman.lifting import (
    LANDMARK_CORE,
    POSE_CORE,
    Lifting,
    pose_cores,
)
from constrained_cov_ros.arrays import Floats, real_array
from constrained_cov_ros.errors import ConstrainedCovError

_NEGLIGIBLE = 1e-9  # of the largest eigenvalue; round-off is far below, and any real noise above


def own_axes(cores: Floats) -> Floats:
    """Maps a change of each core to: ahead, to the left, and along the circle of (cos, sin).

    It is linear in cos and sin. The direction across the circle is the constraint's to settle.
    """
    cos, sin = cores[:, 2], cores[:, 3]
    axes = np.zeros((len(cores), 3, POSE_CORE))
    axes[:, 0, 0] = axes[:, 1, 1] = axes[:, 2, 3] = cos
    axes[:, 0, 1] = sin
    axes[:, 1, 0] = axes[:, 2, 2] = -sin
    return axes


_AXES_BY_COS_SIN = own_axes(np.eye(POSE_CORE)[2:])


def transitions(process: Floats, inputs: Floats) -> Floats:
    """The matrix from x[k-1] to the core of x[k], for each input."""
    return process[0] + np.tensordot(inputs, process[1:], 1)


@dataclass(frozen=True)
class KoopmanModel:
    frequencies: Floats
    process: Floats  # A, then the block of H for each input
    process_covariance: Floats  # what each step adds for good, on `own_axes` of the earlier pose
    measurement: Floats  # C, with a row per landmark feature and a column per pose feature
    # Tables over the measured range, interpolated
    range_knots: Floats
    range_offsets: Floats  # m^2
    range_sigmas: Floats  # m
    range_correlation: float  # how many successive ranges are worth one independent range
    step_period: float
    # Of an error in each pose that the next step undoes, on the same axes. It may be singular.
    jitter_covariance: Floats = field(default_factory=lambda: np.zeros((3, 3)))

    def __post_init__(self) -> None:
        waves, knots = np.size(self.frequencies) // 2, max(np.size(self.range_knots), 1)
        pose, landmark = map(Lifting(np.empty((waves, 2))).size, (POSE_CORE, LANDMARK_CORE))
        shapes = {
            "frequencies": (waves, 2),
            "process": (3, POSE_CORE, pose),
            "process_covariance": (3, 3),
            "jitter_covariance": (3, 3),
            "measurement": (landmark, pose),
            **dict.fromkeys(("range_knots", "range_offsets", "range_sigmas"), (knots,)),
        }
        for name in (entry.name for entry in fields(self)):
            values, shape = real_array(name, getattr(self, name)), shapes.get(name, ())
            if values.shape != shape:
                raise ConstrainedCovError(f"{name} has shape {values.shape}, not {shape}")
            if not np.isfinite(values).all():
                raise ConstrainedCovError(f"{name} is not finite")
            object.__setattr__(self, name, values.astype(float) if shape else float(values))
        for name in "range_sigmas", "range_correlation", "step_period":
            if np.min(getattr(self, name)) <= 0:
                raise ConstrainedCovError(f"{name} must be positive")
        if np.any(np.diff(self.range_knots) < 0):
            raise ConstrainedCovError("range_knots must rise")
        variances = np.linalg.eigvalsh(self.process_covariance)
        if variances[0] <= 1e-15 * variances[-1]:
            raise ConstrainedCovError("process_covariance must be positive definite")
        jitter = np.linalg.eigvalsh(self.jitter_covariance)
        if jitter[0] < -_NEGLIGIBLE * jitter[-1]:
            raise ConstrainedCovError("jitter_covariance must be positive semidefinite")

    @cached_property
    def jitter_axes(self) -> Floats:
        """F, with a column for each direction of the jitter: F F' is its covariance."""
        variances, axes = np.linalg.eigh(self.jitter_covariance)
        kept = variances > _NEGLIGIBLE * variances[-1]
        return axes[:, kept] * np.sqrt(variances[kept])

    def require_period(self, seconds: float, subject: str) -> None:
        """What is learned for one length of step, a bias above all, does not hold for another."""
        if abs(seconds / self.step_period - 1) > 0.25:
            raise ConstrainedCovError(
                f"the model does not fit: it was trained on steps of {self.step_period:g} s, and "
                f"{subject} {seconds:g} s"
            )

    @cached_property
    def lifting(self) -> Lifting:
        return Lifting(self.frequencies)

    @property
    def range_variance(self) -> float:
        return float(np.mean(self.range_sigmas**2))

    def process_weights(self, motions: np.ndarray) -> Floats:
        """They whiten each step's noise."""
        lengths = motions["seconds"] / self.step_period
        covariances = self.process_covariance * lengths[:, None, None]
        covariances[:, 2, 2] += motions["blind_variance"]
        return np.linalg.inv(np.linalg.cholesky(covariances))

    def lifted_process(
        self, lifted: Floats, inputs: Floats, weights: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Whitened residuals, and their Jacobians by the earlier pose and the later one's core."""
        forward = transitions(self.process, inputs)
        misfit = lifted[1:, :POSE_CORE] - np.einsum("nij,nj->ni", forward, lifted[:-1])
        by_later = weights @ own_axes(lifted[:-1])
        by_earlier = -by_later @ forward
        # The noise turns with the robot. Without this term, it would seem to tell the heading.
        by_earlier[:, :, 2:4] += weights @ np.einsum("cij,nj->nic", _AXES_BY_COS_SIN, misfit)
        return np.einsum("nij,nj->ni", by_later, misfit), by_earlier, by_later

    def lifted_ranges(
        self, poses: Floats, landmarks: Floats, ranges: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Whitened residuals, and their Jacobians by the lifted pose and the lifted landmark."""
        measured = ranges**2 - np.interp(ranges, self.range_knots, self.range_offsets)
        sigmas = np.interp(ranges, self.range_knots, self.range_sigmas)
        weights = 1 / (2 * np.hypot(ranges, sigmas) * sigmas * np.sqrt(self.range_correlation))
        by_pose = landmarks @ self.measurement * weights[:, None]
        by_landmark = poses @ self.measurement.T * weights[:, None]
        return np.sum(by_pose * poses, axis=1) - measured * weights, by_pose, by_landmark

    def increments(self, inputs: Floats) -> Floats:
        """The expected x, y, yaw after each input, seen from the pose before it."""
        ahead = transitions(self.process, inputs) @ self._lifted_origin
        return np.column_stack([ahead[:, :2], np.arcsin(np.clip(ahead[:, 3], -1, 1))])

    @cached_property
    def sensor_offset(self) -> Floats:
        """Where a parabola through the predicted squared range has its lowest point."""
        probes = np.vstack([np.eye(2), -np.eye(2), np.zeros(2)])
        squared = self.lifting.lift(probes) @ self.measurement @ self._lifted_origin
        slope, curvature = (squared[:2] - squared[2:4]) / 2, squared[:2] + squared[2:4]
        return -slope / np.maximum(curvature - 2 * squared[4], 1e-9)

    @cached_property
    def _lifted_origin(self) -> Floats:
        return self.lifting.lift(pose_cores(np.zeros((1, 3))))[0]
