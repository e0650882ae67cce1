"""The two ways to run a window: sliding, and as a batch."""

from collections.abc import Sequence

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.measurements import Measurements, Step
from constrained_cov_ros.estimators.smoother.window import Model, Window
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse.gauss_newton import Linearization

_RETIRED_AT_ONCE = 20  # marginalising is dense in these poses
_BATCH_GROWTH = 20


class SlidingWindow:
    def __init__(self, model: Model) -> None:
        self.settings, self._model = model.settings, model
        self._window: Window | None = None
        self._latest: Linearization | None = None  # of the window as it stands
        self._steps: list[Step] = []  # from the window's newest pose on

    def add(self, step: Step, frame_id: str = "map") -> Estimate | None:
        """Returns an estimate whenever one is due."""
        if step.first_pose is not None or self._window is None:
            self._window, self._latest, self._steps = opened(self._model, [step]), None, [step]
            return None
        settings, window = self.settings, self._window
        self._steps.append(step)
        due = settings.estimate_period - settings.step_period / 2
        if step.stamp - self._steps[0].stamp < due * SECOND:
            return None
        later, self._steps = Measurements.of(self._steps), [step]
        current, self._latest = self._latest, None
        excess = len(window.poses) + len(later.motions) - settings.window_size
        # Only poses that have been optimised may leave.
        while (count := min(excess, len(window.poses) - 1, _RETIRED_AT_ONCE)) > 0:
            window.retire(count, current)
            excess, current = excess - count, None
        window.extend(later)
        window.model.place_landmarks(window)
        self._latest = window.optimise(max_iterations=10, tolerance=0.5).linearization
        return self._model.estimate(window, self._latest, frame_id)


def opened(model: Model, steps: Sequence[Step]) -> Window:
    """Make a window of these steps, with its poses dead reckoned."""
    if (first_pose := steps[0].first_pose) is None:
        raise ConstrainedCovError("the first step has no first_pose")
    return Window(model, first_pose, Measurements.of(steps), steps[0].survey)


def grow(window: Window, whole: Measurements, poses_at_once: int = _BATCH_GROWTH) -> None:
    """Adds the rest of `whole` piece by piece, as dead reckoning alone drifts too far."""
    for newest in range(len(window.poses) - 1, len(whole.motions), poses_at_once):
        window.extend(whole.between(newest, newest + poses_at_once + 1))
        window.model.place_landmarks(window)
        if window.landmark_ids:
            window.optimise(max_iterations=4, tolerance=1.0)
