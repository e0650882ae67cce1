"""The poses, landmarks and measurements that are being optimised."""

from collections.abc import Sequence

import numpy as np

from constrained_cov_ros.applications.range_slam.model import RangeModel, dead_reckon, sensor_levers
from constrained_cov_ros.applications.range_slam.prior import Prior
from constrained_cov_ros.applications.range_slam.readings import landmark_name
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.standstill import creeping_steps
from constrained_cov_ros.applications.range_slam.steps import Step
from constrained_cov_ros.applications.range_slam.trilateration import plausible, trilaterate
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.estimate import NO_STAMP, Estimate
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.gauss_newton import Optimum, minimise
from constrained_cov_ros.estimators.marginalization import LinearProblem, marginalised
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.sparse import Conditioner

_SIGHTING = np.dtype([("pose", "i8"), ("id", "i8"), ("range", "f8"), ("offset", "f8", 2)])


class Window:
    def __init__(self, first: Step, settings: SlamSettings) -> None:
        if first.first_pose is None:
            raise ConstrainedCovError("the first step has no first_pose")
        self.settings = settings
        self.poses: Floats = np.array([first.first_pose])
        self.stamps = np.array([first.stamp])
        self.landmarks: Floats = np.empty((0, 2))
        self.landmark_ids: list[int] = []
        self.retired = 0  # poses that have been marginalised
        self._prior = Prior.fixing(first.first_pose)
        self._motions, self._motion_sigmas = np.empty((0, 2)), np.empty((0, 2))
        self._sightings = _sightings([first], 0)
        self._conditioner = Conditioner(allow_unobservable=True, warn=False)

    def extend(self, steps: Sequence[Step]) -> None:
        """Adds poses by dead reckoning."""
        if not steps:
            return
        motions = np.array([step.motion for step in steps])
        self._sightings = np.concatenate([self._sightings, _sightings(steps, len(self.poses))])
        self.poses = np.vstack([self.poses, self._reckoned(self.poses[-1], motions)])
        self.stamps = np.append(self.stamps, [step.stamp for step in steps])
        self._motions = np.vstack([self._motions, motions])
        self._motion_sigmas = np.vstack([self._motion_sigmas, [s.motion_sigmas for s in steps]])

    def _reckoned(self, start: Floats, motions: Floats) -> Floats:
        return dead_reckon(start, motions, self.settings.wheel_axis, self.settings.turn_share)

    def add_landmark(self, landmark_id: int, position: Floats) -> None:
        self.landmark_ids.append(landmark_id)
        self.landmarks = np.vstack([self.landmarks, position])

    def place_landmarks(self) -> None:
        """Adds the landmarks whose ranges so far settle where they are."""
        if not self.landmark_ids:
            self._cancel_creep()
        waiting = self._sightings[~np.isin(self._sightings["id"], self.landmark_ids)]
        seen_from = self.poses[waiting["pose"]]
        sensors = seen_from[:, :2] + sensor_levers(seen_from, waiting["offset"])
        for landmark_id in np.unique(waiting["id"]):
            own = np.flatnonzero(waiting["id"] == landmark_id)
            if self.settings.outlier_sigmas:
                slack = self.settings.outlier_sigmas * np.sqrt(2 * self.settings.range_variance)
                own = own[plausible(sensors[own], waiting["range"][own], slack)]
            position = trilaterate(
                sensors[own], waiting["range"][own], self.settings.range_variance
            )
            if position is not None:
                self.add_landmark(int(landmark_id), position)

    def _cancel_creep(self) -> None:
        seen, sigma = self._sightings, np.sqrt(self.settings.range_variance)
        if steps := creeping_steps(
            self._motions[:, 0], seen["pose"], seen["id"], seen["range"], sigma
        ):
            self._motions[:steps, 0] = 0
            # Ranges cannot see a turn on the spot, so only one within the gyro's noise is dropped.
            if abs(self._motions[:steps, 1].sum()) < np.linalg.norm(self._motion_sigmas[:steps, 1]):
                self._motions[:steps, 1] = 0
            self.poses[1:] = self._reckoned(self.poses[0], self._motions)

    def model(self, steps: int | None = None) -> RangeModel:
        """Of the whole window, or of the first `steps` motions and the poses that they leave."""
        used = self._sightings[np.isin(self._sightings["id"], self.landmark_ids)]
        if steps is not None:
            used = used[used["pose"] < steps]
        by_id = np.argsort(self.landmark_ids)
        return RangeModel(
            self.settings,
            self._prior,
            self._motions[:steps],
            self._motion_sigmas[:steps],
            len(self.landmark_ids),
            used["pose"],
            by_id[np.searchsorted(self.landmark_ids, used["id"], sorter=by_id)],
            used["range"],
            used["offset"],
        )

    def optimise(self, max_iterations: int = 100, tolerance: float = 1e-3) -> Optimum:
        model = self.model()
        optimum = minimise(
            model.linearize,
            np.concatenate([self.poses.ravel(), self.landmarks.ravel()]),
            model.block_sizes,
            conditioner=self._conditioner,
            max_iterations=max_iterations,
            tolerance=tolerance,
        )
        self.poses, self.landmarks = model.split(optimum.state)
        return optimum

    def retire(self, count: int) -> None:
        """Marginalises the oldest poses into the prior."""
        state = np.concatenate([self.poses[: count + 1].ravel(), self.landmarks.ravel()])
        old = self.model(count).linearize(state)
        problem = LinearProblem(
            old.jacobian.toarray(), old.residual, old.constraint_jacobian.toarray(), old.constraint
        )
        remaining = marginalised(problem, np.arange(len(state)) < 3 * count)
        self._prior = Prior.from_world(
            remaining, self._prior.start, self.poses[count], self.landmarks
        )
        self.poses, self.stamps = self.poses[count:], self.stamps[count:]
        self._motions, self._motion_sigmas = self._motions[count:], self._motion_sigmas[count:]
        self._sightings = self._sightings[self._sightings["pose"] >= count]
        self._sightings["pose"] -= count
        self.retired += count

    def estimate(self, optimum: Optimum, frame_id: str) -> Estimate:
        final, counts = optimum.linearization, [len(self.poses), len(self.landmarks)]
        names = [f"x{k}" for k in range(self.retired, self.retired + len(self.poses))]
        held = len(final.constraint) - len(self._motions)
        return Estimate(
            optimum.state,
            final.information,
            final.constraint_jacobian,
            kinds=np.repeat([Kind.POSE2_WORLD, Kind.POINT2], counts),
            names=names + [landmark_name(landmark) for landmark in self.landmark_ids],
            stamps=np.concatenate([self.stamps, np.full(counts[1], NO_STAMP)]),
            frame_id=frame_id,
            residual=final.constraint,
            constraint_names=[f"fixed {names[0]}"] * held + [f"no slip {n}" for n in names[1:]],
            cost=final.cost,
            residual_count=len(final.residual),
            gradient=final.gradient,
        )


def _sightings(steps: Sequence[Step], first_pose: int) -> np.ndarray:
    counts = [len(step.ids) for step in steps]
    sightings = np.empty(sum(counts), dtype=_SIGHTING)
    sightings["pose"] = np.repeat(first_pose + np.arange(len(steps)), counts)
    sightings["id"] = np.concatenate([step.ids for step in steps])
    sightings["range"] = np.concatenate([step.ranges for step in steps])
    sightings["offset"] = np.concatenate([step.sensor_offsets for step in steps])
    return sightings
