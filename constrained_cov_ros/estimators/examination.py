"""What the residuals of one estimate say of its factors: each group's noise, and the bad ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Ints, offsets_of
from constrained_cov_ros.calibration import NoiseEstimate
from constrained_cov_ros.calibration.noise import noise_of
from constrained_cov_ros.errors import listing
from constrained_cov_ros.estimators.pose_graph.estimates import PoseGraphEstimate
from constrained_cov_ros.estimators.pose_graph.noise import learn_graph_noise
from constrained_cov_ros.geometry.kinds import HAS_POSITION
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse import Limits

MOST_SUSPECTS = 200  # that are named and drawn


@dataclass(frozen=True)
class Examination:
    """It keeps names and no matrices, so it may outlive its estimate."""

    noise: NoiseEstimate
    worst_factor: str  # empty if nothing checks any
    suspects: list[str]  # worst first
    suspect_ends: list[tuple[str, str]]  # for each that joins two places, their variables
    rivals: Sequence[str] = ()  # other explanations that fit about equally well

    @property
    def worst_group(self) -> int | None:
        """The one whose interval is farthest from 1."""
        judged = np.flatnonzero(self.noise.judged)
        return int(judged[np.argmax(self._least_misfits[judged])]) if len(judged) else None

    @property
    def _least_misfits(self) -> Any:
        low, high = self.noise.intervals.T
        with np.errstate(divide="ignore"):
            return np.maximum(low, 1 / high)

    def alarms(self, sigma_tolerance: float) -> list[str]:
        noise, found = self.noise, []
        is_wrong = noise.judged & ((self._least_misfits > sigma_tolerance) | noise.correlated)
        if len(wrong := np.flatnonzero(is_wrong)):
            worst = int(wrong[np.argmax(self._least_misfits[wrong])])
            others = f", and {len(wrong) - 1} more groups are off" if len(wrong) > 1 else ""
            found.append(f"noise of {noise.describe(worst)}{others}")
        if self.suspects:
            found.append(f"the others contradict {listing('factor', self.suspects)}")
        return [*found, *self.rivals[:1]]

    def as_dict(self) -> dict[str, Any]:
        noise = self.noise
        groups = [
            {
                "name": name,
                "scale": noise.scales[group],
                "interval": noise.intervals[group],
                "doubt": noise.doubts[group],
                "correlation": noise.correlations[group] if noise.correlated[group] else np.nan,
            }
            for group, name in enumerate(noise.names)
        ]
        return {"groups": groups, "suspects": self.suspects, "worst_factor": self.worst_factor}


def can_examine(estimate: Estimate) -> bool:
    factors = estimate.factors
    return factors is not None and factors.residuals is not None and len(factors.residuals) > 0


def examine(estimate: Estimate, limits: Limits | None = None) -> Examination:
    """The suspects are left out, so that they do not inflate the noise of their groups."""
    if isinstance(estimate, PoseGraphEstimate):  # a false loop bends it far, so it is solved anew
        noise = learn_graph_noise(estimate.graph, robust=True, planar=estimate.planar).estimate
    else:
        noise = noise_of(estimate, robust=True, limits=limits)
    worst, suspects = noise.worst_factor, noise.suspects[:MOST_SUSPECTS].tolist()
    factors = _Named(estimate)
    return Examination(
        noise,
        "" if worst is None else factors.name(worst),
        [factors.name(factor) for factor in suspects],
        [ends for factor in suspects if (ends := factors.ends(factor))],
        [rival.describe(factors.listed) for rival in noise.rivals],
    )


class _Named:
    """The factors of an estimate, by their own names or by those of their variables."""

    def __init__(self, estimate: Estimate) -> None:
        assert estimate.factors
        self._estimate, self._factors = estimate, estimate.factors
        self._first_rows = offsets_of(estimate.factors.sizes)

    def name(self, factor: int) -> str:
        if self._factors.names:
            return self._factors.names[factor]
        names = [self._estimate.names[variable] for variable in self._variables(factor)]
        return f"{factor} ({'-'.join(names)})" if 0 < len(names) <= 4 else str(factor)

    def listed(self, factors: Ints) -> str:
        return listing("factor", [self.name(factor) for factor in factors.tolist()])

    def ends(self, factor: int) -> tuple[str, str] | None:
        variables, names = self._variables(factor), self._estimate.names
        located = variables[HAS_POSITION[self._estimate.kinds[variables]]]
        return (names[located[0]], names[located[-1]]) if len(located) > 1 else None

    def _variables(self, factor: int) -> Ints:
        rows = self._factors.whitened_jacobian
        first, last = rows.indptr[self._first_rows[factor : factor + 2]]
        columns = rows.indices[first:last]
        return np.unique(np.searchsorted(self._estimate.offsets, columns, "right") - 1)
