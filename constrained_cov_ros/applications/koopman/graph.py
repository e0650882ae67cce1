"""Poses and landmarks under any process and range model, learned or written by hand.

The state is every pose (x, y, yaw), then every landmark (x, y). For a learned model these are
coordinates on the constraint manifold, so each Gauss-Newton step here is the lifted problem's
SQP step with the constraints eliminated.
"""

from typing import Protocol

import numpy as np

from constrained_cov_ros.applications.koopman.run import Readings
from constrained_cov_ros.applications.range_slam.prior import Prior
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.gauss_newton import (
    Linearization,
    Optimum,
    minimise,
    sparse_rows,
)
from constrained_cov_ros.estimators.marginalization import LinearProblem, marginalised
from constrained_cov_ros.sparse import Conditioner


class Model(Protocol):
    @property
    def range_variance(self) -> float: ...

    def process_rows(self, poses: Floats, motions: np.ndarray) -> tuple[Floats, Floats]:
        """Three whitened residuals a motion, and their Jacobian by its two poses."""

    def range_rows(
        self, poses: Floats, landmarks: Floats, sightings: np.ndarray
    ) -> tuple[Floats, Floats]:
        """A whitened residual a sighting, and its Jacobian by that row's pose and landmark."""

    def increments(self, motions: np.ndarray) -> Floats:
        """The expected x, y, yaw of each later pose, seen from the earlier one."""

    def sensor_offsets(self, sightings: np.ndarray) -> Floats:
        """Where each range was measured from, seen from its pose."""


def composed(start: Floats, increments: Floats) -> Floats:
    """`start`, and the pose after each increment."""
    yaw = start[2] + np.cumsum(np.append(0, increments[:, 2]))
    travel = np.cumsum(np.append(0, increments[:, :2] @ [1, 1j] * np.exp(1j * yaw[:-1])))
    return np.column_stack([start[0] + travel.real, start[1] + travel.imag, yaw])


class Graph:
    def __init__(self, model: Model, first_pose: Floats, readings: Readings) -> None:
        """The first pose is fixed, and the others are dead reckoned."""
        self.model, self.readings = model, readings
        self.poses = composed(first_pose, model.increments(readings.motions))
        self.landmarks: Floats = np.empty((0, 2))
        self.landmark_ids: list[int] = []
        self.prior = Prior.fixing(first_pose)
        self.origin: Floats = first_pose[:2]  # the model sees positions relative to it
        self.retired = 0  # poses that have been marginalised
        self._conditioner = Conditioner(allow_unobservable=True, warn=False)

    def extend(self, later: Readings) -> None:
        """`later` starts at the newest pose."""
        ahead = composed(self.poses[-1], self.model.increments(later.motions))
        self.poses = np.vstack([self.poses, ahead[1:]])
        self.readings = self.readings.followed_by(later)

    def add_landmark(self, landmark_id: int, position: Floats) -> None:
        self.landmark_ids.append(landmark_id)
        self.landmarks = np.vstack([self.landmarks, position])

    @property
    def state(self) -> Floats:
        return np.concatenate([self.poses.ravel(), self.landmarks.ravel()])

    def used_sightings(self, poses: int) -> tuple[np.ndarray, Ints]:
        """Those of placed landmarks from the first `poses` poses, and each one's landmark."""
        seen = self.readings.of_landmarks(self.landmark_ids).sightings
        seen, by_id = seen[seen["pose"] < poses], np.argsort(self.landmark_ids)
        return seen, by_id[np.searchsorted(self.landmark_ids, seen["id"], sorter=by_id)]

    def linearize(self, state: Floats, seeing: int | None = None) -> Linearization:
        """`state` may stop short of the newest pose. Ranges count from the first `seeing`."""
        poses, landmarks = self._split(state)
        seen, landmark_of = self.used_sightings(len(poses) if seeing is None else seeing)
        local = poses - np.append(self.origin, 0)
        moved, by_poses = self.model.process_rows(local, self.readings.motions[: len(poses) - 1])
        ranged, by_both = self.model.range_rows(
            local[seen["pose"]], landmarks[landmark_of] - self.origin, seen
        )
        prior = self.prior.linearize(poses[0], landmarks)
        known = np.append(np.arange(3), poses.size + np.arange(prior.jacobian.shape[1] - 3))
        both = [3 * seen["pose"] + i for i in range(3)]
        both += [poses.size + 2 * landmark_of + i for i in range(2)]
        rows = [
            (known, prior.jacobian),
            (np.arange(moved.size)[:, None] // 3 * 3 + np.arange(6), by_poses.reshape(-1, 6)),
            (np.column_stack(both), by_both),
        ]
        return Linearization(
            np.concatenate([prior.residual, moved.ravel(), ranged]),
            sparse_rows(rows, len(state)),
            prior.constraint,
            sparse_rows([(known, prior.constraint_jacobian)], len(state)),
        )

    def optimise(self, max_iterations: int = 100, tolerance: float = 1e-3) -> Optimum:
        self.origin = self.poses[:, :2].mean(axis=0)
        optimum = minimise(
            self.linearize,
            self.state,
            np.repeat([3, 2], [len(self.poses), len(self.landmarks)]),
            retract=self._bent,
            conditioner=self._conditioner,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        self.poses, self.landmarks = self._split(optimum.state)
        return optimum

    def retire(self, count: int) -> None:
        """Marginalises the oldest poses into the prior."""
        state = np.append(self.poses[: count + 1], self.landmarks)
        old = self.linearize(state, seeing=count)
        matrices = old.jacobian.toarray(), old.constraint_jacobian.toarray()
        problem = LinearProblem(matrices[0], old.residual, matrices[1], old.constraint)
        kept = marginalised(problem, np.arange(len(state)) < 3 * count)
        self.prior = Prior.from_world(kept, self.prior.start, self.poses[count], self.landmarks)
        self.readings = self.readings.between(count, len(self.poses))
        self.poses = self.poses[count:]
        self.retired += count

    def _split(self, state: Floats) -> tuple[Floats, Floats]:
        poses, landmarks = np.split(state, [len(state) - self.landmarks.size])
        return poses.reshape(-1, 3), landmarks.reshape(-1, 2)

    def _bent(self, state: Floats, step: Floats) -> Floats:
        """state + step to first order, but a change of heading swings all that follows it.

        Adding the step would stretch the path instead, and take many more iterations.
        """
        (poses, landmarks), (by_pose, by_landmark) = self._split(state), self._split(step)
        place, shift, turn = poses[:, :2] @ [1, 1j], by_pose[:, :2] @ [1, 1j], by_pose[:, 2]

        def swung(line: np.ndarray, change: np.ndarray, angle: Floats) -> np.ndarray:
            return (line + change - 1j * angle * line) * np.exp(1j * angle)

        legs = swung(np.diff(place), np.diff(shift), turn[:-1])
        path = np.cumsum(np.append(place[0] + shift[0], legs))
        seen, landmark_of = self.used_sightings(len(poses))
        anchor = np.zeros(len(landmarks), dtype=np.int64)
        np.maximum.at(anchor, landmark_of, seen["pose"])
        points = path[anchor] + swung(
            landmarks @ [1, 1j] - place[anchor], by_landmark @ [1, 1j] - shift[anchor], turn[anchor]
        )
        return np.append(
            np.column_stack([path.real, path.imag, poses[:, 2] + turn]),
            np.column_stack([points.real, points.imag]),
        )
