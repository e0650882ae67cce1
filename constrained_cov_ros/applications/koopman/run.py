"""Steps as arrays, and a recording as such steps beside its truth."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.applications.range_slam.readings import Recording, trajectory_of
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import Step, steps_of
from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.consistency.estimate import SECOND
from constrained_cov_ros.errors import ConstrainedCovError

# `input` is the distance and the turn that odometry reports. Only the classic model reads
# `sigmas` and `offset`, which come from the robot's calibration.
MOTION = np.dtype([("input", "f8", 2), ("sigmas", "f8", 2), ("seconds", "f8")])
SIGHTING = np.dtype([("pose", "i8"), ("id", "i8"), ("range", "f8"), ("offset", "f8", 2)])


@dataclass(frozen=True)
class Readings:
    """Row k of `motions` leads from pose k to pose k + 1."""

    stamps: Ints
    motions: np.ndarray
    sightings: np.ndarray

    @classmethod
    def of(cls, steps: Sequence[Step]) -> "Readings":
        stamps = np.array([step.stamp for step in steps])
        motions = np.zeros(len(steps), MOTION)
        motions["input"] = [step.motion[:2] for step in steps]
        motions["sigmas"] = [step.motion_sigmas[:2] for step in steps]
        motions["seconds"][1:] = np.diff(stamps) / SECOND
        counts = [len(step.ids) for step in steps]
        seen = np.zeros(sum(counts), SIGHTING)
        seen["pose"] = np.repeat(np.arange(len(steps)), counts)
        seen["id"] = np.concatenate([step.ids for step in steps])
        seen["range"] = np.concatenate([step.ranges for step in steps])
        seen["offset"] = np.concatenate([step.sensor_offsets for step in steps])
        return cls(stamps, motions[1:], seen)

    def between(self, start: int, stop: int) -> "Readings":
        """Poses `start` to `stop` - 1, renumbered from 0."""
        seen = self.sightings[(self.sightings["pose"] >= start) & (self.sightings["pose"] < stop)]
        seen["pose"] -= start
        return Readings(self.stamps[start:stop], self.motions[start : stop - 1].copy(), seen)

    def of_landmarks(self, ids: Sequence[int] | Ints) -> "Readings":
        return replace(self, sightings=self.sightings[np.isin(self.sightings["id"], ids)])

    def followed_by(self, later: "Readings") -> "Readings":
        """`later` starts at this one's last pose."""
        seen = later.sightings[later.sightings["pose"] > 0]
        seen["pose"] += len(self.motions)
        return Readings(
            np.append(self.stamps, later.stamps[1:]),
            np.concatenate([self.motions, later.motions]),
            np.concatenate([self.sightings, seen]),
        )


@dataclass(frozen=True)
class Run:
    readings: Readings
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
        readings = Readings.of(steps)
        track = trajectory_of(recording.truth)
        # Truth is not bridged where even one sample is missing: that would smooth the noise away.
        period = float(np.median(np.diff(track.stamps)))
        found_poses, found = track.at(readings.stamps, 1.5 * period)
        truth = np.where(found[:, None], found_poses.as_planar().xy_yaw, np.nan)
        return cls(readings, truth, recording.landmarks, settings)

    @property
    def has_truth(self) -> Bools:
        return np.isfinite(self.truth[:, 0])

    @property
    def seconds(self) -> Floats:
        return (self.readings.stamps - self.readings.stamps[0]) / SECOND

    def with_truth_only(self, kept: Bools, landmarks: Sequence[int]) -> "Run":
        """Training reads nothing that lacks truth, so this holds the rest out."""
        truth = np.where(kept[:, None], self.truth, np.nan)
        return replace(self, truth=truth, landmarks={i: self.landmarks[i] for i in landmarks})
