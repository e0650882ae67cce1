"""Finds the scales and the bad factors together, since each hides the other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import (
    Bools,
    Floats,
    Ints,
)
from constrained_cov_ros.calibration.blame import corroborated, culprits
from constrained_cov_ros.calibration.correlation import correlations, series_of
from constrained_cov_ros.calibration.factor_tests import FactorTests, Reference
from constrained_cov_ros.calibration.fit import Fit, LinearProblem
from constrained_cov_ros.calibration.noise_estimate import NoiseEstimate
from constrained_cov_ros.calibration.scales import GroupScales, fit_scales
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import Conditioner, Limits

MOST_GROUPS = 1000  # each costs a few solves a round
_MOST_PASSES, _MOST_ROUNDS, _MOST_ROUNDS_OF_RETRIAL = 8, 60, 6
_MOST_FOLDS = 4
_MOST_RETURNS = 2  # a factor that fails whenever it is let back in then stays out
_WORTH_OF_TRUST = 2.5  # other factors that one would rather give up than a trusted one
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
        trusted: Bools,
        options: NoiseOptions,
    ) -> None:
        if len(names) > MOST_GROUPS:
            raise ConstrainedCovError(f"there are {len(names)} groups, of {MOST_GROUPS} at most")
        self._linearize, self._names = linearize, names
        self._groups = np.where(groups < 0, len(names), groups)  # this last one stays as stated
        self._trusted, self._options = trusted, options
        self._conditioner = Conditioner(limits=options.limits, allow_unobservable=True, warn=False)
        self._scales: Floats = np.ones(len(names) + 1)
        self._left_out = np.zeros(len(trusted), dtype=bool)
        self._problem = linearize(np.ones(len(groups)))

    def run(self, series: Ints | None = None) -> NoiseEstimate:
        options, learnt, settled = self._options, None, False
        for number in range(_MOST_PASSES):
            before = self._left_out
            searched = not options.robust or self._search(stated=learnt is None, tails=number > 0)
            changed = np.any(before != self._left_out) or (options.robust and number == 0)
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

    def _tested(self, stated: bool, tails: bool) -> tuple[Fit, FactorTests, Reference]:
        fit = self._fit(self._scales)
        tests, kinds = FactorTests.of(fit), self._groups[self._problem.first_rows]
        return fit, tests, Reference.of(fit, tests, kinds, stated=stated, tails=tails)

    def _search(self, stated: bool, tails: bool) -> bool:
        """Whether it ended with every factor on the right side of its limit.

        Where many bad factors pull at once, a sound one between them can look worst. So doubtful
        verdicts are tried again once the rest are out, and the explanation that blames least wins.
        """
        nobody, worth = np.zeros_like(self._trusted), np.where(self._trusted, _WORTH_OF_TRUST, 1)
        ended, tested = self._sorted_out(stated, tails, nobody, _MOST_ROUNDS)
        for _ in range(_MOST_FOLDS):
            if not (ended and self._unfolded(*tested[1:])):
                break
            ended, tested = self._sorted_out(stated, tails, nobody, _MOST_ROUNDS)
        for spared in (nobody, self._trusted) if self._trusted.any() else (nobody,):
            blamed = np.flatnonzero(self._left_out & self._trusted)
            if not len(doubted := np.union1d(blamed, corroborated(*tested))):
                break
            left_out, problem = self._left_out, self._problem
            self._flip(doubted)
            has_ended, again = self._sorted_out(stated, tails, spared, _MOST_ROUNDS_OF_RETRIAL)
            _, tests, limits = again
            failing = self._left_out | (spared & (tests.squared > limits))
            if has_ended and worth @ failing < worth @ left_out:
                ended, tested = True, again
            else:
                self._left_out, self._problem = left_out, problem
        return ended

    def _unfolded(self, tests: FactorTests, limits: Floats) -> bool:
        """Leaves out the worst factor that passes, if it fails once the rest are solved without it.

        A false loop can fold a map so far that it fits, as seen from the folded map.
        """
        doubts = np.where(tests.dispensable & ~self._left_out, tests.squared / limits, 0)
        worst, left_out, problem = np.array([doubts.argmax()]), self._left_out, self._problem
        if doubts[worst] > 0 and self._flip(worst):
            without = FactorTests.of(self._fit(self._scales))
            if without.squared[worst] > limits[worst]:
                return True
        self._left_out, self._problem = left_out, problem
        return False

    def _sorted_out(
        self, stated: bool, tails: bool, spared: Bools, most_rounds: int
    ) -> tuple[bool, tuple[Fit, FactorTests, Floats]]:
        returns, rounds = np.zeros(len(spared), dtype=int), 0
        while True:
            fit, tests, reference = self._tested(stated, tails)
            limits = reference.limits(tests, self._options.false_alarm)
            wrong = culprits(fit, tests, np.where(spared, np.inf, limits), self._trusted)
            if not len(wrong):  # only a fit with no bad factor in it can acquit
                acquitted = self._left_out & (tests.squared <= limits) & (returns < _MOST_RETURNS)
                wrong = np.flatnonzero(acquitted)
                returns += acquitted
            if not len(wrong) or (rounds := rounds + 1) > most_rounds:
                return not len(wrong), (fit, tests, limits)
            self._flip(wrong)

    def _flip(self, factors: Ints) -> bool:
        """Whether that moved the point of linearisation."""
        self._left_out = self._left_out.copy()
        self._left_out[factors] ^= True
        return self._relinearize()

    def _estimate(
        self, learnt: GroupScales | None, series: Ints | None, converged: bool
    ) -> NoiseEstimate:
        options, count = self._options, len(self._names)
        fit, tests, reference = self._tested(stated=learnt is None, tails=True)
        suspects = np.flatnonzero(self._left_out)
        if not options.robust:
            limits = reference.limits(tests, options.false_alarm)
            suspects = culprits(fit, tests, limits, self._trusted)
        learnt = learnt or GroupScales.as_stated(count + 1)
        judged = np.array([doubt is None for doubt in learnt.doubts])
        if series is None:
            series = series_of(self._problem, self._groups)
        lagged, correlated = correlations(fit, self._groups, series, judged, options.false_alarm)
        return NoiseEstimate(
            names=list(self._names),
            scales=learnt.scales[:count],
            intervals=learnt.intervals[:count],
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
        )
