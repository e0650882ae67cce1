"""A recording as steps, beside its truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.measurements import Measurements
from constrained_cov_ros.estimators.smoother.steps.readings import trajectory_of


@dataclass(frozen=True)
class Run:
    measurements: Measurements
    truth: Floats  # x, y, yaw of each pose; NaN where unknown
    landmarks: dict[int, Floats]
    settings: SlamSettings

    @classmethod
    def of(cls, recording: Recording, settings: SlamSettings) -> "Run":
        if len(recording.truth) < 2 or not recording.landmarks:
            missing = "true poses" if recording.landmarks else "true landmark positions"
            raise ConstrainedCovError(f"the recording has no {missing}, and training needs them")
        steps = steps_of(recording, replace(settings, start_from_truth=True))
        if len(steps) < 2:
            raise ConstrainedCovError("the recording's odometry, gyro and truth do not overlap")
        measurements = Measurements.of(steps)
        track = trajectory_of(recording.truth)
        # Truth is not bridged where even one sample is missing: that would smooth the noise away.
        period = float(np.median(np.diff(track.stamps)))
        found_poses, found = track.at(measurements.stamps, 1.5 * period)
        truth = np.where(found[:, None], found_poses.as_planar().xy_yaw, np.nan)
        return cls(measurements, truth, recording.landmarks, settings)

    @property
    def has_truth(self) -> Bools:
        return np.isfinite(self.truth[:, 0])

    @property
    def seconds(self) -> Floats:
        return (self.measurements.stamps - self.measurements.stamps[0]) / SECOND

    def with_truth_only(self, kept: Bools, landmarks: Sequence[int]) -> "Run":
        """Training reads nothing that lacks truth, so this holds the rest out."""
        truth = np.where(kept[:, None], self.truth, np.nan)
        return replace(self, truth=truth, landmarks={i: self.landmarks[i] for i in landmarks})
