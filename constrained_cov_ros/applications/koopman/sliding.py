"""Koopman SLAM over a sliding window, for live use."""

import numpy as np

from constrained_cov_ros.applications.koopman.batch import place_landmarks
from constrained_cov_ros.applications.koopman.estimates import lifted_estimate
from constrained_cov_ros.applications.koopman.graph import Graph
from constrained_cov_ros.applications.koopman.model import KoopmanModel
from constrained_cov_ros.applications.koopman.run import Readings
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import Step
from constrained_cov_ros.consistency.estimate import SECOND, Estimate
from constrained_cov_ros.errors import ConstrainedCovError

# The other fields of SlamSettings calibrate the robot, which is the learned model's job.
USED_SETTINGS = (
    "step_period",
    "estimate_period",
    "window_size",
    "start_from_truth",
    "initial_pose",
    "frame_id",
)
_RETIRED_AT_ONCE = 20
_FEWEST_TO_JUDGE_PERIOD = 10


def uncalibrated(settings: SlamSettings) -> SlamSettings:
    """Under these, steps hold the readings as they came, which is what a model is trained on."""
    return SlamSettings(**{name: getattr(settings, name) for name in USED_SETTINGS})


class SlidingKoopmanSlam:
    def __init__(self, model: KoopmanModel, settings: SlamSettings) -> None:
        model.require_period(settings.step_period, "step_period is")
        self._model, self._settings = model, settings
        self._graph: Graph | None = None
        self._steps: list[Step] = []  # from the graph's newest pose on

    def add(self, step: Step, frame_id: str = "map") -> Estimate | None:
        """Returns a lifted estimate whenever one is due."""
        if step.first_pose is not None:
            self._graph, self._steps = Graph(self._model, step.first_pose, Readings.of([step])), []
        if (graph := self._graph) is None:
            raise ConstrainedCovError("the first step has no first_pose")
        self._steps.append(step)
        due = max(self._settings.estimate_period - self._settings.step_period / 2, 1e-9)
        if step.stamp - self._steps[0].stamp < due * SECOND:
            return None
        later, self._steps = Readings.of(self._steps), [step]
        excess = len(graph.poses) + len(later.motions) - self._settings.window_size
        # Only poses that have been optimised may leave.
        while (count := min(excess, len(graph.poses) - 1, _RETIRED_AT_ONCE)) > 0:
            graph.retire(count)
            excess -= count
        graph.extend(later)
        if len(seconds := graph.readings.motions["seconds"]) >= _FEWEST_TO_JUDGE_PERIOD:
            self._model.require_period(float(np.median(seconds)), "the odometry gives steps of")
        place_landmarks(graph)
        graph.optimise(max_iterations=10, tolerance=0.5)
        return lifted_estimate(graph, self._model, frame_id)
