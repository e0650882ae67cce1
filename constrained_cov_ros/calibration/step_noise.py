"""The noise of a drifting estimator's steps on one axis, by maximum likelihood.

The errors of successive steps are summed over spans of 1, 4, 16, ... steps. A sum's variance is

    a seconds + b metres + c radians + 2 jitter,

where the jitter is error that does not add up. A filter's shortest steps are not independent, so
the shortest spans are dropped until one set of terms fits all the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.special import chdtr, chdtri, ndtri

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.calibration.likelihood import Score, maximise
from constrained_cov_ros.calibration.offsets import STRETCHES
from constrained_cov_ros.table import Table

FEWEST_STEPS = 30  # sums over the shortest span; their sigma is then known to a quarter
_FEWEST_SUMS = 4  # over the longest span
_RISK = 0.01  # of a needless term, and of dropping a span that fits
_BIAS_RISK = 0.001  # less, since a needless bias doubles the variance at the end of a run
_DAMPING = 1e-3  # lets terms that cannot be told apart share alike
_EXACT = 1e-24  # a variance that is round-off


@dataclass(frozen=True)
class Steps(Table):
    """Steps of one run, or their sums. `whole` and `signed` are as `extents` gives them."""

    errors: Floats
    whole: Floats
    signed: Floats
    stretches: Ints

    def summed(self, span: int) -> "Steps":
        count = len(self) // span
        sums = (
            own[: count * span].reshape(count, span, *own.shape[1:]).sum(axis=1)
            for own in (self.errors, self.whole, self.signed)
        )
        errors, whole, signed = sums
        return Steps(errors, whole, signed, self.stretches[span // 2 :: span][:count])

    @property
    def terms(self) -> Floats:
        return np.column_stack([self.whole, np.full(len(self), 2.0)])


@dataclass(frozen=True)
class AxisNoise:
    """Attributes:
    variances: Per second, metre and radian, and that of the jitter.
    biases: Their mean squares over the runs, per second, metre and radian.
    held_out: Each stretch's mean squared error over the variance that the others give it.
    samples: The sums over the shortest span that was used.
    """

    variances: Floats
    biases: Floats
    held_out: Floats
    samples: int


def fit_steps(runs: Sequence[Steps]) -> AxisNoise:
    def count(span: int) -> int:
        return sum(len(run) // span for run in runs)

    spans = [4**k for k in range(10) if count(4**k) >= _FEWEST_SUMS]
    while True:
        biases = np.array([_bias(run.summed(spans[0])) for run in runs])
        unbiased = [
            Steps(run.errors - run.signed @ bias, run.whole, run.signed, run.stretches)
            for run, bias in zip(runs, biases, strict=True)
        ]
        levels = [Steps.joined([run.summed(span) for run in unbiased]) for span in spans]
        sums = Steps.joined(levels)
        variances = _simplest(sums)
        if (
            len(spans) < 2
            or count(spans[1]) < FEWEST_STEPS
            or all(_fits(own, variances) for own in levels)
        ):
            break
        spans = spans[1:]
    held_out = [
        _ratios(
            levels[0][levels[0].stretches == k], _fitted(sums[sums.stretches != k], variances > 0)
        )
        for k in range(STRETCHES)
    ]
    means = np.array([own.sum() / max(len(own), 1) for own in held_out])
    return AxisNoise(variances, np.mean(biases**2, axis=0), means, len(levels[0]))


def _bias(sums: Steps) -> Floats:
    """Regress the errors on the signed extents, and keep the terms that are proven."""
    bias, chosen = np.zeros(3), list[int]()
    while len(sums) >= FEWEST_STEPS and len(chosen) < 3:
        trials = []
        for columns in ([*chosen, column] for column in range(3) if column not in chosen):
            weights = np.linalg.pinv(sums.signed[:, columns])
            slopes = weights @ sums.errors
            left = sums.errors - sums.signed[:, columns] @ slopes
            # White's standard error, since larger steps have larger errors.
            if slopes[-1] ** 2 > ndtri(_BIAS_RISK / 2) ** 2 * (weights[-1] ** 2 @ left**2) + _EXACT:
                trials.append((float(left @ left), columns, slopes))
        if not trials:
            break
        _, chosen, slopes = min(trials, key=lambda trial: trial[0])
        bias[chosen] = slopes
    return bias


def _simplest(sums: Steps) -> Floats:
    """Start from noise per second, and add the terms that the likelihood demands."""
    usable = [column for column in (1, 2, 3) if sums.terms[:, column].any()]
    choices = [own for size in range(4) for own in combinations(usable, size)]
    fits = [_fitted(sums, np.isin(range(4), (0, *own))) for own in choices]
    deviances = [
        np.sum(_ratios(sums, fit) + np.log(sums.terms @ fit)) + len(own) * chdtri(1, _RISK)
        for own, fit in zip(choices, fits, strict=True)
    ]
    return fits[int(np.argmin(deviances))]


def _fitted(sums: Steps, used: Bools) -> Floats:
    terms, squares = sums.terms[:, used], sums.errors**2 + _EXACT
    count = terms.shape[1]

    def score_at(variances: Floats) -> Score:
        expected = terms @ variances
        shares = terms * variances / expected[:, None]
        information = shares.T @ shares
        information += np.diag(_DAMPING * np.diag(information) + _EXACT)
        slopes = shares.T @ (1 - squares / expected)
        return Score(slopes, information, shares.sum(axis=0) > 0, np.full(count, 0.1), 10.0)

    found = np.zeros(4)
    start = squares.sum() / count / np.where(terms.any(axis=0), terms.sum(axis=0), 1)
    found[used] = maximise(score_at, start, 1e-2, 40)[0]
    return found


def _ratios(sums: Steps, variances: Floats) -> Floats:
    return (sums.errors**2 + _EXACT) / (sums.terms @ variances)


def _fits(sums: Steps, variances: Floats) -> bool:
    return bool(_RISK / 2 < chdtr(len(sums), _ratios(sums, variances).sum()) < 1 - _RISK / 2)
