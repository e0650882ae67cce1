"""The part of a range's error that lasts: a Gauss-Markov process for each landmark.

It has a state for each pose that sees the landmark, named `e<id>@x<pose>`. Between two of them the
correlation is exp(-seconds / range_drift_time - travel / range_drift_distance).
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.range_slam.factor import ExtraPrior, Factor, Rows, State
from constrained_cov_ros.applications.range_slam.sensors.odometry import distances
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.arrays import Floats, Ints

# A turn on the spot changes the view too: this is about how far it moves a sensor.
_METRES_PER_RADIAN = 0.3


@dataclass(frozen=True)
class Drift(Factor):
    """later drift = exp(-decay) earlier drift"""

    earlier: Ints
    later: Ints
    decays: Floats
    sigma: float  # of the drift itself

    def rows(self, state: State) -> Rows:
        kept = np.exp(-self.decays)
        return Rows(
            state.extras[self.later] - kept * state.extras[self.earlier],
            [state.by_extras(self.earlier, -kept), state.by_extras(self.later, np.ones(len(kept)))],
            self.sigma * np.sqrt(-np.expm1(-2 * self.decays)),
        )


def drift_states(
    window: Window, settings: SlamSettings, seen: np.ndarray
) -> tuple[Ints, list[Factor]]:
    """Each sighting's entry among the window's extras, and the factors among those."""
    count = len(window.poses)
    keys, state_of = np.unique(seen["id"] * count + seen["pose"], return_inverse=True)
    ids, poses = np.divmod(keys, count)
    in_run = window.retired + poses
    names = [f"e{i}@x{pose}" for i, pose in zip(ids.tolist(), in_run.tolist(), strict=True)]
    entries = window.extras.entries(names, in_run)

    motions = window.measurements.motions
    turned = np.abs(motions["input"][:, 1])
    travel = np.abs(distances(motions, settings)) + _METRES_PER_RADIAN * turned
    decays = motions["seconds"] / settings.range_drift_time + travel / settings.range_drift_distance
    elapsed = np.cumsum(np.append(0, decays))[poses]
    linked = np.flatnonzero(np.diff(ids) == 0)
    sigma = settings.range_scale * np.sqrt(settings.range_drift_variance)
    # A landmark's first state starts afresh, unless the prior links it to those that have left.
    fresh = np.setdiff1d(np.delete(entries, linked + 1), window.prior.entries)
    return entries[state_of], [
        Drift(entries[linked], entries[linked + 1], np.diff(elapsed)[linked], sigma),
        ExtraPrior(fresh, 0.0, sigma),
    ]
