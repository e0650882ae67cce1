"""The factors of a gyro about the vertical axis."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.estimators.smoother.factors.gauss_markov import GaussMarkov
from constrained_cov_ros.estimators.smoother.factors.known_poses import SLIP
from constrained_cov_ros.estimators.smoother.factors.wheels import distances
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.estimators.smoother.window import Window

_CREEP = 0.01  # m/s added to the travel, so that the slip angle of a parked robot is not frozen
_CALIBRATION = ("yaw_rate_scale", "yaw_rate_bias")


@dataclass(frozen=True)
class Turn(Factor):
    """yaw_rate_scale (heading[k+1] - heading[k]) + yaw_rate_bias seconds = the turn read

    No side slip is allowed, so a pose's yaw has to follow the course. The body's heading is that
    yaw less the slip angle, if that is a state.
    """

    settings: SmootherSettings
    motions: np.ndarray
    slip_of: Ints | None = None  # each pose's entry among the extras

    def rows(self, state: State) -> Rows:
        scale, bias = (state.parameter(self.settings, name) for name in _CALIBRATION)
        turn, seconds = np.diff(state.poses[:, 2]), self.motions["seconds"]
        steps, slopes = np.arange(len(turn)), np.full((len(turn), 1), scale)
        terms = [state.by_poses(steps, -slopes, [2]), state.by_poses(steps + 1, slopes, [2])]
        if self.slip_of is not None:
            turn = turn - np.diff(state.extras[self.slip_of])
            slips = np.column_stack([self.slip_of[:-1], self.slip_of[1:]])
            terms.append(state.by_extras(slips, slopes * [1, -1]))
        return Rows(
            scale * turn + bias * seconds - self.motions["input"][:, 1],
            terms + state.by_parameters(yaw_rate_scale=turn, yaw_rate_bias=seconds),
            self.settings.yaw_rate_scale * sigmas(self.motions, self.settings),
        )


def sigmas(motions: np.ndarray, settings: SmootherSettings) -> Floats:
    """Slip that is never undone counts as turning."""
    noise = motions["squared_holds"][:, 1] * settings.yaw_rate_variance
    slip = np.abs(distances(motions, settings)) * settings.slip_variance
    turned = np.abs(motions["input"][:, 1] - settings.yaw_rate_bias * motions["seconds"])
    return np.sqrt(noise + slip + turned * settings.turn_variance + motions["blind_variance"])


def turns(motions: np.ndarray, settings: SmootherSettings, state: State) -> Floats:
    scale, bias = (state.parameter(settings, name) for name in _CALIBRATION)
    return (motions["input"][:, 1] - bias * motions["seconds"]) / scale


def factors(window: Window, settings: SmootherSettings) -> list[Factor]:
    motions = window.measurements.motions
    if not settings.slip_angle_variance:
        return [Turn(settings, motions)]
    slip_of = window.extras.at_poses([SLIP], window.retired + np.arange(len(window.poses)))
    travel = np.abs(distances(motions, settings)) + _CREEP * motions["seconds"]
    decays = np.append(np.inf, travel / settings.slip_angle_distance)
    chain = GaussMarkov.along(window, slip_of, decays, np.sqrt(settings.slip_angle_variance))
    return [Turn(settings, motions, slip_of), chain]
