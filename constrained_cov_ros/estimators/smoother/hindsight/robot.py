"""The window's model of a wheeled robot with any of the ordinary sensors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors.signals import (
    FORWARD,
    HEADING,
    POSITION,
    RATES,
    SIDEWAYS,
    TURN,
    DeadReckoning,
    Signal,
)
from constrained_cov_ros.estimators.smoother.factor import ExtraPrior, Factor, Rows, State
from constrained_cov_ros.estimators.smoother.factors.fixes import Between, HeadingFix, PositionFix
from constrained_cov_ros.estimators.smoother.factors.gauss_markov import GaussMarkov
from constrained_cov_ros.estimators.smoother.factors.gyro import Turn
from constrained_cov_ros.estimators.smoother.factors.wheels import NoSlip, Travel
from constrained_cov_ros.estimators.smoother.measurements import MOTION
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import rotated

STEP = SECOND // 2  # between poses; the readings within a step are dead reckoned
WHEEL_AXIS_SIGMA = 0.05  # rad, by which wheels may roll off the body's heading
# Each parameter's usual value, and its sigma. They are wide, so that the readings decide.
_PRIORS = {
    FORWARD: {"speed_scale": (1, 0.1)},
    TURN: {"yaw_rate_scale": (1, 0.2), "yaw_rate_bias": (0, 0.05)},
    SIDEWAYS: {},
    POSITION: {"lag": (0, 0.1)},
    HEADING: {"lag": (0, 0.1)},
}
_UNKNOWN_LEVER = {"ahead": (0, 0.5), "left": (0, 0.5)}
_OF_MOUNTS = ("offset", *_UNKNOWN_LEVER)
_BLIND = {FORWARD: 10.0, SIDEWAYS: 1.0, TURN: 1.0}  # what a rate may be while its sensor is silent
SETTINGS = SmootherSettings(arc_steps=True, initial_sigmas=(1e3, 1e3, 10.0))


class Noise(NamedTuple):
    """Of one source. The variance of a rate is of one reading, or of one second if it is slip."""

    variance: float
    drift_variance: float = 0.0
    drift_time: float = 0.0


@dataclass(frozen=True)
class Source:
    """A signal as the window takes it, with a row for each step, or for each reading.

    Attributes:
        signal: None for the side slip, which no sensor measures.
        factors: One for each axis.
        shares: What the source's variance is multiplied by, for each row and axis.
        blind: What is added to that where the sensor was silent.
        priors: The mean and the sigma of each of its parameters.
        bridge: For how long (s) a drift has strayed, at each reading, from its line between poses.
    """

    signal: Signal | None
    stamps: Ints
    factors: tuple[Factor, ...]
    shares: Floats
    blind: Floats | float = 0.0
    priors: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    bridge: Floats | float = 0.0

    @property
    def is_rate(self) -> bool:
        return self.signal is None or self.signal.quantity in RATES

    def sigmas(self, noise: Noise) -> Floats:
        wander = noise.drift_variance and noise.drift_variance * self.bridge / noise.drift_time
        return np.sqrt(noise.variance * self.shares + self.blind + wander)


def rate_source(signal: Signal | None, stamps: Ints, reckoning: DeadReckoning) -> Source:
    steps, seconds = np.arange(len(stamps) - 1), np.diff(stamps) / SECOND
    quantity, nominal = signal.quantity if signal else SIDEWAYS, reckoning.at(stamps)
    moves = nominal[:-1].to(nominal[1:])
    along, across = rotated(-moves.yaw / 2, moves.position).T
    motions = np.zeros(len(steps), MOTION)
    motions["seconds"] = seconds
    factor: Factor = NoSlip(SETTINGS, steps, 0, offsets=across)
    if signal and quantity == FORWARD:  # A step's chord is shorter than the way that was driven.
        shortcut = along - np.diff(reckoning.forward.integral(stamps))
        motions["input"][:, 0] = np.diff(signal.integral(stamps)) + shortcut
        factor = Travel(SETTINGS, steps, motions)
    elif signal and quantity == TURN:
        motions["input"][:, 1] = np.diff(signal.integral(stamps))
        factor = Turn(SETTINGS, motions)
    if signal is None:
        return Source(None, stamps[1:], (factor,), seconds[:, None])
    blind = ~signal.covers(stamps[:-1], stamps[1:]) * (_BLIND[quantity] * seconds) ** 2
    shares = (seconds * signal.period)[:, None]
    return Source(signal, stamps[1:], (factor,), shares, blind[:, None], _PRIORS[quantity])


def fix_source(signal: Signal, stamps: Ints, reckoning: DeadReckoning, guess: Floats) -> Source:
    """Make a fix's source. Stated variances count only by how they change between readings."""
    times, values, stated = (
        Between.of(signal.stamps, stamps, reckoning),
        signal.values,
        signal.variances,
    )
    shares = stated / np.nanmedian(stated) if np.isfinite(stated).any() else stated
    priors: dict[str, tuple[float, float]] = dict(_PRIORS[signal.quantity])
    factors: tuple[Factor, ...]
    if signal.quantity == POSITION:
        lever = signal.lever or (0.0, 0.0)
        factors = tuple(PositionFix(times, axis, values[:, axis], lever) for axis in range(2))
        priors |= {} if signal.lever else _UNKNOWN_LEVER
    else:
        factors = (HeadingFix(times, values[:, 0]),)
        offset = np.angle(np.mean(np.exp(1j * (values[:, 0] - times.of_path(guess).yaw))))
        priors["offset"] = (0, WHEEL_AXIS_SIGMA) if signal.frame else (float(offset), np.pi)
    bridge = 2 * times.weights.prod(axis=1, keepdims=True) * (stamps[1] - stamps[0]) / SECOND
    return Source(signal, signal.stamps, factors, np.nan_to_num(shares, nan=1.0), 0, priors, bridge)


@dataclass(frozen=True)
class SourceRows(Factor):
    """A factor of one source, which gives it its sigmas and parameters of its own."""

    factor: Factor
    entry_of: Mapping[str, int]
    sigmas: Floats | None

    def rows(self, state: State) -> Rows:
        rows = self.factor.rows(replace(state, entry_of=self.entry_of))
        return Rows(rows.misfits, rows.terms, self.sigmas)


@dataclass(frozen=True)
class Robot:
    """Attributes:
    noises: For each source. A variance of zero makes its rows hard constraints.
    discounts: What the sigma of each source's rows is multiplied by, which is 1 but for outliers.
    calibrates: Whether scales, biases and lags are states.
    """

    sources: Sequence[Source]
    noises: Sequence[Noise]
    discounts: Sequence[Floats]
    calibrates: bool = True
    settings: SmootherSettings = SETTINGS

    def factors(self, window: Window) -> list[Factor]:
        return [f for number in range(len(self.sources)) for f in self.factors_of(number, window)]

    def factors_of(self, number: int, window: Window) -> list[Factor]:
        """List a source's factors: one for each axis, and then its drift and its priors."""
        source, noise, extras = self.sources[number], self.noises[number], window.extras
        priors = {k: v for k, v in source.priors.items() if self.calibrates or k in _OF_MOUNTS}
        entries = extras.parameters({f"{number} {name}": at for name, (at, _) in priors.items()})
        entry_of = dict(zip(priors, entries.tolist(), strict=True))
        sigmas = source.sigmas(noise) * self.discounts[number][:, None]
        factors: list[Factor] = []
        chains: list[Factor] = []
        for axis, factor in enumerate(source.factors):
            if noise.drift_variance and isinstance(factor, PositionFix | HeadingFix):
                chain = extras.at_poses([f"{number} drift {axis}"], np.arange(len(window.poses)))
                decays = np.append(
                    np.inf, window.measurements.motions["seconds"] / noise.drift_time
                )
                chains.append(GaussMarkov.along(window, chain, decays, noise.drift_variance**0.5))
                factor = replace(factor, drift_of=chain)
            factors.append(
                SourceRows(factor, entry_of, sigmas[:, axis] if noise.variance else None)
            )
        means, spreads = np.reshape(list(priors.values()), (-1, 2)).T
        return [*factors, *chains, ExtraPrior(entries, means, spreads)]

    def increments(self, motions: np.ndarray, state: State) -> SE2:
        """Return zero steps, since the poses are put in place afterwards."""
        return SE2(np.zeros((len(motions), 3)))
