"""A verdict with its figures and its reason, as messages and summaries hold it."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.statistics.bursts import Burst
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.verdict import Verdict

SENSORS = "sensors"


@dataclass(frozen=True)
class AxisFinding:
    """One axis. With z the error over its sigma, the mean of z^2 is bias^2 + spread^2."""

    axis: str
    verdict: Verdict
    factor: float  # by which the sigma must be multiplied to be right
    interval: tuple[float, float]
    bias: float  # mean of z
    spread: float
    mean_error: float  # truth minus estimate, in metres or radians
    cause: str  # "bias" or "spread", whichever is larger
    since: int | None  # the stamp at which it went off, if it has
    since_start: float | None  # the same time, in seconds since the run began
    effective_samples: float
    text: str

    def as_dict(self) -> dict[str, Any]:
        since = None if self.since is None else self.since / SECOND
        changed = {"verdict": str(self.verdict), "interval": list(self.interval), "since": since}
        return asdict(self) | changed


@dataclass(frozen=True)
class SelfTest:
    """A test that needs no truth: "cost", "constraints" or "sensors"."""

    name: str
    verdict: Verdict
    ratio: float  # the statistic per degree of freedom; 1 is right
    dof: float  # of one estimate, on average
    text: str
    worst: str = ""  # the constraint that the unconstrained solution is furthest from
    worst_sigmas: float = math.nan


@dataclass(frozen=True)
class Judgement:
    """A figure that is not known is NaN.

    Attributes:
        factor, interval: The RMS of error over sigma on all axes, and its 95 % interval.
        basis: What the verdict rests on: "truth", "sensors", "self-tests" or "none".
        offsets: Those of truth, if any is given or fitted.
        coverage: The share of the poses that were scored.
        episodes: The stretches of errors that the sigmas cannot explain.
        lacking: Why the verdict is `unknown`, as in `Ruling`.
        drifts: Whether the estimator's error grows without bound.
        twist: The same judgement of the velocities, if they were scored.
    """

    verdict: Verdict
    reason: str
    factor: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    nees_per_dof: float = math.nan
    effective_samples: float = math.nan
    basis: str = "none"
    axes: tuple[AxisFinding, ...] = ()
    tests: tuple[SelfTest, ...] = ()
    offsets: Offsets | None = None
    coverage: float = 0.0
    episodes: tuple[Burst, ...] = ()
    lacking: str = ""
    drifts: bool = False
    twist: "Judgement | None" = None

    def as_dict(self) -> dict[str, Any]:
        """Return plain data, with times in seconds."""
        twist = self.twist or Judgement(Verdict.UNKNOWN, "")
        return {
            "verdict": str(self.verdict),
            "reason": self.reason,
            "basis": self.basis,
            "factor": self.factor,
            "factor_interval": list(self.interval),
            "nees_per_dof": self.nees_per_dof,
            "effective_samples": self.effective_samples,
            "coverage": self.coverage,
            "axes": [axis.as_dict() for axis in self.axes],
            "twist_verdict": str(twist.verdict),
            "twist_reason": twist.reason,
            "twist_axes": [axis.as_dict() for axis in twist.axes],
            "tests": [asdict(test) | {"verdict": str(test.verdict)} for test in self.tests],
            "offsets": self.offsets.as_dict() if self.offsets else None,
        }
