"""Fits the noise by its marginal likelihood, with the calibration as states under wide priors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.calibration.likelihood import Score, maximise
from constrained_cov_ros.estimators.smoother.evidence import slopes_and_curvature
from constrained_cov_ros.estimators.smoother.settings import SmootherSettings
from constrained_cov_ros.estimators.smoother.window import Model, Window
from constrained_cov_ros.sparse import Conditioner

TRUTH_NOISE = ("truth_position_sigma", "truth_yaw_sigma")
LEAST_VARIANCE = 1e-6  # truth that was made from a sensor would show that sensor as perfect
_ROUNDS = 2  # of solving, and then fitting the noise where the solution lies
_LOG_SPREAD = 4.0  # a weak prior on each value's logarithm, which settles those that nothing shows
# No robot is outside these, and within them the problem stays well conditioned.
_LIMITS = {
    "variance": (1e-8, 1e4),
    **dict.fromkeys(["speed_variance", "yaw_rate_variance"], (LEAST_VARIANCE, 1e4)),
    "sigma": (1e-4, 1e2),
    "time": (0.1, 1e4),
    "distance": (0.1, 1e4),
}
_NUDGE = 1e-5  # of a logarithm, for finite differences
_LARGEST_RATIO, _MOST_STEPS = 4.5, 25  # by which one step changes a value; and in a round
_TOLERANCE = 0.05  # of the values, relative


Settings = TypeVar("Settings", bound=SmootherSettings)


class Batch(Protocol):
    """A stretch of a recording, in a window from which no pose has left."""

    window: Window

    def model(self, settings: Any, truth_sigmas: Floats) -> Model:
        """Make the window's model under this noise, with no robust loss."""

    def solve(self, settings: Any, truth_sigmas: Floats) -> None:
        """Optimise the window under this noise, and take the outliers out of it."""


@dataclass(frozen=True)
class Noise:
    """Values of some settings, and of TRUTH_NOISE."""

    values: Mapping[str, float]

    def applied_to(self, settings: Settings) -> tuple[Settings, Floats]:
        own = {name: value for name, value in self.values.items() if name not in TRUTH_NOISE}
        position, yaw = (self.values.get(name, 0.0) for name in TRUTH_NOISE)
        return replace(settings, **own), np.array([position, position, yaw])  # type: ignore[arg-type]


def fit_noise(stretches: Sequence[Batch], settings: SmootherSettings, guess: Noise) -> Noise:
    names, centre = list(guess.values), np.array(list(guess.values.values()))
    low, high = np.array([_LIMITS.get(n) or _LIMITS[n.rpartition("_")[2]] for n in names]).T

    def noise_of(values: Floats) -> Noise:
        return Noise(dict(zip(names, values.tolist(), strict=True)))

    def models(values: Floats) -> list[Model]:
        return [stretch.model(*noise_of(values).applied_to(settings)) for stretch in stretches]

    values, windows = np.clip(centre, low, high), [stretch.window for stretch in stretches]
    for _ in range(_ROUNDS):
        for stretch in stretches:
            stretch.solve(*noise_of(values).applied_to(settings))
        values, _ = likeliest(windows, models, values, centre, low, high)
    return noise_of(values)


def likeliest(
    windows: Sequence[Window],
    models: Callable[[Floats], Sequence[Model]],
    values: Floats,
    centre: Floats,
    low: Floats,
    high: Floats,
) -> tuple[Floats, Floats]:
    """Return the likeliest noise where the windows lie, and the covariance of its logarithms.

    Args:
        models: Makes each window's model from some values of the noise.
        values, centre, low, high: Where the fit starts, its weak prior, and its limits.
    """
    conditioners = [Conditioner(allow_unobservable=True, warn=False) for _ in windows]
    axes, prior = np.eye(len(values)), 2 / _LOG_SPREAD**2
    curvature = prior * axes

    def score_at(values: Floats) -> Score:
        nonlocal curvature
        slopes, curvature = prior * np.log(values / centre), prior * axes
        each = zip(*map(models, (values, *(values * np.exp(_NUDGE * axes)))), strict=True)
        for window, conditioner, own in zip(windows, conditioners, each, strict=True):
            window.model, *nudged = own
            slope, bend = slopes_and_curvature(window, nudged, _NUDGE, conditioner)
            slopes, curvature = slopes + slope, curvature + bend
        least = np.maximum(low / values, 1 / _LARGEST_RATIO)
        most = np.minimum(high / values, _LARGEST_RATIO)
        return Score(slopes, curvature, (slopes > 0) | (most > 1 + _NUDGE), least, most)

    values, _ = maximise(score_at, values, _TOLERANCE, _MOST_STEPS)
    return values, 2 * np.linalg.inv(curvature)


def posterior(stretches: Sequence[Batch], settings: SmootherSettings) -> tuple[Floats, Floats]:
    """Return the mean and covariance of `settings.uncertain`, given the solved stretches."""
    names = list(settings.uncertain)
    means = np.array([getattr(settings, name) for name in names])
    prior = np.diag(np.array(list(settings.uncertain.values())) ** -2.0)
    information, pull = prior.copy(), np.zeros(len(names))
    for window in (stretch.window for stretch in stretches):
        linear = window.linearize(window.factors(), window.state.vector)
        result = Conditioner(allow_unobservable=True, warn=False).condition(
            linear.information, linear.constraint_jacobian, window.block_sizes
        )
        # They are the first extras.
        variables = len(window.poses) + len(window.landmarks) + np.arange(len(names))
        own = np.linalg.inv(result.joint(variables))
        information += own - prior
        pull += own @ (window.extras.values[: len(names)] - means)
    covariance = np.linalg.inv(information)
    return means + covariance @ pull, covariance
