"""The learned models as factors of a window.

The window's poses and landmarks are coordinates on the constraint manifold, so each of its
Gauss-Newton steps is the lifted problem's SQP step with the constraints eliminated.
"""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from constrained_cov_ros.applications.koopman.lifting import (
    POSE_CORE,
    Lifting,
    pose_cores,
    pose_tangents,
)
from constrained_cov_ros.applications.koopman.model import KoopmanModel
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State, Term


@dataclass(frozen=True)
class Lifted:
    """A state with its poses and landmarks lifted, about an origin near them."""

    lifting: Lifting
    state: State
    origin: Floats

    @cached_property
    def cores(self) -> Floats:
        return pose_cores(self.state.poses - np.append(self.origin, 0))

    @cached_property
    def points(self) -> Floats:
        return self.state.landmarks - self.origin

    @cached_property
    def poses(self) -> Floats:
        return self.lifting.lift(self.cores)

    @cached_property
    def landmarks(self) -> Floats:
        return self.lifting.lift(self.points)

    @property
    def pose_columns(self) -> Ints:
        return np.arange(self.poses.size).reshape(self.poses.shape)

    @property
    def landmark_columns(self) -> Ints:
        return self.poses.size + np.arange(self.landmarks.size).reshape(self.landmarks.shape)

    @property
    def first_extra(self) -> int:
        return self.poses.size + self.landmarks.size

    @cached_property
    def by_pose(self) -> Floats:
        """The Jacobian of each lifted pose by x, y, yaw."""
        return self.lifting.jacobians(self.cores) @ pose_tangents(self.cores)


@dataclass(frozen=True)
class LearnedFactor(Factor):
    model: KoopmanModel
    origin: Floats

    @abstractmethod
    def lifted_rows(self, lifted: Lifted) -> Rows:
        """The same residuals, with their Jacobian by the lifted state."""


@dataclass(frozen=True)
class LearnedProcess(LearnedFactor):
    """core of x[k+1] = A x[k] + H (u kron x[k]) + F (jitter[k+1] - jitter[k])"""

    motions: np.ndarray
    jitter_of: Ints  # each pose's entries among the extras; they have unit variance

    def rows(self, state: State) -> Rows:
        lifted = Lifted(self.model.lifting, state, self.origin)
        residuals, by_earlier, by_later = self._residuals(lifted)
        steps = np.arange(len(self.motions)).repeat(3)
        terms = [
            state.by_poses(steps, (by_earlier @ lifted.by_pose[:-1]).reshape(-1, 3)),
            state.by_poses(steps + 1, (by_later @ lifted.by_pose[1:, :POSE_CORE]).reshape(-1, 3)),
            state.by_extras(*self._by_jitter),
        ]
        return Rows(residuals, terms, 1.0)

    def lifted_rows(self, lifted: Lifted) -> Rows:
        residuals, *slopes = self._residuals(lifted)
        at, (entries, by_jitter) = lifted.pose_columns, self._by_jitter
        columns = np.hstack([at[:-1], at[1:, :POSE_CORE]]).repeat(3, axis=0)
        terms = [
            (columns, np.concatenate(slopes, axis=2).reshape(columns.shape)),
            (lifted.first_extra + entries, by_jitter),
        ]
        return Rows(residuals, terms, 1.0)

    @cached_property
    def _weights(self) -> Floats:
        return self.model.process_weights(self.motions)

    @cached_property
    def _by_jitter(self) -> Term:
        entries = np.hstack([self.jitter_of[:-1], self.jitter_of[1:]]).repeat(3, axis=0)
        slopes = self._weights @ self.model.jitter_axes
        return entries, np.concatenate([slopes, -slopes], axis=2).reshape(entries.shape)

    def _residuals(self, lifted: Lifted) -> tuple[Floats, Floats, Floats]:
        residuals, by_earlier, by_later = self.model.lifted_process(
            lifted.poses, self.motions["input"], self._weights
        )
        entries, by_jitter = self._by_jitter
        jitter = np.sum(by_jitter * lifted.state.extras[entries], axis=1)
        return residuals.ravel() + jitter, by_earlier, by_later


@dataclass(frozen=True)
class LearnedRange(LearnedFactor):
    """C (l kron x) = r^2 - offset(r)"""

    sightings: np.ndarray
    landmark_of: Ints

    def rows(self, state: State) -> Rows:
        lifted, pose_of = Lifted(self.model.lifting, state, self.origin), self.sightings["pose"]
        residuals, by_pose, by_landmark = self._residuals(lifted)
        by_point = self.model.lifting.jacobians(lifted.points)[self.landmark_of]
        terms = [
            state.by_poses(pose_of, (by_pose[:, None] @ lifted.by_pose[pose_of])[:, 0]),
            state.by_landmarks(self.landmark_of, (by_landmark[:, None] @ by_point)[:, 0]),
        ]
        return Rows(residuals, terms, 1.0)

    def lifted_rows(self, lifted: Lifted) -> Rows:
        residuals, by_pose, by_landmark = self._residuals(lifted)
        terms = [
            (lifted.pose_columns[self.sightings["pose"]], by_pose),
            (lifted.landmark_columns[self.landmark_of], by_landmark),
        ]
        return Rows(residuals, terms, 1.0)

    def _residuals(self, lifted: Lifted) -> tuple[Floats, Floats, Floats]:
        poses, landmarks = lifted.poses[self.sightings["pose"]], lifted.landmarks[self.landmark_of]
        return self.model.lifted_ranges(poses, landmarks, self.sightings["range"])
