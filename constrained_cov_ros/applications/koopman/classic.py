"""The hand-written baseline: a unicycle whose sideways noise equals its forward noise."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.applications.range_slam.model import RangeModel
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.estimators.smoother.factors import wheels
from constrained_cov_ros.estimators.smoother.window import Window


@dataclass(frozen=True)
class SideSlip(Factor):
    """The no-slip constraint as a cost."""

    constraint: wheels.NoSlip
    sigmas: Floats

    def rows(self, state: State) -> Rows:
        return replace(self.constraint.rows(state), sigmas=self.sigmas)


class ClassicModel(RangeModel):
    def factors(self, window: Window) -> list[Factor]:
        sigmas = wheels.sigmas(window.measurements.motions, self.settings)
        return [
            SideSlip(factor, sigmas) if isinstance(factor, wheels.NoSlip) else factor
            for factor in super().factors(window)
        ]

    def hold_still(self, motions: np.ndarray) -> None:
        """As the learned model does, so that the two are started alike."""
        motions["still"] = True
