"""The hand-written baseline: a unicycle whose sideways noise equals its forward noise."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.applications.range_slam.factor import Factor, Rows, State
from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.applications.range_slam.sensors import odometry
from constrained_cov_ros.applications.range_slam.window import Window
from constrained_cov_ros.arrays import Floats


@dataclass(frozen=True)
class SideSlip(Factor):
    """The no-slip constraint as a cost."""

    constraint: odometry.NoSlip
    sigmas: Floats

    def rows(self, state: State) -> Rows:
        return replace(self.constraint.rows(state), sigmas=self.sigmas)


class ClassicModel(RangeModel):
    def factors(self, window: Window) -> list[Factor]:
        sigmas = odometry.sigmas(window.measurements.motions, self.settings)
        return [
            SideSlip(factor, sigmas) if isinstance(factor, odometry.NoSlip) else factor
            for factor in super().factors(window)
        ]

    def hold_still(self, motions: np.ndarray) -> None:
        """As the learned model does, so that the two are started alike."""
        motions["still"] = True
