"""A stretch of a recording as one batch problem, in which truth is one more sensor."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from constrained_cov_ros.applications.range_slam.learning.rehearsal import TRUTH_GAP
from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.sensors.ranges import Range
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.factor import Factor
from constrained_cov_ros.estimators.smoother.factors.known_poses import known_poses
from constrained_cov_ros.estimators.smoother.measurements import Measurements
from constrained_cov_ros.estimators.smoother.sliding import grow
from constrained_cov_ros.estimators.smoother.steps.readings import trajectory_of
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry.trajectory import Trajectory

# Truth is used this seldom. Its errors are then about independent, and the odometry's noise is
# measured over seconds, where it matters, and not over single steps.
_TRUTH_PERIOD = 2 * SECOND
_OUTLIER_SIGMAS = 4.0  # a Gaussian error is beyond this once in 16,000 times
_PARKED_SHARE = 0.1  # of a brisk speed and of a brisk turn; below both, the robot is at rest
_UNKNOWN_START = (1.0, 1.0, 0.5)  # m and rad; truth or the survey tells where it really is
_LONGEST_STRETCH, _MOST_POSES = 2500, 10_000  # of a recording; so that a long one takes minutes
_FEWEST_RANGES = 50
_GROWTH_STEPS = 40  # in how many pieces a stretch without truth is put together


@dataclass(frozen=True)
class _Model(RangeModel):
    truth: Sequence[Factor]

    def factors(self, window: Window) -> list[Factor]:
        return [*super().factors(window), *self.truth]


class Stretch:
    def __init__(
        self,
        measurements: Measurements,
        settings: SlamSettings,
        first_pose: Floats,
        truth: Trajectory | None,
        survey: Mapping[int, Floats] | None,
    ) -> None:
        """Starts from the truth, or else as a batch that grows. `first_pose` is for the latter."""
        self._whole = measurements
        self._truth: tuple[Ints, Floats] | None = None
        if truth is None:
            self.window = Window(
                RangeModel(settings), first_pose, measurements.between(0, 1), survey
            )
            grow(self.window, measurements, max(len(measurements.stamps) // _GROWTH_STEPS, 1))
            self._whole = self.window.measurements  # with the standstill marked
            return
        stamps = measurements.stamps
        poses, found = truth.at(stamps, TRUTH_GAP)
        known = np.flatnonzero(found)
        track = poses.as_planar().xy_yaw[known]
        track[:, 2] = np.unwrap(track[:, 2])
        used = np.unique(stamps[known] // _TRUTH_PERIOD, return_index=True)[1]
        self._truth = known[used], track[used]
        self.window = Window(RangeModel(settings), track[0], measurements, survey)
        self.window.poses = np.column_stack([np.interp(stamps, stamps[known], c) for c in track.T])
        self.window.model.place_landmarks(self.window)

    def model(
        self, settings: SlamSettings, truth_sigmas: Floats, *, robust: bool = False
    ) -> RangeModel:
        truth = known_poses(*self._truth, truth_sigmas) if self._truth else []
        start = self.window.model.settings.initial_sigmas
        width = settings.outlier_sigmas if robust else 0.0
        return _Model(replace(settings, initial_sigmas=start, outlier_sigmas=width), truth)

    def solve(self, settings: SlamSettings, truth_sigmas: Floats) -> None:
        """Optimise under any robust loss that the settings ask for, and drop its outliers."""
        window = self.window
        window.model = model = self.model(settings, truth_sigmas, robust=True)
        window.measurements = self._whole
        window.optimise(max_iterations=30, tolerance=0.1)
        (ranges,) = (factor for factor in window.factors() if isinstance(factor, Range))
        kept = self._typical_poses()[ranges.sightings["pose"]]
        if settings.outlier_sigmas:
            misfits = replace(ranges, drift_of=None).rows(window.state).misfits
            kept &= np.abs(misfits) < _OUTLIER_SIGMAS * np.sqrt(model.range_variance)
        window.measurements = self._whole.with_sightings(ranges.sightings[kept])

    def _typical_poses(self) -> Bools:
        """Choose all poses in motion, and few at rest, where ranges repeat far better."""
        moves = np.abs(np.diff(self.window.poses, axis=0, prepend=self.window.poses[:1]))
        rates = np.column_stack([np.hypot(moves[:, 0], moves[:, 1]), moves[:, 2]])
        typical = (rates > _PARKED_SHARE * np.quantile(rates, 0.95, axis=0)).any(axis=1)
        typical[np.unique(self._whole.stamps // _TRUTH_PERIOD, return_index=True)[1]] = True
        return typical


def stretches_of(
    recordings: Sequence[Recording], settings: SlamSettings, warn: Callable[[str], None]
) -> list[Stretch]:
    """Return the stretches that have enough ranges to learn from."""
    stretches = [
        stretch
        for recording in recordings
        for stretch in _split(recording, settings, warn)
        if len(stretch.window.used_sightings()[0]) >= _FEWEST_RANGES
    ]
    if not stretches:
        raise ConstrainedCovError(
            f"calibration needs {_FEWEST_RANGES} ranges to landmarks that can be placed; "
            "give a longer stretch, in which the robot drives and turns"
        )
    return stretches


def _split(
    recording: Recording, settings: SlamSettings, warn: Callable[[str], None]
) -> Iterator[Stretch]:
    truth = trajectory_of(recording.truth) if recording.truth else None
    survey = (recording.landmarks or None) if truth or settings.known_landmarks else None
    settings = replace(settings, start_from_truth=truth is not None, known_landmarks=False)
    if truth or survey:
        settings = replace(settings, initial_sigmas=_UNKNOWN_START)
    steps = steps_of(recording, settings)
    count = 1 + len(list(takewhile(lambda step: step.first_pose is None, steps[1:_MOST_POSES])))
    if count < len(steps):
        warn(f"only the first {count} of {len(steps)} poses are used; --start chooses others")
    if count < 2:
        warn(f"the sensors and the truth of {recording.description} do not overlap in time")
        return
    whole, first_pose = Measurements.of(steps[:count]), np.array(settings.initial_pose)
    for part in np.array_split(np.arange(count), math.ceil(count / _LONGEST_STRETCH)):
        measurements = whole.between(max(part[0] - 1, 0), part[-1] + 1)
        if truth is None or truth.at(measurements.stamps, TRUTH_GAP)[1].any():
            yield (stretch := Stretch(measurements, settings, first_pose, truth, survey))
            first_pose = stretch.window.poses[-1]
