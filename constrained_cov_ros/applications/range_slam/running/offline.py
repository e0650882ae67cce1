"""Range SLAM on a bag's sensors, for `report`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from constrained_cov_ros.applications.range_slam.learning.calibrate import calibrate
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import BagNotes, read_notes
from constrained_cov_ros.applications.range_slam.recordings.bag_recording import read_bag
from constrained_cov_ros.applications.range_slam.running.front_end import FrontEnd
from constrained_cov_ros.applications.range_slam.sensors import SENSORS
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.steps.builder import LATEST_SENSOR
from constrained_cov_ros.estimators.smoother.steps.readings import NoHeadingError
from constrained_cov_ros.io.bags.sensors import SensorTopic
from constrained_cov_ros.posterior.estimate import Estimate


class Estimator:
    """A SensorEstimator."""

    name: ClassVar[str] = "range SLAM"
    settings_type: ClassVar[type] = SlamSettings
    sensors: ClassVar[Mapping[str, SensorTopic]] = SENSORS

    def __init__(
        self,
        bag: Path,
        given: Mapping[str, Any],
        has_truth: bool,
        warn: Callable[[str], None],
        fault: Callable[[str, str], None],
    ) -> None:
        calibration = _notes(bag, warn).calibration
        if not calibration and not given:
            warn("the bag has no calibration, so range SLAM ran on its defaults; see -p")
        self.settings = SlamSettings(**{**calibration, "start_from_truth": has_truth, **given})
        self._front_end, self._warn = FrontEnd(SlidingWindowSlam(self.settings), fault), warn

    @staticmethod
    def description(bag: Path, warn: Callable[[str], None]) -> str:
        return _notes(bag, warn).description

    @staticmethod
    def calibrate(
        bags: Sequence[Path],
        topics: Sequence[Mapping[str, str]],
        given: Mapping[str, Any],
        start: float,
        duration: float,
        warn: Callable[[str], None],
    ) -> dict[str, tuple[Any, str]]:
        recordings = [
            read_bag(bag, own, start, duration, warn) for bag, own in zip(bags, topics, strict=True)
        ]
        return calibrate(recordings, given, warn)

    def take(self, role: str, message: Any) -> Iterator[Estimate]:
        self._front_end.take(role, message)
        return self._front_end.estimates(self._front_end.builder.newest - LATEST_SENSOR)

    def finish(self) -> Iterator[Estimate]:
        if self.settings.known_landmarks and self._front_end.builder.survey is None:
            self._warn("known_landmarks needs a survey on landmark_truth, and none came")
        yield from self._front_end.estimates(math.inf)
        if self._front_end.heading_request:
            raise NoHeadingError(self._front_end.heading_request)


def _notes(bag: Path, warn: Callable[[str], None]) -> BagNotes:
    try:
        return read_notes(bag)
    except ConstrainedCovError:
        warn("the description and calibration in metadata.yaml are damaged")
        return BagNotes()
