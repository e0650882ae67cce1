"""The errors of a whole run in metres and radians, whatever the covariance says."""

import math
from dataclasses import dataclass, field
from typing import SupportsFloat

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.distances import Distances
from constrained_cov_ros.consistency.record.samples import Samples, lengths
from constrained_cov_ros.consistency.record.thinning import EvenSample
from constrained_cov_ros.posterior.error_bounds import ErrorBound, bounded_errors
from constrained_cov_ros.table import Table

_MOST_FOR_A_MEDIAN = 100_000


@dataclass
class Mean:
    total: float = 0.0
    weight: float = 0.0

    def add(self, total: SupportsFloat, weight: SupportsFloat) -> None:
        self.total += float(total)
        self.weight += float(weight)

    def add_squares(self, values: Floats) -> None:
        """Add the squares of the values that are not NaN."""
        known = values[~np.isnan(values)]
        self.add(known @ known, len(known))

    @property
    def value(self) -> float:
        return self.total / self.weight if self.weight else math.nan

    @property
    def root(self) -> float:
        return math.sqrt(self.value)


@dataclass
class MotionErrors:
    pairs: int = 0
    position: Mean = field(default_factory=Mean)
    rotation: Mean = field(default_factory=Mean)

    def add(self, errors: Floats) -> None:
        self.pairs += len(errors)
        self.position.add_squares(lengths(errors[:, :3]))
        self.rotation.add_squares(lengths(errors[:, 3:]))


@dataclass(frozen=True)
class _Distances(Table):
    metres: Floats


@dataclass
class Accuracy:
    matched: int = 0  # poses compared with truth, each counted when first seen
    position: Mean = field(default_factory=Mean)  # these three and the next are of squares
    rotation: Mean = field(default_factory=Mean)
    d_maha: Mean = field(default_factory=Mean)
    off_manifold: Mean = field(default_factory=Mean)
    within_3_sigma: Mean = field(default_factory=Mean)
    within_bound: Mean = field(default_factory=Mean)
    position_max: float = math.nan
    distances: EvenSample[_Distances] = field(
        default_factory=lambda: EvenSample(_MOST_FOR_A_MEDIAN)
    )

    def add(self, samples: Samples, bound: ErrorBound) -> None:
        samples = samples[samples.has_truth]
        distances = samples.position_errors
        self.matched += len(samples)
        self.position.add_squares(distances)
        self.rotation.add_squares(samples.rotation_errors)
        uncertain = (samples.bounds > 0) & ~np.isnan(samples.errors)
        inside = np.abs(samples.errors) <= 3 * samples.bounds
        self.within_3_sigma.add(np.sum(inside & uncertain), np.sum(uncertain))
        horizontal, radii = bounded_errors(samples.errors)[:, 0], bound.of(samples.world)[:, 0]
        is_bounded = np.isfinite(horizontal + radii)
        self.within_bound.add(np.sum(is_bounded & (horizontal <= radii)), np.sum(is_bounded))
        if len(distances := distances[~np.isnan(distances)]):
            self.position_max = float(np.fmax(self.position_max, distances.max()))
            self.distances.add(_Distances(distances))

    def add_distances(self, distances: Distances) -> None:
        known = ~np.isnan(distances.d_maha)
        with np.errstate(over="ignore"):
            squares = distances.d_maha[known] ** 2 @ distances.dof[known]
        self.d_maha.add(squares, distances.dof.sum())
        self.off_manifold.add_squares(distances.off_manifold)

    def as_dict(self) -> dict[str, float]:
        median = np.median(self.distances.rows().metres) if self.distances.seen else math.nan
        return {
            "matched": self.matched,
            "position_rmse": self.position.root,
            "position_median": float(median),
            "position_max": self.position_max,
            "rotation_rmse": self.rotation.root,
            "d_maha": self.d_maha.root,
            "off_manifold_rms": self.off_manifold.root,
            "within_3_sigma": self.within_3_sigma.value,
            "within_bound": self.within_bound.value,
        }
