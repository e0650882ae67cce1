"""What the monitor concludes, and the chi-square bounds that it concludes it by."""

import math
from dataclasses import asdict, dataclass
from enum import IntEnum
from typing import Any

from scipy.special import chdtr, chdtrc

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.truth.offsets import Offsets

# The chance of a false alarm at one look. It is small since a live run is looked at all the time.
ALARM = 5e-4
_STILL_ALARMING = 0.05


class Verdict(IntEnum):
    """The numbers are those of constrained_cov_msgs/Consistency."""

    UNKNOWN = 0
    CONSISTENT = 1
    OVERCONFIDENT = 2
    UNDERCONFIDENT = 3

    def __str__(self) -> str:
        return self.name.lower()

    @property
    def alarming(self) -> bool:
        return self in (Verdict.OVERCONFIDENT, Verdict.UNDERCONFIDENT)


@dataclass(frozen=True)
class Bounds:
    """An alarm that is `raised` takes less evidence to keep, so that it does not flicker."""

    sigma_tolerance: float
    raised: Verdict = Verdict.UNKNOWN
    windows: float = 1.0  # how many stretches of this length the run has had, each a new look

    def classify(self, ratio: float, dof: float, looks: int = 1) -> Verdict:
        """`ratio` should be chi-square over `dof`, and is one of `looks` that are tested."""
        chance, harmless = self.limits(Verdict.OVERCONFIDENT)
        if ratio > harmless and looks * chdtrc(dof, ratio * dof) < chance:
            return Verdict.OVERCONFIDENT
        chance, harmless = self.limits(Verdict.UNDERCONFIDENT)
        if ratio < 1 / harmless and looks * chdtr(dof, ratio * dof) < chance:
            return Verdict.UNDERCONFIDENT
        return Verdict.CONSISTENT

    def limits(self, alarm: Verdict) -> tuple[float, float]:
        """The chance, and the ratio of variances, that this alarm must be beyond."""
        if alarm == self.raised:
            return _STILL_ALARMING, self.sigma_tolerance
        return ALARM / self.windows, self.sigma_tolerance**2


@dataclass(frozen=True)
class AxisFinding:
    """One world axis. With z the error over its sigma, factor^2 = bias^2 + spread^2."""

    axis: str
    verdict: Verdict
    factor: float  # RMS of z
    bias: float  # mean of z
    spread: float
    mean_error: float  # truth minus estimate, in metres or radians
    cause: str  # "bias" or "spread", whichever is larger
    since: int | None  # when it went off; None if it has not
    effective_samples: float
    text: str
    since_start: float | None = None  # the same time, in seconds since the run began


@dataclass(frozen=True)
class SelfTest:
    """A test that needs no truth: "cost" or "constraints"."""

    name: str
    verdict: Verdict
    ratio: float  # the statistic per degree of freedom; 1 is right
    dof: float  # of one estimate, on average
    text: str
    worst: str = ""  # the constraint that the unconstrained solution is furthest from
    worst_sigmas: float = math.nan


@dataclass(frozen=True)
class Episode:
    """A stretch in which the estimator was overconfident."""

    stamp: int  # of its first pose
    start: int  # nanoseconds since the run, or the lap, began
    end: int
    poses: int
    peak: float  # the root of its largest NEES, in sigmas

    @property
    def text(self) -> str:
        count = f"{self.poses} poses" if self.poses > 1 else "one pose"
        return (
            f"errors reach {figure(self.peak)} sigma at {self.start / SECOND:.1f} s, for "
            f"{(self.end - self.start) / SECOND:.1f} s ({count})"
        )

    def as_dict(self) -> dict[str, Any]:
        return {
            "start": self.start / SECOND,
            "duration": (self.end - self.start) / SECOND,
            "stamp": self.stamp / SECOND,
            "poses": self.poses,
            "peak": self.peak,
        }


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    reason: str
    nees_per_dof: float = math.nan
    effective_samples: float = math.nan
    basis: str = "none"  # or "truth", or "self-tests"
    axes: tuple[AxisFinding, ...] = ()
    tests: tuple[SelfTest, ...] = ()
    offsets: Offsets | None = None  # if any is given or fitted
    coverage: float = math.nan  # share of the poses that were scored
    chance: float = 1.0  # that honest errors look this overconfident
    lacks_only_samples: bool = False  # nothing is amiss, and more of the same would be consistent

    def as_dict(self) -> dict[str, Any]:
        """Plain data. Times are in seconds, and a figure that is not known is NaN."""
        return {
            "verdict": str(self.verdict),
            "reason": self.reason,
            "basis": self.basis,
            "nees_per_dof": self.nees_per_dof,
            "effective_samples": self.effective_samples,
            "coverage": self.coverage,
            "axes": [
                {**_plain(axis), "since": None if axis.since is None else axis.since / SECOND}
                for axis in self.axes
            ],
            "tests": [_plain(test) for test in self.tests],
            "offsets": self.offsets.as_dict() if self.offsets else None,
        }


def _plain(finding: AxisFinding | SelfTest) -> dict[str, Any]:
    return {**asdict(finding), "verdict": str(finding.verdict)}


def clauses(*parts: str) -> str:
    return "; ".join(part for part in parts if part)


def figure(value: float) -> str:
    """Two digits, with no exponent for everyday sizes."""
    return f"{value:.0f}" if 10 <= abs(value) < 1e6 else f"{value:.2g}"
