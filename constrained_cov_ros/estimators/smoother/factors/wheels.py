"""Wheel odometry, and the constraint that wheels do not slip sideways.

u is the wheel axis and n its normal. Both are turned by the earlier pose's yaw or, with
`arc_steps`, by the mean of the two poses' yaws.
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State, Term
from constrained_cov_ros.estimators.smoother.factors.copies import local_copies
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry import SE2


@dataclass(frozen=True)
class Travel(Factor):
    """speed_scale u . (p[k+1] - p[k]) + speed_bias seconds = the distance read"""

    settings: SmootherSettings
    steps: Ints
    motions: np.ndarray

    def rows(self, state: State) -> Rows:
        scale, bias = (state.parameter(self.settings, n) for n in ("speed_scale", "speed_bias"))
        seconds = self.motions["seconds"]
        forward, terms = _component(state, self.settings, self.steps)
        terms = [(columns, scale * slopes) for columns, slopes in terms]
        return Rows(
            scale * forward + bias * seconds - self.motions["input"][:, 0],
            terms + state.by_parameters(speed_scale=forward, speed_bias=seconds),
            self.settings.speed_scale * sigmas(self.motions, self.settings),
        )


@dataclass(frozen=True)
class Standstill(Factor):
    """u . (p[k+1] - p[k]) = 0, where other sensors show that the robot waits"""

    settings: SmootherSettings
    steps: Ints
    motions: np.ndarray

    def rows(self, state: State) -> Rows:
        forward, terms = _component(state, self.settings, self.steps)
        return Rows(forward, terms, sigmas(self.motions, self.settings))


@dataclass(frozen=True)
class NoSlip(Factor):
    """n . (p[k+1] - p[k]) = 0, exactly"""

    settings: SmootherSettings
    steps: Ints
    first_pose: int  # the window's, in the run
    axis_of: Ints | None = None  # each step's copy of the wheel axis among the extras
    offsets: Floats | float = 0.0  # in place of zero, for long steps that do not turn evenly

    def rows(self, state: State) -> Rows:
        misfits, terms = _component(state, self.settings, self.steps, self.axis_of, sideways=True)
        return Rows(misfits - self.offsets, terms, sigmas=None)

    def constraint_names(self) -> list[str]:
        return [f"no slip x{later}" for later in (self.first_pose + 1 + self.steps).tolist()]


def _component(
    state: State,
    settings: SmootherSettings,
    steps: Ints,
    axis_of: Ints | None = None,
    *,
    sideways: bool = False,
) -> tuple[Floats, list[Term]]:
    """Return the length of each step, along the wheel axis or across it."""
    earlier, share = state.poses[steps], settings.turn_share
    dx, dy, turn = (state.poses[steps + 1] - earlier).T
    axis = state.parameter(settings, "wheel_axis") if axis_of is None else state.extras[axis_of]
    direction = earlier[:, 2] + share * turn + axis
    cos, sin = np.cos(direction), np.sin(direction)
    if sideways:
        cos, sin = -sin, cos
    along, across = cos * dx + sin * dy, cos * dy - sin * dx
    terms = [
        state.by_poses(steps, np.column_stack([-cos, -sin, (1 - share) * across])),
        state.by_poses(steps + 1, np.column_stack([cos, sin]), axes=[0, 1]),
    ]
    if share:
        terms.append(state.by_poses(steps + 1, share * across[:, None], axes=[2]))
    if axis_of is not None:
        return along, [*terms, state.by_extras(axis_of, across)]
    return along, terms + state.by_parameters(wheel_axis=across)


def sigmas(motions: np.ndarray, settings: SmootherSettings) -> Floats:
    noise = motions["squared_holds"][:, 0] * settings.speed_variance
    return np.sqrt(noise + np.abs(distances(motions, settings)) * settings.travel_variance)


def distances(
    motions: np.ndarray, settings: SmootherSettings, state: State | None = None
) -> Floats:
    """Return the distances, as calibrated by the state, or by the settings alone."""
    scale, bias = settings.speed_scale, settings.speed_bias
    if state is not None:
        scale, bias = (state.parameter(settings, name) for name in ("speed_scale", "speed_bias"))
    travelled = (motions["input"][:, 0] - bias * motions["seconds"]) / scale
    return np.where(motions["still"], 0.0, travelled)


def rolled(distance: Floats, turn: Floats, wheel_axis: float, turn_share: float = 0.0) -> SE2:
    """Return the move of a robot that does not slip."""
    course = wheel_axis + turn_share * turn
    return SE2(np.stack([distance * np.cos(course), distance * np.sin(course), turn], axis=-1))


def factors(window: Window, settings: SmootherSettings) -> list[Factor]:
    motions = window.measurements.motions
    steps, still = np.arange(len(motions)), motions["still"]
    # What a waiting robot's odometry reads tells its bias, and nothing else.
    read = steps if settings.speed_bias_sigma else steps[~still]
    factors: list[Factor] = [Travel(settings, read, motions[read])]
    axis_of = None
    if settings.wheel_axis_sigma and len(steps):
        axis_of, chain = local_copies(window, "wheel_axis")
        factors.append(chain)
    factors.append(NoSlip(settings, steps, window.retired, axis_of))
    if still.any():
        factors.append(Standstill(settings, steps[still], motions[still]))
    return factors
