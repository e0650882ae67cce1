"""Finds the factors to leave out, under given sigmas.

Bad factors hide each other, and those that agree can make sound ones look bad. So several
explanations are worked out, each to the point where every factor is on the right side of its
limit, and the one that blames least wins.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.calibration.blame import corroborations, culprits
from constrained_cov_ros.calibration.factor_tests import FactorTests, Reference, shares_left_out
from constrained_cov_ros.calibration.fit import Fit
from constrained_cov_ros.calibration.graduated import outlying
from constrained_cov_ros.calibration.noise_estimate import Rival

_MOST_ROUNDS, _MOST_ROUNDS_OF_RETRIAL, _MOST_RETRIALS = 60, 6, 6
_MOST_RETURNS = 2  # a factor that fails whenever it is let back in then stays out
_WORTH_OF_TRUST = 2.5  # other factors that one would rather give up than a trusted one


@dataclass(frozen=True)
class Priors:
    """What is known of the factors before their residuals are looked at.

    Attributes:
        trusted: Those to blame last, such as odometry.
        neighbours: Links the factors that one mistake can produce together. They form runs.
        weights: Those that the estimator's robust kernels gave.
    """

    trusted: Bools
    neighbours: sp.spmatrix | None = None
    weights: Floats | None = None

    def runs(self, chosen: Bools, links: sp.spmatrix | None = None) -> list[Ints]:
        """Split the chosen factors into runs, which further `links` may join."""
        factors, joined = np.flatnonzero(chosen), sp.identity(len(chosen), format="csr")
        for more in (self.neighbours, links):
            joined = joined if more is None else joined + more
        labels = connected_components(joined[factors][:, factors], directed=False)[1]
        order = np.argsort(labels, kind="stable")
        cuts = np.flatnonzero(np.diff(labels[order])) + 1
        return np.split(factors[order], cuts) if len(factors) else []

    def worth(self, chosen: Bools) -> float:
        """Count the mistakes that it takes to make these factors bad. A run of ten is two."""
        runs = self.runs(chosen & ~self.trusted)
        mistakes = len(runs) + np.log10([len(run) for run in runs]).sum()
        return float(mistakes + _WORTH_OF_TRUST * np.sum(chosen & self.trusted))


@dataclass(frozen=True)
class Explanation:
    """A fit without some factors, and every factor's test against it.

    Attributes:
        limits: The statistic above which each factor fails.
        yardsticks: The same, but lower where the residuals are smaller than their sigmas say.
    """

    fit: Fit
    tests: FactorTests
    limits: Floats
    yardsticks: Floats
    settled: bool = True

    @property
    def left_out(self) -> Bools:
        return self.fit.left_out


@dataclass(frozen=True)
class SuspectSearch:
    """Attributes:
    fit_with: Solves with a weight for each factor, and without those that have none.
    refit: Leaves other factors out of a fit, at its own point of linearisation.
    kinds: Factors of one kind share their noise.
    stated, tails: See `Reference.of`.
    """

    fit_with: Callable[[Floats], Fit]
    refit: Callable[[Fit, Bools], Fit]
    kinds: Ints
    priors: Priors
    false_alarm: float
    stated: bool
    tails: bool

    def sorted_out(self, start: Fit) -> Explanation:
        """Return the explanation that is reached from this fit."""
        return self._sorted_out(start, np.zeros_like(start.left_out), _MOST_ROUNDS)

    def weighed(self, start: Fit) -> tuple[Explanation, list[Rival]]:
        """Return the best explanation, and the others that are about as good."""
        trusted, weights = self.priors.trusted, self.priors.weights
        plain = self.sorted_out(start)
        weights = np.ones(len(trusted)) if weights is None else weights
        far = outlying(self.fit_with, self.kinds, trusted, weights, _unit(plain))
        found = [plain]
        if np.any(far != plain.left_out):
            found.append(self.sorted_out(self.fit_with(1.0 * ~far)))
        best = plain if self._margin(found[-1], plain) >= 0 else found[-1]

        tried = np.zeros_like(trusted)
        for _ in range(_MOST_RETRIALS):
            if not len(camp := self._likeliest_camp(best, tried)):
                break
            tried[camp] = True
            for other in self._retrials(best, camp):
                found.append(other)
                best = best if self._margin(other, best) >= 0 else other
        rivals = {}
        for other in found:
            blamed, instead = best.left_out & ~other.left_out, other.left_out & ~best.left_out
            if blamed.any() and instead.any() and self._margin(other, best) < 1:
                rivals[blamed.tobytes()] = Rival(np.flatnonzero(blamed), np.flatnonzero(instead))
        if self.stated and (
            without := self._unfolded(best, np.zeros_like(trusted), best.yardsticks)
        ):
            extra = np.flatnonzero(without.left_out & ~best.left_out)
            rivals[b""] = Rival(extra[:0], extra)
        return best, list(rivals.values())

    def _margin(self, first: Explanation, second: Explanation) -> float:
        """Return by how many mistakes the first is worse. A misfit at its limit counts as one."""
        if first.settled != second.settled:
            return np.inf if second.settled else -np.inf
        if np.array_equal(first.left_out, second.left_out):
            return 0.0
        limits = np.minimum(first.yardsticks, second.yardsticks)
        worse, better = (
            self.priors.worth(own.left_out) + np.sum((own.fit.squares / limits)[~own.left_out])
            for own in (first, second)
        )
        return float(worse - better)

    def _likeliest_camp(self, found: Explanation, tried: Bools) -> Ints:
        """Return the factors that were left out, agree with each other, and are worth most."""
        waiting, misfits = found.left_out & ~tried, found.tests.squared / found.limits
        if not waiting.any():
            return np.flatnonzero(waiting)
        links = corroborations(found.fit, found.tests, found.limits, waiting)
        trusted = self.priors.trusted
        return max(
            self.priors.runs(waiting, links),
            key=lambda camp: (trusted[camp].any(), len(camp), -misfits[camp].min()),
        )

    def _retrials(self, found: Explanation, camp: Ints) -> list[Explanation]:
        """Take the camp for sound, and see what must go in its place."""
        trusted, spared = self.priors.trusted, np.isin(np.arange(len(self.kinds)), camp)
        start = self.fit_with(1.0 * (~found.left_out | spared))
        most = self.priors.worth(found.left_out) + 2
        choices = [spared | trusted]
        if trusted.any() and self.priors.worth(spared) + 1 > _WORTH_OF_TRUST:
            choices.append(spared)
        return [self._sorted_out(start, own, _MOST_ROUNDS_OF_RETRIAL, most) for own in choices]

    def _tested(self, fit: Fit) -> Explanation:
        tests = FactorTests.of(fit)
        bad = shares_left_out(fit, self.kinds)

        def limits(*, stated: bool, tails: bool) -> Floats:
            reference = Reference.of(fit, tests, self.kinds, stated=stated, tails=tails)
            return reference.limits(tests, self.false_alarm, bad)

        own = limits(stated=self.stated, tails=self.tails)
        finest = np.minimum(own, limits(stated=False, tails=True)) if self.stated else own
        return Explanation(fit, tests, own, finest)

    def _sorted_out(
        self, fit: Fit, spared: Bools, most_rounds: int, most_worth: float = np.inf
    ) -> Explanation:
        """Leave out and let back in until nothing changes, and no spared factor fails."""
        returns = np.zeros(len(spared), dtype=int)
        for _ in range(most_rounds):
            found = self._tested(fit)
            fails, left_out = found.tests.squared > found.limits, fit.left_out.copy()
            limits = np.where(spared, np.inf, found.limits)
            acquitted = left_out & ~fails & (returns < _MOST_RETURNS)
            if len(wrong := culprits(fit, found.tests, limits, self.priors.trusted)):
                left_out[wrong] = True
            elif acquitted.any():  # Only a fit with no bad factor in it can acquit.
                left_out, returns = left_out & ~acquitted, returns + acquitted
            elif unfolded := self._unfolded(found, spared, found.limits):
                fit = unfolded
                continue
            else:
                return replace(found, settled=not np.any(fails & spared & ~left_out))
            if self.priors.worth(left_out) > most_worth:
                break
            fit = self.fit_with(1.0 * ~left_out)
        return replace(found, settled=False)

    def _unfolded(self, found: Explanation, spared: Bools, limits: Floats) -> Fit | None:
        """Return the fit without the worst run, if all of that run then fails.

        The factors of a run vouch for each other, so runs are ranked by one factor of each. And a
        false loop can fold a map so far that it fits, so the rest are solved again without it.
        """
        left_out, tests = found.left_out, found.tests
        runs = self.priors.runs(~left_out & ~spared) if self.priors.neighbours is not None else []
        if not runs:
            return None
        middles, thinned = [run[len(run) // 2] for run in runs], ~spared
        thinned[middles] = False
        if np.any(thinned & ~left_out):
            tests = FactorTests.of(self.refit(found.fit, left_out | thinned))
        doubts = (tests.dispensable * tests.squared / limits)[middles]
        worst = runs[int(np.argmax(doubts))]
        if doubts.max() == 0:
            return None
        without = self.fit_with(1.0 * ~(left_out | np.isin(np.arange(len(spared)), worst)))
        fails = FactorTests.of(without).squared > limits
        return without if fails[worst].all() else None


def _unit(found: Explanation) -> float:
    """Return the variance of a typical row, or the stated one if that is more."""
    checked = found.tests.dof > 0
    typical = (
        np.median(found.tests.squared[checked] / found.tests.dof[checked]) if checked.any() else 1
    )
    return max(float(typical), 1.0)
