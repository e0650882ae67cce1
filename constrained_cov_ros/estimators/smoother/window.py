"""The poses, landmarks and extras that are being optimised, under any model of the robot."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.marginalization import LinearProblem, marginalised
from constrained_cov_ros.estimators.smoother.extras import Extras
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State, stacked
from constrained_cov_ros.estimators.smoother.factors.known_poses import known_poses
from constrained_cov_ros.estimators.smoother.factors.survey import Survey
from constrained_cov_ros.estimators.smoother.measurements import Measurements
from constrained_cov_ros.estimators.smoother.prior import Prior
from constrained_cov_ros.estimators.smoother.retraction import swing
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.gauss_newton import Linearization, Optimum, minimise


class Model(Protocol):
    """What an estimator tells the window about its robot and its sensors."""

    @property
    def settings(self) -> SmootherSettings: ...

    def factors(self, window: "Window") -> list[Factor]:
        """List the factors of the window, and add to it the extras that they need."""

    def increments(self, motions: np.ndarray, state: State) -> SE2:
        """Predict each later pose, as seen from the earlier one."""

    def place_landmarks(self, window: "Window") -> None:
        """Add to the window the landmarks whose positions have become clear."""

    def estimate(self, window: "Window", final: Linearization, frame_id: str) -> Estimate: ...


class Window:
    def __init__(
        self,
        model: Model,
        first_pose: Floats,
        measurements: Measurements,
        survey: Mapping[int, Floats] | None = None,
    ) -> None:
        """The later poses are dead reckoned. With a `survey`, its landmarks are known."""
        self.model, self.survey = model, survey
        self.poses: Floats = np.array([first_pose])
        self.landmarks: Floats = np.empty((0, 2))
        self.landmark_ids: list[int] = []
        self.extras = Extras()
        self.prior = Prior.empty(first_pose[:2], model.settings.sighting_parameters)
        self._first_pose = np.array([first_pose])
        self.centre: Floats = first_pose[:2]  # of the poses, when they were last optimised
        self.constraint_names: list[str] = []  # likewise
        self.retired = 0  # poses that have been marginalised
        self.measurements = measurements
        self._conditioner = Conditioner(allow_unobservable=True, warn=False)
        self.dead_reckon()

    @property
    def state(self) -> State:
        return State(self.poses, self.landmarks, self.extras.values, self.extras.entry_of)

    @property
    def block_sizes(self) -> Ints:
        counts = len(self.poses), len(self.landmarks)
        return np.append(np.repeat([3, 2], counts), self.extras.sizes)

    def dead_reckon(self, first: int = 0) -> None:
        """Replaces the poses after `first`."""
        moves = self.model.increments(self.measurements.motions[first:], self.state)
        ahead = SE2(self.poses[first]).followed_by(moves)
        self.poses = np.vstack([self.poses[:first], ahead.xy_yaw])

    def extend(self, later: Measurements) -> None:
        """`later` starts at the newest pose."""
        self.measurements = self.measurements.followed_by(later)
        self.dead_reckon(len(self.poses) - 1)

    def add_landmark(self, landmark_id: int, position: Floats) -> None:
        self.landmark_ids.append(landmark_id)
        self.landmarks = np.vstack([self.landmarks, position])

    def used_sightings(self) -> tuple[np.ndarray, Ints]:
        """Return the sightings of placed landmarks, and the number of each one's landmark."""
        seen = self.measurements.of_landmarks(self.landmark_ids).sightings
        by_id = np.argsort(self.landmark_ids)
        return seen, by_id[np.searchsorted(self.landmark_ids, seen["id"], sorter=by_id)]

    def factors(self) -> list[Factor]:
        factors: list[Factor] = []
        if self.retired == 0:
            factors += known_poses(
                np.array([0]), self._first_pose, self.model.settings.initial_sigmas
            )
        factors += self.model.factors(self)
        if self.survey is not None:
            positions = np.reshape([self.survey[i] for i in self.landmark_ids], (-1, 2))
            factors.append(Survey(self.landmark_ids, positions, self.model.settings.landmark_sigma))
        return factors

    def rows(self, factors: Sequence[Factor], state: State) -> list[Rows]:
        return [*self.prior.rows(state), *(factor.rows(state) for factor in factors)]

    def linearize(self, factors: Sequence[Factor], vector: Floats) -> Linearization:
        return stacked(self.rows(factors, self.state.like(vector)), len(vector))

    def optimise(self, max_iterations: int = 100, tolerance: float = 1e-3) -> Optimum:
        self.centre = self.poses[:, :2].mean(axis=0)
        factors = self.factors()
        self.constraint_names = [f"fixed x{self.retired}"] * len(self.prior.problem.constraint)
        for factor in factors:
            self.constraint_names += factor.constraint_names()
        optimum = minimise(
            partial(self.linearize, factors),
            self.state.vector,
            self.block_sizes,
            retract=self._retraction(),
            conditioner=self._conditioner,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        best = self.state.like(optimum.state)
        self.poses, self.landmarks, self.extras.values = best.poses, best.landmarks, best.extras
        return optimum

    def _retraction(self) -> Callable[[Floats, Floats], Floats]:
        """Swinging saves iterations where the whole map can still move, as with calibration states.

        Elsewhere steps are added, as the swings' second-order terms would pile up in the prior.
        """
        if self.survey is not None or (self.retired and not len(self.extras.values)):
            return np.add
        seen, landmark_of = self.used_sightings()
        last_seen_from = np.zeros(len(self.landmarks), dtype=np.int64)
        np.maximum.at(last_seen_from, landmark_of, seen["pose"])
        return partial(swing, self.state, last_seen_from)

    def retire(self, count: int, current: Linearization | None = None) -> None:
        """Marginalises the oldest poses into the prior. `current` saves linearising again."""
        if current is None:
            current = self.linearize(self.factors(), self.state.vector)
        first_extra = self.poses.size + self.landmarks.size
        leaving = self.extras.last_poses < self.retired + count
        dropped = np.append(np.arange(first_extra) < 3 * count, leaving)
        # The old prior is among these rows, as it touches the first pose.
        costs, constraints = (
            np.flatnonzero(matrix[:, dropped].getnnz(axis=1))
            for matrix in (current.jacobian, current.constraint_jacobian)
        )
        slopes, held = current.jacobian[costs], current.constraint_jacobian[constraints]
        involved = dropped.copy()
        involved[3 * count : 3 * count + 3] = involved[self.poses.size : first_extra] = True
        involved[slopes.indices] = involved[held.indices] = True
        problem = LinearProblem(
            slopes[:, involved].toarray(),
            current.residual[costs],
            held[:, involved].toarray(),
            current.constraint[constraints],
        )
        remaining = marginalised(problem, dropped[involved])
        self.retired += count
        self.measurements = self.measurements.between(count, len(self.poses))
        self.poses = self.poses[count:]
        self.extras.forget_before(self.retired)
        entries = np.flatnonzero(involved[first_extra:][~leaving])
        self.prior = self.prior.renewed(remaining, self.state, entries)
