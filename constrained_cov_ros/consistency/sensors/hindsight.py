"""What the smoother finds in one stretch. It is worked out above the monitor, and handed back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.statistics.finding import TAIL
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.table import Table

FLOOR, HEADING_FLOOR = "position in hindsight", "heading in hindsight"
ESTIMATE = "the estimate"


@dataclass(frozen=True)
class SensorNoise:
    """One axis of one sensor. A figure that is not known is NaN.

    Attributes:
        sigma: The white noise of one reading.
        spread: The standard error of its logarithm.
        drift_sigma, drift_time: Of an error that comes and goes, if the readings show one.
        effective_sigma: What a filter that takes all noise for white must be told.
        scale, bias: What it reads per unit of the true rate, and at rest, with their sigmas.
    """

    topic: str
    axis: str
    stated_sigma: float
    sigma: float
    spread: float
    drift_sigma: float
    drift_time: float
    effective_sigma: float
    period: float
    scale: tuple[float, float] = (math.nan, math.nan)
    bias: tuple[float, float] = (math.nan, math.nan)

    @property
    def interval(self) -> tuple[float, float]:
        width = math.exp(-float(ndtri(TAIL)) * self.spread)
        return self.sigma / width, self.sigma * width

    @classmethod
    def pooled(cls, stretches: Sequence["SensorNoise"]) -> "SensorNoise":
        """Join what several stretches show. If they differ beyond chance, the interval widens."""
        weights = np.array([own.spread**-2 for own in stretches])
        logs = np.log([own.sigma for own in stretches])
        mean = np.average(logs, weights=weights)
        misfit = weights @ (logs - mean) ** 2 / max(len(logs) - 1, 1)
        drifts = np.array([own.drift_sigma**2 for own in stretches])
        times = np.nan_to_num([own.drift_time for own in stretches])
        return replace(
            stretches[-1],
            scale=_weighted_mean([own.scale for own in stretches]),
            bias=_weighted_mean([own.bias for own in stretches]),
            sigma=math.exp(mean),
            spread=math.sqrt(max(misfit, 1) / weights.sum()),
            drift_sigma=math.sqrt(drifts.mean()),
            drift_time=float(np.average(times, weights=drifts)) if drifts.any() else math.nan,
            effective_sigma=math.sqrt(np.mean([own.effective_sigma**2 for own in stretches])),
        )

    def as_dict(self) -> dict[str, Any]:
        names = ("topic", "axis", "stated_sigma", "sigma", "drift_sigma", "drift_time")
        found = {name: getattr(self, name) for name in (*names, "effective_sigma")}
        return found | {
            "interval": list(self.interval),
            "scale": self.scale[0],
            "bias": self.bias[0],
        }


def _weighted_mean(estimates: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """Join values that each come with their sigma, and return the result with its own."""
    values, sigmas = np.transpose(estimates)
    weights = sigmas**-2
    return float(weights @ values / weights.sum()), float(weights.sum() ** -0.5)


@dataclass(frozen=True)
class Disagreement:
    """A stretch in which sources disagree. With one suspect, the others show that it is wrong."""

    start: int  # nanoseconds since the run began
    end: int
    suspects: tuple[str, ...]  # topics, or the estimate
    detail: str

    def overlaps(self, other: "Disagreement") -> bool:
        return self.start <= other.end and other.start <= self.end

    @property
    def text(self) -> str:
        who = f"{' and '.join(self.suspects)} disagree"
        if len(self.suspects) == 1:
            who = f"{self.suspects[0]} disagrees with the {'other ' * (ESTIMATE not in who)}sensors"
        return f"{who} from {self.start / SECOND:.1f} to {self.end / SECOND:.1f} s, {self.detail}"

    def as_dict(self) -> dict[str, Any]:
        times = {"start": self.start / SECOND, "duration": (self.end - self.start) / SECOND}
        return times | {"suspects": list(self.suspects), "text": self.text}


@dataclass(frozen=True)
class Trace(Table):
    """Values over time for the page, beside the sigmas that they should have."""

    times: Ints
    values: Floats
    sigmas: Floats


@dataclass(frozen=True)
class Hindsight:
    """Attributes:
    residuals: The smoothed poses less the estimates.
    unseen: For each pose, the smoother's own variance in units of the estimate's. There are none
        if the estimate may know more than the smoother, since they then do not add to the floor.
    path: The smoothed x and y, in the estimate's frame.
    traces: Each sensor's readings less the smoothed motion, by topic and axis.
    notes: What was left out, or what could not be done.
    fused: The topics of the fixes whose noise the estimate follows, and of the wheels with them.
    """

    residuals: Sequence[Residuals] = ()
    unseen: Floats = field(default_factory=lambda: np.empty(0))
    noises: Sequence[SensorNoise] = ()
    disagreements: Sequence[Disagreement] = ()
    path: Trace | None = None
    traces: dict[tuple[str, str], Trace] = field(default_factory=dict)
    notes: Sequence[str] = ()
    fused: Sequence[str] = ()
