"""Fits the error bounds to the errors' own tails.

Let r be an error over the bound that a Gaussian would give it. The bound's scale is the quantile
of r at the bound's probability. Few errors lie that far out, so the quantile is extrapolated from
ten times as many, as a power law (Weissman's estimator), and raised to a confidence limit.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from constrained_cov_ros.arrays import Bools, Floats, Ints, runs
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.explain.words import figure, percent
from constrained_cov_ros.consistency.statistics.dof import dof_by_correlation
from constrained_cov_ros.posterior.error_bounds import (
    BOUND_AXES,
    BOUND_NAMES,
    ErrorBound,
    bounded_errors,
)

_CONFIDENCE = 0.9  # that the scale is large enough
_TAIL, _FEWEST_IN_TAIL = 10, 50  # the errors that are fitted: times those beyond, and at least
_BATCHES = 20  # whose scatter shows how large errors cluster in time


@dataclass(frozen=True)
class TailFit:
    """`samples` are the independent errors behind each bound that truth could check."""

    probability: float
    scales: tuple[float, ...]
    samples: dict[str, float]

    @property
    def shortage(self) -> str:
        """Say which bounds have too few errors to expect even one beyond them, if any has."""
        needed = 1 / (1 - self.probability)
        samples = {BOUND_NAMES[0]: 0.0, **self.samples}
        few = [f"{name} {figure(count)}" for name, count in samples.items() if count < needed]
        if not few:
            return ""
        return (
            f"there is too little data for a {percent(self.probability)} bound, which takes "
            f"{needed:.0f} independent errors ({', '.join(few)}); it is extrapolated, and marked "
            "as not calibrated. Give more runs, or lower bound_probability"
        )


def fit_tails(
    comparison: Comparison, run_numbers: Ints, stretches: Sequence[Bools], probability: float
) -> TailFit:
    """Fit to poses in time order, with their calibrated covariances.

    Each of the `stretches` is then held out in turn. If the bounds fitted to the rest hold too few
    of those poses, as when the errors' size changes over a run, the scale grows until they would.
    """
    gaussian = ErrorBound(probability).of(comparison.world)
    sizes, scales, samples = bounded_errors(comparison.errors), [1.0] * len(BOUND_NAMES), {}
    for column, (name, axes) in enumerate(zip(BOUND_NAMES, BOUND_AXES, strict=True)):
        bounds = gaussian[:, column]
        used = comparison.compared[:, axes].all(axis=1) & (bounds > 0) & np.isfinite(bounds)
        used &= sizes[:, column] > 0
        folds = [held[used] for held in stretches]
        if min(np.sum(~held) for held in folds) < _BATCHES:
            continue
        ratios, numbers = comparison.errors[used][:, axes] / bounds[used, None], run_numbers[used]
        scale, samples[name] = _upper_quantile(ratios, numbers, probability)
        held_out = [
            ratios[held] / _upper_quantile(ratios[~held], numbers[~held], probability)[0]
            for held in folds
        ]
        shortfall = np.quantile(np.linalg.norm(np.vstack(held_out), axis=1), probability)
        scales[column] = float(f"{scale * max(shortfall, 1):.3g}")
    return TailFit(probability, tuple(scales), samples)


def _upper_quantile(ratios: Floats, run_numbers: Ints, probability: float) -> tuple[float, float]:
    """Return the limit on the quantile of the rows' lengths, and what the rows are worth."""
    logs, count = np.log(np.linalg.norm(ratios, axis=1)), len(ratios)
    tail = min(max(_TAIL * (1 - probability), _FEWEST_IN_TAIL / count), 0.5)
    threshold, reach = np.quantile(logs, 1 - tail), math.log(tail / (1 - probability))
    excess = np.maximum(logs - threshold, 0)
    slope = excess.mean() / tail
    # A cluster of outliers follows no power law, but the plain quantile sees it.
    quantile = max(threshold + slope * reach, np.quantile(logs, probability))

    influence = (slope * (1 - reach) * (excess > 0) + reach * excess) / tail
    batches = [batch.mean() for batch in np.array_split(influence, _BATCHES)]
    variance = max(influence.var() / count, np.var(batches, ddof=1) / _BATCHES)
    # An error that lasts longer than a batch leaves the size of all of them in doubt.
    clipped = ratios * np.exp(-excess)[:, None]
    parts = [clipped[own] for own in runs(run_numbers)]
    energy = np.sum(clipped**2, axis=0)
    # The axis with the larger errors sets their length, so its samples count for more.
    dof = energy.sum() ** 2 / np.sum(
        energy**2 / dof_by_correlation(parts, [1] * len(parts), energy)
    )
    margin = ndtri(_CONFIDENCE) * math.sqrt(variance + 1 / (2 * dof))
    return math.exp(quantile + margin), float(dof / len(energy))
