"""What the poses that left the window say about its first pose and the landmarks.

It is linear in coordinates relative to that pose: the run's starting point and every landmark as
seen from it, and its yaw. Moving the whole map then changes only what the fixed start determined,
so relinearising cannot invent knowledge of the map's position or heading.
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.marginalization import LinearProblem


def relative_coordinates(start: Floats, pose: Floats, landmarks: Floats) -> tuple[Floats, Floats]:
    """Their values, and their Jacobian by the pose and then the landmarks."""
    cos, sin = np.cos(pose[2]), np.sin(pose[2])
    body_from_world = np.array([[cos, sin], [-sin, cos]])
    seen = (np.vstack([start, landmarks]) - pose[:2]) @ body_from_world.T
    jacobian = np.zeros((seen.size + 1, seen.size + 1))
    jacobian[0, 2] = 1
    jacobian[1:, :2] = np.tile(-body_from_world, (len(seen), 1))
    jacobian[1:, 2] = (seen[:, ::-1] * [1, -1]).ravel()
    jacobian[3:, 3:] = np.kron(np.eye(len(landmarks)), body_from_world)
    return np.concatenate([pose[2:], seen.ravel()]), jacobian


@dataclass(frozen=True)
class Prior:
    start: Floats  # x, y of the run's first pose
    centre: Floats  # the relative coordinates at which `problem` was linearised
    problem: LinearProblem

    @classmethod
    def fixing(cls, pose: Floats) -> "Prior":
        fixed = LinearProblem(np.empty((0, 3)), np.empty(0), np.eye(3), np.zeros(3))
        return cls.from_world(fixed, pose[:2], pose, np.empty((0, 2)))

    @classmethod
    def from_world(
        cls, problem: LinearProblem, start: Floats, pose: Floats, landmarks: Floats
    ) -> "Prior":
        centre, jacobian = relative_coordinates(start, pose, landmarks)
        return cls(start, centre, _changed(problem, np.linalg.inv(jacobian), np.zeros(len(centre))))

    def linearize(self, pose: Floats, landmarks: Floats) -> LinearProblem:
        """By the pose and then the landmarks that it knows, which are the first ones."""
        known = landmarks[: (len(self.centre) - 3) // 2]
        values, jacobian = relative_coordinates(self.start, pose, known)
        return _changed(self.problem, jacobian, values - self.centre)


def _changed(problem: LinearProblem, jacobian: Floats, offset: Floats) -> LinearProblem:
    return LinearProblem(
        problem.jacobian @ jacobian,
        problem.residual + problem.jacobian @ offset,
        problem.constraint_jacobian @ jacobian,
        problem.constraint + problem.constraint_jacobian @ offset,
    )
