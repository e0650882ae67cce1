"""Finds the scales and the bad factors together, since each hides the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import (
    Bools,
    Floats,
    Ints,
)
from constrained_cov_ros.calibration.blame import culprits
from constrained_cov_ros.calibration.correlation import correlations, series_of
from constrained_cov_ros.calibration.factor_tests import FactorTests, Reference, shares_left_out
from constrained_cov_ros.calibration.fit import Fit, LinearProblem
from constrained_cov_ros.calibration.noise_estimate import NoiseEstimate, Rival
from constrained_cov_ros.calibration.scales import GroupScales, fit_scales
from constrained_cov_ros.calibration.suspects import Priors, SuspectSearch
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import Conditioner, Limits

MOST_GROUPS = 1000  # each costs a few solves a round
_MOST_PASSES = 8
_NEAR = 2  # times its limit; up to there an outlier tells of others that have passed
_SETTLED = 1e-2  # a change of the scales that is not worth linearising again for

# From each row's weight (0 if left out) to the problem at the optimum under those weights. Its rows
# are whitened by the stated sigmas only. The same object again means that nothing has moved.
Linearizer = Callable[[Floats], LinearProblem]


@dataclass(frozen=True)
class NoiseOptions:
    learn: bool = True  # or keep the stated sigmas
    robust: bool = False  # leave the suspects out
    confidence: float = 0.95
    false_alarm: float = 0.01
    tolerance: float = 1e-4  # of the scales, relative
    limits: Limits | None = None

    def __post_init__(self) -> None:
        for name in ("confidence", "false_alarm", "tolerance"):
            value = getattr(self, name)
            if not (isinstance(value, float | np.floating) and 0 < value < 1):
                raise ConstrainedCovError(f"{name} must lie between 0 and 1, not {value!r}")


class NoiseSearch:
    """Takes turns at leaving out bad factors and at scaling the rest, until neither changes."""

    def __init__(
        self,
        linearize: Linearizer,
        groups: Ints,
        names: Sequence[str],
        priors: Priors,
        options: NoiseOptions,
    ) -> None:
        if len(names) > MOST_GROUPS:
            raise ConstrainedCovError(f"there are {len(names)} groups, of {MOST_GROUPS} at most")
        self._linearize, self._names = linearize, names
        self._groups = np.where(groups < 0, len(names), groups)  # this last one stays as stated
        self._priors, self._options = priors, options
        self._conditioner = Conditioner(limits=options.limits, allow_unobservable=True, warn=False)
        self._scales: Floats = np.ones(len(names) + 1)
        self._left_out = np.zeros_like(priors.trusted)
        self._allows_tails = priors.weights is None  # A kernel takes heavy tails for outliers.
        self._rivals: list[Rival] = []
        self._problem = linearize(np.ones(len(groups)))
        self._kinds = self._groups[self._problem.first_rows]

    def run(self, series: Ints | None = None) -> NoiseEstimate:
        options, learnt, settled = self._options, None, False
        for number in range(_MOST_PASSES):
            before = self._left_out
            searched = not options.robust or self._search(not options.learn, number)
            changed = np.any(before != self._left_out) or (
                options.robust and options.learn and not number
            )
            if learnt and settled and not changed:
                break
            settled = True
            if options.learn:
                learnt, settled = self._learn()
            if settled and not (options.robust if options.learn else changed):
                break
        else:
            searched = False
        return self._estimate(learnt, series, searched and (not learnt or learnt.converged))

    def _fit(self, scales: Floats) -> Fit:
        return Fit(self._problem, scales[self._groups], self._left_out, self._conditioner)

    def _relinearize(self) -> bool:
        kept = ~np.repeat(self._left_out, self._problem.factor_sizes)
        before, self._problem = self._problem, self._linearize(kept / self._scales[self._groups])
        return self._problem is not before

    def _learn(self) -> tuple[GroupScales, bool]:
        options, before = self._options, self._scales
        learnt = fit_scales(self._fit, self._groups, before, options.confidence, options.tolerance)
        self._scales = learnt.scales
        settled = np.abs(np.log(learnt.scales / before)).max() < _SETTLED
        return learnt, bool(settled) or not self._relinearize()

    def _search(self, stated: bool, number: int) -> bool:
        """Leave the suspects out, and say whether that has settled."""
        sigmas, sizes = self._scales[self._groups], self._problem.factor_sizes

        def fit_with(weights: Floats) -> Fit:
            roots = np.repeat(np.sqrt(weights), sizes)
            widened = sigmas / np.where(roots > 0, roots, 1)
            return Fit(self._linearize(roots / sigmas), widened, weights == 0, self._conditioner)

        def refit(fit: Fit, left_out: Bools) -> Fit:
            return Fit(fit.problem, sigmas, left_out, self._conditioner)

        risk, start = self._options.false_alarm, self._fit(self._scales)
        tails = number > 0 and self._allows_tails
        search = SuspectSearch(fit_with, refit, self._kinds, self._priors, risk, stated, tails)
        if number <= self._options.learn:  # After that, the scales change too little to matter.
            best, self._rivals = search.weighed(start)
        else:
            best = search.sorted_out(start)
        self._left_out = out = best.left_out
        self._rivals = [r for r in self._rivals if out[r.suspects].all() > out[r.instead].all()]
        self._relinearize()
        return best.settled

    def _hidden_shares(self, fit: Fit, tests: FactorTests, reference: Reference) -> Floats:
        """Return the share of each group's squares that outliers within their limits may make up.

        They are taken to lie as densely as those that were found just beyond the limits.
        """
        bad = shares_left_out(fit, self._kinds)
        limits, dof = reference.limits(tests, self._options.false_alarm, bad), tests.dof
        is_near = fit.left_out & (tests.squared < _NEAR * limits) & (dof > 0)
        hidden = np.where(is_near, limits, 0) / (dof + 2) / (_NEAR ** (np.maximum(dof, 1) / 2) - 1)
        by_row, count = np.repeat(hidden, self._problem.factor_sizes), len(self._scales)
        rows = np.bincount(self._groups, fit.counted, count)
        return np.minimum(np.bincount(self._groups, by_row, count) / np.maximum(rows, 1), 0.5)

    def _estimate(
        self, learnt: GroupScales | None, series: Ints | None, converged: bool
    ) -> NoiseEstimate:
        options, count = self._options, len(self._names)
        tests = FactorTests.of(fit := self._fit(self._scales))
        reference = Reference.of(
            fit, tests, self._kinds, stated=not learnt, tails=self._allows_tails
        )
        limits = reference.limits(tests, options.false_alarm)
        if options.robust:  # The merely doubtful stay out of the scales, but are not named.
            suspects = np.flatnonzero(self._left_out & (tests.squared > limits))
        else:
            suspects = culprits(fit, tests, limits, self._priors.trusted)
        learnt = learnt or GroupScales.as_stated(count + 1)
        intervals = learnt.intervals.copy()
        intervals[:, 0] *= np.sqrt(1 - self._hidden_shares(fit, tests, reference))
        judged = np.array([doubt is None for doubt in learnt.doubts])
        if series is None:
            series = series_of(self._problem, self._groups)
        lagged, correlated = correlations(fit, self._groups, series, judged, options.false_alarm)
        return NoiseEstimate(
            names=list(self._names),
            scales=learnt.scales[:count],
            intervals=intervals[:count],
            judged=judged[:count],
            doubts=[doubt.value if doubt else "" for doubt in learnt.doubts[:count]],
            redundancies=np.bincount(self._groups, fit.redundancies, count)[:count].astype(float),
            correlations=lagged[:count],
            correlated=correlated[:count],
            statistics=tests.squared,
            factor_dof=tests.dof,
            p_values=reference.p_values(tests),
            suspects=suspects[np.argsort(-tests.squared[suspects], kind="stable")],
            step=fit.result.step,
            converged=converged,
            rivals=self._rivals,
        )
