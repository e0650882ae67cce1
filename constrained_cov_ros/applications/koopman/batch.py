"""Batch SLAM from dead reckoning and ranges alone. Every model is started the same way."""

import numpy as np

from constrained_cov_ros.applications.koopman.slam import LearnedModel
from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.measurements import Measurements
from constrained_cov_ros.estimators.smoother.sliding import grow
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry.se2 import rotated
from constrained_cov_ros.sparse.gauss_newton import Optimum

_GROWTH = 40  # poses
_CIRCLES_TRIED = 5
_BEARINGS = rotated(np.linspace(0, 2 * np.pi, 120, endpoint=False), np.array([1.0, 0.0]))


def solve_batch(
    model: RangeModel | LearnedModel,
    first_pose: Floats,
    measurements: Measurements,
    hint: Window | None = None,
) -> tuple[Window, Optimum]:
    """Ranges leave local minima, so the cheapest of several starts wins. `hint` is one more."""
    grown = Window(model, first_pose, measurements.between(0, 1))
    grow(grown, measurements, _GROWTH)
    starts = [grown, Window(model, first_pose, grown.measurements)]
    if hint is not None:
        starts.append(hinted := Window(model, first_pose, grown.measurements))
        hinted.poses, hinted.landmarks = hint.poses, hint.landmarks
        hinted.landmark_ids = list(hint.landmark_ids)
    for window in starts:
        for landmark_id, centres, radii in model.unplaced(window):
            window.add_landmark(landmark_id, _best_guess(centres, radii))
    return min(((w, w.optimise()) for w in starts), key=lambda pair: pair[1].linearization.cost)


def _best_guess(centres: Floats, radii: Floats) -> Floats:
    """The point that fits all ranges best, among those on a few of their circles."""
    few = np.linspace(0, len(radii) - 1, _CIRCLES_TRIED).astype(int)
    candidates = (centres[few, None] + radii[few, None, None] * _BEARINGS).reshape(-1, 2)
    return min(candidates, key=lambda point: np.abs(np.hypot(*(point - centres).T) - radii).sum())
