"""Decides when a landmark joins the window, and where."""

from collections.abc import Iterator

import numpy as np

from constrained_cov_ros.applications.range_slam.standstill import creeping_steps
from constrained_cov_ros.applications.range_slam.trilateration import plausible, trilaterate
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.arrays import Floats


def place_landmarks(window: Window) -> None:
    """Adds those that are surveyed, or whose ranges so far leave no doubt about where they are."""
    if window.survey is not None:
        for landmark_id in np.unique(window.measurements.sightings["id"]).tolist():
            if landmark_id in window.survey and landmark_id not in window.landmark_ids:
                window.add_landmark(landmark_id, window.survey[landmark_id])
        return
    if not window.landmark_ids:
        _cancel_creep(window)
    variance, outlier_sigmas = window.model.range_variance, window.model.settings.outlier_sigmas
    for landmark_id, centres, radii in unplaced(window):
        if outlier_sigmas:
            kept = plausible(centres, radii, outlier_sigmas * np.sqrt(2 * variance))
            centres, radii = centres[kept], radii[kept]
        if (position := trilaterate(centres, radii, variance)) is not None:
            window.add_landmark(landmark_id, position)


def unplaced(window: Window) -> Iterator[tuple[int, Floats, Floats]]:
    """Each such landmark, and the circles that its ranges put it on."""
    seen = window.measurements.sightings
    waiting = seen[~np.isin(seen["id"], window.landmark_ids)]
    centres, radii = window.model.circles(waiting, window.state)
    for landmark_id in np.unique(waiting["id"]).tolist():
        own = waiting["id"] == landmark_id
        yield landmark_id, centres[own], radii[own]


def _cancel_creep(window: Window) -> None:
    model, motions, seen = window.model, window.measurements.motions, window.measurements.sightings
    claimed = model.increments(motions, window.state).position[:, 0]
    sigma = np.sqrt(model.range_variance)
    if steps := creeping_steps(claimed, seen["pose"], seen["id"], seen["range"], sigma):
        model.hold_still(motions[:steps])
        window.dead_reckon()
