"""Koopman SLAM: a learned model in the window that range SLAM uses."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.koopman.estimates import lifted_estimate
from constrained_cov_ros.applications.koopman.factors import LearnedProcess, LearnedRange
from constrained_cov_ros.applications.koopman.model import KoopmanModel
from constrained_cov_ros.applications.range_slam.mapping.placement import RangingModel
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.factor import ExtraPrior, Factor, State
from constrained_cov_ros.estimators.smoother.sliding import SlidingWindow
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse.gauss_newton import Linearization

# The other fields of SlamSettings calibrate the robot, which is the learned model's job.
USED_SETTINGS = (
    "step_period",
    "estimate_period",
    "window_size",
    "start_from_truth",
    "initial_pose",
    "initial_sigmas",
    "known_landmarks",
    "landmark_sigma",
    "frame_id",
)
_FEWEST_TO_JUDGE_PERIOD = 10


@dataclass(frozen=True)
class LearnedModel(RangingModel):
    """A window's Model."""

    learned: KoopmanModel
    settings: SlamSettings = SlamSettings()  # noqa: RUF009, it is frozen

    @property
    def range_variance(self) -> float:
        return self.learned.range_variance

    def factors(self, window: Window) -> list[Factor]:
        motions = window.measurements.motions
        if len(motions) >= _FEWEST_TO_JUDGE_PERIOD:
            usual = float(np.median(motions["seconds"]))
            self.learned.require_period(usual, "the odometry gives steps of")
        poses, size = (
            window.retired + np.arange(len(window.poses)),
            self.learned.jitter_axes.shape[1],
        )
        jitter_of = np.empty((len(poses), 0), np.int64)
        if size:
            jitter_of = window.extras.at_poses(["jitter"], poses, size=size)[:, None] + np.arange(
                size
            )
        return [
            ExtraPrior(jitter_of.ravel(), 0.0, 1.0),
            LearnedProcess(self.learned, window.centre, motions, jitter_of),
            LearnedRange(self.learned, window.centre, *window.used_sightings()),
        ]

    def increments(self, motions: np.ndarray, state: State) -> SE2:
        return SE2(self.learned.increments(motions["input"]))

    def circles(self, sightings: np.ndarray, state: State) -> tuple[Floats, Floats]:
        poses = SE2(state.poses[sightings["pose"]])
        return poses.apply(self.learned.sensor_offset), sightings["range"]

    def hold_still(self, motions: np.ndarray) -> None:
        motions["input"][:, 0] = 0

    def estimate(self, window: Window, final: Linearization, frame_id: str) -> Estimate:
        return lifted_estimate(window, self.learned.lifting, frame_id)


def sliding_koopman_slam(model: KoopmanModel, given: SlamSettings) -> SlidingWindow:
    settings = SlamSettings(**{name: getattr(given, name) for name in USED_SETTINGS})
    model.require_period(settings.step_period, "step_period is")
    return SlidingWindow(LearnedModel(model, settings))
