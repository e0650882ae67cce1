"""Range SLAM on a bag's sensors, for `report`."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

from constrained_cov_ros.applications.range_slam.bag_notes import BagNotes, read_notes
from constrained_cov_ros.applications.range_slam.sensors import READERS, SENSORS
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import StepBuilder
from constrained_cov_ros.consistency.estimate import SECOND, Estimate
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.sensors import SensorTopic

_LATEST_SENSOR = 10 * SECOND  # a stream this far behind the odometry is taken to be silent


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
        self._builder, self._slam = StepBuilder(self.settings), SlidingWindowSlam(self.settings)
        self._fault = fault

    @staticmethod
    def description(bag: Path, warn: Callable[[str], None]) -> str:
        return _notes(bag, warn).description

    def take(self, role: str, message: Any) -> Iterator[Estimate]:
        complete_until = -math.inf
        if role in READERS:
            self._builder.add(reading := READERS[role](message))
            if role == "odom":
                complete_until = reading.stamp - _LATEST_SENSOR
        return self._estimates(complete_until)

    def finish(self) -> Iterator[Estimate]:
        return self._estimates(math.inf)

    def _estimates(self, complete_until: float) -> Iterator[Estimate]:
        for step in self._builder.steps(complete_until):
            try:
                estimate = self._slam.add(step, self._builder.frame_id)
            except ConstrainedCovError as error:
                self._fault("range SLAM gave no estimate", str(error))
                continue
            if estimate:
                yield estimate


def _notes(bag: Path, warn: Callable[[str], None]) -> BagNotes:
    try:
        return read_notes(bag)
    except ConstrainedCovError:
        warn("the description and calibration in metadata.yaml are damaged")
        return BagNotes()
