"""Range SLAM as a node."""

import sys
from dataclasses import dataclass
from pathlib import Path

from constrained_cov_ros.applications.range_slam.recordings.bag_notes import SIMULATED, read_notes
from constrained_cov_ros.applications.range_slam.running.estimator_node import EstimatorNode
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import CALIBRATION
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.ros.parameters import declare
from constrained_cov_ros.ros.runtime import run_process
from constrained_cov_ros.settings import check_settings, setting


@dataclass(frozen=True)
class CalibrationSource:
    calibration_bag: str = setting(
        "",
        "An imported bag, or 'simulated', whose calibration gives the other parameters' defaults.",
    )

    def __post_init__(self) -> None:
        check_settings(self)


class RangeSlamNode(EstimatorNode):
    settings_kinds = (CalibrationSource, SlamSettings)

    def __init__(self) -> None:
        super().__init__("estimator")
        bag = declare(self, CalibrationSource).calibration_bag
        if bag == SIMULATED:
            calibration = CALIBRATION
        else:
            calibration = read_notes(Path(bag)).calibration if bag else {}
        settings = declare(self, SlamSettings, calibration)
        self.connect(SlidingWindowSlam(settings))


def main(arguments: list[str] | None = None) -> int:
    return run_process(RangeSlamNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
