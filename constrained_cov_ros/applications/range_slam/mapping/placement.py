"""Decides when a landmark joins the window, and where."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from constrained_cov_ros.applications.range_slam.mapping.standstill import creeping_steps
from constrained_cov_ros.applications.range_slam.mapping.trilateration import plausible, trilaterate
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.factor import State
from constrained_cov_ros.estimators.smoother.window import Window


class RangingModel(ABC):
    """The part of a window's Model that range SLAM and Koopman SLAM share."""

    settings: SlamSettings

    @property
    @abstractmethod
    def range_variance(self) -> float:
        """The variance of one range, with all its parts."""

    @abstractmethod
    def circles(self, sightings: np.ndarray, state: State) -> tuple[Floats, Floats]:
        """Return the centre and the radius of the circle on which each range puts its landmark."""

    @abstractmethod
    def hold_still(self, motions: np.ndarray) -> None:
        """Change these motions to say that the robot did not travel."""

    def place_landmarks(self, window: Window) -> None:
        """Add those that are surveyed, or whose ranges leave no doubt about where they are."""
        if window.survey is not None:
            for landmark_id in np.unique(window.measurements.sightings["id"]).tolist():
                if landmark_id in window.survey and landmark_id not in window.landmark_ids:
                    window.add_landmark(landmark_id, window.survey[landmark_id])
            return
        if not window.landmark_ids:
            self._cancel_creep(window)
        variance, outlier_sigmas = self.range_variance, self.settings.outlier_sigmas
        for landmark_id, centres, radii in self.unplaced(window):
            if outlier_sigmas:
                kept = plausible(centres, radii, outlier_sigmas * np.sqrt(2 * variance))
                centres, radii = centres[kept], radii[kept]
            if (position := trilaterate(centres, radii, variance)) is not None:
                window.add_landmark(landmark_id, position)

    def unplaced(self, window: Window) -> Iterator[tuple[int, Floats, Floats]]:
        """Yield each landmark that waits to be placed, and the circles of its ranges."""
        seen = window.measurements.sightings
        waiting = seen[~np.isin(seen["id"], window.landmark_ids)]
        centres, radii = self.circles(waiting, window.state)
        for landmark_id in np.unique(waiting["id"]).tolist():
            own = waiting["id"] == landmark_id
            yield landmark_id, centres[own], radii[own]

    def _cancel_creep(self, window: Window) -> None:
        motions, seen = window.measurements.motions, window.measurements.sightings
        claimed = window.model.increments(motions, window.state).position[:, 0]
        sigma = np.sqrt(self.range_variance)
        if steps := creeping_steps(claimed, seen["pose"], seen["id"], seen["range"], sigma):
            self.hold_still(motions[:steps])
            window.dead_reckon()
