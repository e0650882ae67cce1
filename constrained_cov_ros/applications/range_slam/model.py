"""The hand-written model of the robot: its sensors' factors, and priors on their calibration."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.applications.range_slam.mapping.placement import RangingModel
from constrained_cov_ros.applications.range_slam.sensors import TABLE, ranges
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.smoother.estimates import plain_estimate
from constrained_cov_ros.estimators.smoother.factor import ExtraPrior, Factor, State
from constrained_cov_ros.estimators.smoother.factors import gyro, wheels
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse.gauss_newton import Linearization


@dataclass(frozen=True)
class RangeModel(RangingModel):
    settings: SlamSettings

    @property
    def range_variance(self) -> float:
        return self.settings.range_variance + self.settings.range_drift_variance

    def factors(self, window: Window) -> list[Factor]:
        sigmas = self.settings.uncertain
        nominal = {name: getattr(self.settings, name) for name in sigmas}
        entries, means = window.extras.parameters(nominal), np.array(list(nominal.values()))
        factors: list[Factor] = [ExtraPrior(entries, means, np.array(list(sigmas.values())))]
        for sensor in TABLE.values():
            factors += sensor.factors(window, self.settings)
        return factors

    def increments(self, motions: np.ndarray, state: State) -> SE2:
        return wheels.rolled(
            wheels.distances(motions, self.settings, state),
            gyro.turns(motions, self.settings, state),
            state.parameter(self.settings, "wheel_axis"),
            self.settings.turn_share,
        )

    def circles(self, sightings: np.ndarray, state: State) -> tuple[Floats, Floats]:
        return ranges.circles(sightings, self.settings, state)

    def hold_still(self, motions: np.ndarray) -> None:
        motions["still"] = True
        # Ranges cannot see a turn on the spot, so only one within the gyro's noise is dropped.
        at_rest = self.settings.yaw_rate_bias * motions["seconds"]
        noise = np.linalg.norm(gyro.sigmas(motions, self.settings))
        if abs(np.sum(motions["input"][:, 1] - at_rest)) < noise:
            motions["input"][:, 1] = at_rest

    def estimate(self, window: Window, final: Linearization, frame_id: str) -> Estimate:
        return plain_estimate(window, final, frame_id)
