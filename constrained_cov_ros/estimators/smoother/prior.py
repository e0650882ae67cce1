"""What the poses that left the window say about its first pose, the landmarks and some extras.

It is linear in coordinates relative to that pose: its yaw, and the run's starting point and every
landmark as seen along its wheel axis, in its sensor's unit. Moving, turning or scaling the
whole map then changes only what the start and the calibration's priors determined, so
relinearising cannot invent knowledge of the map's position, heading or scale.
"""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.marginalization import LinearProblem
from constrained_cov_ros.estimators.smoother.factor import Rows, State
from constrained_cov_ros.geometry.se2 import quarter_turned, rotation_matrices


@dataclass(frozen=True)
class Prior:
    start: Floats  # x, y of the run's first pose
    sensor: tuple[str, str, str]  # the `sighting_parameters` of the settings
    landmark_count: int  # it knows the first so many
    entries: Ints  # of the extras that it knows, rising
    centre: Floats  # the relative coordinates at which `problem` was linearised
    problem: LinearProblem

    @classmethod
    def empty(cls, start: Floats, sensor: tuple[str, str, str]) -> "Prior":
        nothing = LinearProblem(np.empty((0, 3)), np.empty(0), np.empty((0, 3)), np.empty(0))
        return cls(start, sensor, 0, np.empty(0, np.int64), np.zeros(3), nothing)

    def renewed(self, problem: LinearProblem, state: State, entries: Ints) -> "Prior":
        """Make the next prior, of a problem in the first pose, the landmarks and those extras."""
        prior = replace(self, landmark_count=len(state.landmarks), entries=entries)
        centre, jacobian = prior._relative_coordinates(state)
        relative = _changed(problem, np.linalg.inv(jacobian), np.zeros(len(centre)))
        return replace(prior, centre=centre, problem=relative)

    def rows(self, state: State) -> list[Rows]:
        """Return the prior's costs, and its constraints."""
        values, jacobian = self._relative_coordinates(state)
        now = _changed(self.problem, jacobian, values - self.centre)
        columns = np.concatenate(
            [
                np.arange(3),
                state.poses.size + np.arange(2 * self.landmark_count),
                state.poses.size + state.landmarks.size + self.entries,
            ]
        )
        return [
            Rows(misfits, [(np.broadcast_to(columns, slopes.shape), slopes)], sigmas)
            for misfits, slopes, sigmas in (
                (now.residual, now.jacobian, 1.0),
                (now.constraint, now.constraint_jacobian, None),
            )
        ]

    def _relative_coordinates(self, state: State) -> tuple[Floats, Floats]:
        """Return their values, and their Jacobian by the pose, the landmarks and the extras."""
        pose, extras = state.poses[0], state.extras[self.entries]
        axis, unit, ahead, left = (
            np.flatnonzero(self.entries == state.entry_of.get(name, -1))
            for name in ("wheel_axis", *self.sensor)
        )
        # Either is missing if it is no state; then the sum is 0 and the product 1.
        scale = extras[unit].prod()
        seen_from_world = scale * rotation_matrices(-pose[2] - extras[axis].sum())
        points = np.vstack([self.start, state.landmarks[: self.landmark_count]])
        seen = (points - pose[:2]) @ seen_from_world.T
        end = 1 + seen.size
        jacobian = np.eye(end + len(extras))
        jacobian[0, :3] = 0, 0, 1
        jacobian[1:end, :2] = np.tile(-seen_from_world, (len(seen), 1))
        jacobian[1:end, [2, *(end + axis)]] = -quarter_turned(seen).reshape(-1, 1)
        jacobian[1:end, end + unit] = seen.reshape(-1, 1) / scale
        pairs = np.arange(3, end).reshape(-1, 2)
        jacobian[pairs[:, :, None], pairs[:, None]] = seen_from_world
        if len(mount := np.append(ahead, left)) == 2:  # the sensor's place turns with the map
            turned = scale * rotation_matrices(-extras[axis].sum())
            extras[mount] = turned @ extras[mount]
            rows = end + mount[:, None]
            jacobian[rows, end + mount] = turned
            jacobian[rows, end + axis] = -quarter_turned(extras[mount])[:, None]
            jacobian[rows, end + unit] = extras[mount, None] / scale
        return np.concatenate([pose[2:], seen.ravel(), extras]), jacobian


def _changed(problem: LinearProblem, jacobian: Floats, offset: Floats) -> LinearProblem:
    return LinearProblem(
        problem.jacobian @ jacobian,
        problem.residual + problem.jacobian @ offset,
        problem.constraint_jacobian @ jacobian,
        problem.constraint + problem.constraint_jacobian @ offset,
    )
