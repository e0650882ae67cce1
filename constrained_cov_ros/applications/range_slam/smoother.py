"""The two ways to run range SLAM: a sliding window, and a batch."""

from collections.abc import Sequence

from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import Step
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.consistency.estimate import SECOND, Estimate

_RETIRED_AT_ONCE = 20  # marginalising is dense in these poses
_BATCH_GROWTH = 20


class SlidingWindowSlam:
    def __init__(self, settings: SlamSettings) -> None:
        self._settings = settings
        self._window: Window | None = None
        self._pending: list[Step] = []

    def add(self, step: Step, frame_id: str = "map") -> Estimate | None:
        """Returns an estimate whenever one is due."""
        settings = self._settings
        if step.first_pose is not None or self._window is None:
            self._window, self._pending = Window(step, settings), []
            return None
        window = self._window
        self._pending.append(step)
        due = settings.estimate_period - settings.step_period / 2
        if step.stamp - window.stamps[-1] < due * SECOND:
            return None
        # Only poses that have been optimised may leave.
        excess = min(
            len(window.poses) + len(self._pending) - settings.window_size, len(window.poses) - 1
        )
        for done in range(0, excess, _RETIRED_AT_ONCE):
            window.retire(min(_RETIRED_AT_ONCE, excess - done))
        window.extend(self._pending)
        self._pending = []
        window.place_landmarks()
        return window.estimate(window.optimise(max_iterations=10, tolerance=0.5), frame_id)


def solve_batch(steps: Sequence[Step], settings: SlamSettings, frame_id: str = "map") -> Estimate:
    """All steps at once. It grows piece by piece, as dead reckoning alone drifts too far."""
    window = Window(steps[0], settings)
    for start in range(1, len(steps), _BATCH_GROWTH):
        window.extend(steps[start : start + _BATCH_GROWTH])
        window.place_landmarks()
        window.optimise(max_iterations=5, tolerance=1.0)
    return window.estimate(window.optimise(), frame_id)
