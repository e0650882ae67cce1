"""Tests that need no truth: of the estimator's final cost, and of its constraints."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.channels.constraint_distance import (
    ConstraintDistances,
    Distance,
)
from constrained_cov_ros.consistency.explain.judgement import SelfTest
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.finding import Finding
from constrained_cov_ros.consistency.verdict import Bounds, Verdict, rule
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.kernels import CLIPPED, look_clipped, unweighted_cost
from constrained_cov_ros.posterior.plain_poses import PlainPoses
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.posterior.solution import Solution
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.limits import WIDEST_LIMITS

_RECENT = 50  # outcomes behind a live test


class _Outcomes(NamedTuple):
    """Chi-square statistics of some estimates, summed."""

    squared: float = 0.0
    dof: int = 0
    estimates: int = 0
    apart: int = 0  # how many share no pose with an earlier one that was counted here
    worst: tuple[float, str] = (0.0, "")

    @classmethod
    def total(cls, outcomes: Iterable["_Outcomes"]) -> "_Outcomes":
        squared, dof, estimates, apart, worst = zip(*outcomes, strict=True)
        return cls(sum(squared), sum(dof), sum(estimates), sum(apart), max(worst))

    @property
    def ratio(self) -> float:
        return self.squared / self.dof

    def finding(self, channel: str) -> Finding:
        """Return the finding. Estimates that overlap share measurements, and count as one."""
        dof = self.dof / self.estimates * max(self.apart - 1, 1)
        return Finding.of_chi_square(channel, self.ratio, dof)


class _Test:
    """One test's outcomes, of the run and of late. An outcome may have several parts."""

    def __init__(self, name: str, judge: Callable[..., SelfTest], tolerance: float) -> None:
        self._name, self._judge, self._tolerance = name, judge, tolerance
        self._run: list[_Outcomes] = []
        self._recent: deque[list[_Outcomes]] = deque(maxlen=_RECENT)
        self._counted_until, self._outcomes = NO_STAMP, 0
        self._last_squared = math.nan
        self.live: SelfTest | None = None

    def restart(self) -> None:
        self._recent.clear()
        self._counted_until, self.live = NO_STAMP, None

    def add(self, stamps: Ints, *parts: Distance) -> None:
        """Add the statistics of one estimate, whose poses have these `stamps`."""
        apart = len(stamps) > 0 and stamps.min() > self._counted_until
        if apart := apart and parts[0].squared != self._last_squared:
            self._counted_until = int(stamps.max())
        self._outcomes, self._last_squared = self._outcomes + 1, parts[0].squared
        outcome = [
            _Outcomes(part.squared, part.dof, 1, int(apart), (part.worst_sigmas, part.worst))
            if part.dof > 0
            else _Outcomes()
            for part in parts
        ]
        self._run = _totals([self._run, outcome]) if self._run else outcome
        self._recent.append(outcome)
        raised = self.live.verdict if self.live else Verdict.UNKNOWN
        bounds = Bounds(self._tolerance, 0, Bounds.live_risk(self._outcomes / _RECENT), raised)
        self.live = self._judge(bounds, *_totals(self._recent))

    def cannot(self, cause: str) -> None:
        text = f"the {self._name} cannot be tested: {cause}"
        self.live = SelfTest(self._name, Verdict.UNKNOWN, math.nan, math.nan, text)

    def whole_run(self) -> SelfTest | None:
        return self._judge(Bounds(self._tolerance), *self._run) if self._run else self.live


def _totals(outcomes: Iterable[list[_Outcomes]]) -> list[_Outcomes]:
    return [_Outcomes.total(part) for part in zip(*outcomes, strict=True)]


class SelfTests:
    """Each test runs only if the estimate has its fields."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._period = round(settings.constraint_test_period * SECOND)
        self._cost = _Test("cost", self._judge_cost, settings.sigma_tolerance)
        self._constraints = _Test("constraints", _judge_constraints, settings.sigma_tolerance)
        self._due = -math.inf
        self._is_clipped = False
        # It only solves again what has passed the limits.
        self._conditioner = Conditioner(limits=WIDEST_LIMITS, allow_unobservable=True, warn=False)

    def restart(self) -> None:
        self._cost.restart()
        self._constraints.restart()
        self._due = -math.inf

    def add(
        self, posterior: Posterior, wanted: Bools, distances: ConstraintDistances
    ) -> dict[int, tuple[SelfTest, ...]]:
        """Return the live tests after each of the `wanted` estimates that changes them."""
        if posterior.plain:
            return self._add_poses(posterior.plain, wanted)
        changes = {}
        for index, solution in enumerate(posterior.solutions):
            if wanted[index]:
                self._add_solution(solution, distances)
            changes[index] = self.recent()
        return changes

    def _add_solution(self, solution: Solution, distances: ConstraintDistances) -> None:
        estimate = solution.estimate
        if estimate.residual_count:
            self._test_cost(estimate, solution.result.dof)
        given = estimate.gradient is not None and estimate.jacobian is not None
        if given and self._is_due(estimate.stamp):
            try:
                self._test_constraints(_track_stamps(estimate), *distances.of(solution))
            except ConstrainedCovError as error:
                self._constraints.cannot(str(error))

    def _add_poses(self, poses: PlainPoses, wanted: Bools) -> dict[int, tuple[SelfTest, ...]]:
        conditioned, changes = poses.conditioned, {}
        for row in np.flatnonzero(conditioned.touched & wanted).tolist():
            if self._is_due(int(poses.stamps[row])):
                worst = int(np.argmax(conditioned.sigmas[row]))
                distance = Distance(
                    float(conditioned.squared[row]),
                    int(conditioned.dof[row]),
                    float(conditioned.sigmas[row, worst]),
                    poses.constraint_names[worst],
                )
                self._test_constraints(poses.stamps[[row]], distance, Distance())
                changes[row] = self.recent()
        return changes

    def _is_due(self, stamp: int) -> bool:
        if due := stamp >= self._due:
            self._due = stamp + self._period
        return due

    def recent(self) -> tuple[SelfTest, ...]:
        return tuple(filter(None, [self._cost.live, self._constraints.live]))

    def whole_run(self) -> tuple[SelfTest, ...]:
        return tuple(filter(None, [self._cost.whole_run(), self._constraints.whole_run()]))

    def _test_cost(self, estimate: Estimate, unknowns: int) -> None:
        cost, residuals, factors = estimate.cost, int(estimate.residual_count), estimate.factors
        if factors and factors.residuals is not None and 0 <= cost < math.inf:
            if factors.unweighted:
                try:
                    cost, residuals, unknowns = unweighted_cost(estimate, self._conditioner)
                except ConstrainedCovError as error:
                    return self._cost.cannot(f"without the weights, {error}")
            elif factors.weights is None and not self._is_clipped:
                rows = factors.whitened_jacobian, factors.residuals, factors.sizes
                self._is_clipped = look_clipped(*rows, factors.groups, residuals - unknowns)
        if not 0 <= cost < math.inf:
            self._cost.cannot(f"it is {cost}")
        elif residuals <= unknowns:
            self._cost.cannot(f"{residuals} residuals for {unknowns} unknowns leave none to spare")
        else:
            self._cost.add(_track_stamps(estimate), Distance(float(cost), residuals - unknowns))

    def _judge_cost(self, bounds: Bounds, cost: _Outcomes) -> SelfTest:
        """Judge the cost. A kernel only lowers it, so clipped residuals can still convict."""
        test = _judge_cost(bounds, cost)
        if not self._is_clipped:
            return test
        if test.verdict == Verdict.OVERCONFIDENT:
            return replace(test, text=f"{test.text}; how much cannot be judged, since {CLIPPED}")
        text = f"the estimator's cost cannot be judged, since {CLIPPED}"
        return replace(test, verdict=Verdict.UNKNOWN, text=text)

    def _test_constraints(self, stamps: Ints, singly: Distance, in_stretches: Distance) -> None:
        if singly.dof > 0:
            self._constraints.add(stamps, singly, in_stretches)
        else:
            self._constraints.cannot("they only fix what nothing measures")


def _track_stamps(estimate: Estimate) -> Ints:
    return estimate.stamps[estimate.track_variables]


def _judge_cost(bounds: Bounds, cost: _Outcomes) -> SelfTest:
    verdict = rule([cost.finding("cost")], bounds).verdict
    meaning = {
        Verdict.UNKNOWN: "which is too little evidence either way",
        Verdict.CONSISTENT: "which fits the noise it assumes, though only truth can confirm that",
        Verdict.OVERCONFIDENT: "so the measurements disagree more than their sigmas allow",
        Verdict.UNDERCONFIDENT: "so the measurements' sigmas are too large, or their errors are "
        "correlated, or a robust kernel hides them",
    }
    text = f"the estimator's cost is {figure(cost.ratio)} per dof, {meaning[verdict]}"
    return SelfTest("cost", verdict, cost.ratio, cost.dof / cost.estimates, text)


def _judge_constraints(bounds: Bounds, *parts: _Outcomes) -> SelfTest:
    """Speak of the part that fails worst. It is one-sided: a constraint cannot hold too well."""

    def fails(part: _Outcomes) -> bool:
        worst = Finding.of_chi_square("constraints", min(part.worst[0], 1e100) ** 2, 1)
        each = replace(bounds, risk=bounds.risk / (2 * part.dof), raised=Verdict.UNKNOWN)
        rulings = rule([worst], each), rule([part.finding("constraints")], bounds)
        return any(ruling.verdict == Verdict.OVERCONFIDENT for ruling in rulings)

    failed = [part for part in parts if part.dof and fails(part)]
    part = max(failed, key=lambda part: part.worst, default=parts[0])
    sigmas, name = part.worst
    text = (
        f"the measurements {'contradict' if failed else 'allow'} the constraints: without them "
        f"the solution lies {figure(math.sqrt(part.ratio))} sigma away per dof, and "
        f"{figure(sigmas)} sigma from '{name}'"
    )
    verdict = Verdict.OVERCONFIDENT if failed else Verdict.CONSISTENT
    dof = part.dof / part.estimates
    return SelfTest("constraints", verdict, part.ratio, dof, text, name, sigmas)
