"""What noise estimation returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.posterior.kernels import CLIPPED


class Rival(NamedTuple):
    """These `suspects` may as well be sound, and the factors `instead` be bad.

    With no `suspects`, those factors fit their stated sigmas, but far worse than the others do.
    """

    suspects: Ints
    instead: Ints

    def describe(self, named: Callable[[Ints], str]) -> str:
        if not len(self.suspects):
            return (
                f"{named(self.instead)} may be false too, and kept only because the stated sigmas "
                "are wider than the other residuals; learn the noise to test that"
            )
        return (
            f"two explanations fit about equally well: the fault may lie with "
            f"{named(self.instead)}, and not with {named(self.suspects)}"
        )


@dataclass(frozen=True)
class NoiseEstimate:
    """Attributes by group:
        scales: Multiply the group's sigmas by this. Always finite and positive.
        intervals: The least and the greatest scale that the residuals allow.
        judged: If not, `doubts` says why, and the scale leaves 1 only as the data demand.
        redundancies: The rows that the group has to spare.
        correlations: Of successive errors; NaN if unknown. A strong one is understated.
        correlated: Whether that is real. No scale then makes the covariance right.

    Attributes by factor:
        statistics: The squared distance from what the others predict, under the scaled sigmas.
            It is chi-square with `factor_dof`, which is 0 if nothing checks the factor.
        p_values: The chance of so large a distance, among the factors of its kind.

    Other attributes:
        suspects: The numbers of the factors that fail their test, worst first.
        rivals: With `robust`, the other explanations that fit about equally well.
        step: To the optimum under the scaled sigmas.
    """

    names: list[str]
    scales: Floats
    intervals: Floats
    judged: Bools
    doubts: list[str]
    redundancies: Floats
    correlations: Floats
    correlated: Bools
    statistics: Floats
    factor_dof: Ints
    p_values: Floats
    suspects: Ints
    step: Floats
    converged: bool
    rivals: list[Rival] = field(default_factory=list)

    @property
    def worst_factor(self) -> int | None:
        """The worst suspect, or else the least likely factor that anything checks."""
        if len(self.suspects):
            return int(self.suspects[0])
        return int(np.argmin(self.p_values)) if self.factor_dof.any() else None

    def clipped(self) -> "NoiseEstimate":
        """Return what is left to say if a robust kernel has shrunk the residuals."""
        nothing = np.zeros(len(self.names), dtype=bool)
        return replace(
            self,
            scales=np.ones(len(nothing)),
            intervals=np.tile([0.0, np.inf], (len(nothing), 1)),
            judged=nothing,
            doubts=[CLIPPED] * len(nothing),
            correlated=nothing,
        )

    def finding(self, group: int) -> str:
        scale, (low, high) = self.scales[group], self.intervals[group]
        if not self.judged[group]:
            moved = "" if scale == 1 else f"; its sigmas are taken times {scale:.3g}"
            return f"cannot be judged, since {self.doubts[group]}{moved}"
        text = f"multiply its sigmas by {scale:.3g} ({low:.3g} to {high:.3g})"
        if self.correlated[group]:
            text += (
                f"; its errors are correlated in time ({self.correlations[group]:.2f} from one to "
                "the next), which no scale makes up for"
            )
        return text

    def describe(self, group: int) -> str:
        return f"{self.names[group]}: {self.finding(group)}"

    def __str__(self) -> str:
        return "\n".join(map(self.describe, range(len(self.names))))
