"""Range SLAM in a sliding window, or over all steps at once."""

from collections.abc import Sequence

from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.estimators.smoother.measurements import Measurements, Step
from constrained_cov_ros.estimators.smoother.sliding import SlidingWindow, grow, opened
from constrained_cov_ros.posterior.estimate import Estimate


class SlidingWindowSlam(SlidingWindow):
    def __init__(self, settings: SlamSettings) -> None:
        super().__init__(RangeModel(settings))


def solve_batch(steps: Sequence[Step], settings: SlamSettings, frame_id: str = "map") -> Estimate:
    window = opened(RangeModel(settings), steps[:1])
    grow(window, Measurements.of(steps))
    return window.model.estimate(window, window.optimise().linearization, frame_id)
