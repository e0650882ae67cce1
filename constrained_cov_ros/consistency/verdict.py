"""The one function from findings to a verdict, and every threshold that it uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

from constrained_cov_ros.consistency.statistics.finding import TAIL, Finding

# The chance that a run whose sigmas are just within the tolerance is convicted by their size. A
# burst has the same chance again.
FALSE_ALARM = TAIL
# `consistent` rules out errors of this many times their sigma.
RULED_OUT = 2.0
# With fewer residuals than these, their correlation in time cannot be measured well enough.
# Errors that look small take more, since a slow one may merely have started small.
FEWEST_TO_CONVICT, FEWEST_TO_ACQUIT = 10, 25
# A live verdict is looked at all the time, which is worth this many looks at each of its windows.
LOOKS_PER_WINDOW = 5
# An alarm that has been raised stays while it is more likely right than wrong.
_EVEN_ODDS = 0.5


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
    """What the user allows, and the chance of a false alarm that one look may take."""

    sigma_tolerance: float
    min_coverage: float = 0.0
    risk: float = FALSE_ALARM
    raised: Verdict = Verdict.UNKNOWN  # the live verdict so far

    @staticmethod
    def live_risk(windows: float) -> float:
        """Share one budget of false alarms out over a run that has filled so many windows."""
        return FALSE_ALARM / (LOOKS_PER_WINDOW * max(windows, 1) ** 2)


@dataclass(frozen=True)
class Ruling:
    """A verdict, and the findings that decided it.

    Attributes:
        lacking: What stands between `unknown` and `consistent`: "coverage", "trust" in truth,
            "proof" of errors that look too large, or "samples".
    """

    verdict: Verdict
    decisive: tuple[Finding, ...] = ()
    lacking: str = ""


def rule(
    findings: Sequence[Finding],
    bounds: Bounds,
    coverage: float = 1.0,
    *,
    bursts: bool = False,
    can_vouch: bool = True,
) -> Ruling:
    """Decide, live, in a report and in a pool alike. The findings share the risk equally.

    Args:
        bursts: Whether there is a stretch of errors that the sigmas cannot explain.
        can_vouch: Whether small errors mean anything. They do not if truth follows the estimate.
    """
    tolerance, risk = bounds.sigma_tolerance, bounds.risk / max(len(findings), 1)
    risks = {bounds.raised: _EVEN_ODDS}
    enough = [finding for finding in findings if finding.count >= FEWEST_TO_CONVICT]

    chance = risks.get(Verdict.OVERCONFIDENT, risk)
    large = tuple(f for f in enough if f.factor > tolerance and f.low(chance) > tolerance)
    if large or bursts:
        return Ruling(Verdict.OVERCONFIDENT, large)

    # Too roomy a covariance does less harm, so its tolerance is squared and its risk doubled.
    chance, roomy = risks.get(Verdict.UNDERCONFIDENT, 2 * risk), tolerance**-2
    small = tuple(
        f
        for f in enough
        if f.count >= FEWEST_TO_ACQUIT
        and f.factor < roomy
        and f.high(chance) < roomy
        and f.chance_of_hidden_error() < chance
    )
    if small and can_vouch:
        return Ruling(Verdict.UNDERCONFIDENT, small)

    if coverage < bounds.min_coverage:
        return Ruling(Verdict.UNKNOWN, lacking="coverage")
    if not can_vouch:
        return Ruling(Verdict.UNKNOWN, lacking="trust")
    # A direction's interval has already paid for its being the worst of several.
    chance = FALSE_ALARM / max(len(findings), 1)
    if suspect := tuple(
        f for f in enough if f.factor > tolerance and f.low(TAIL if f.choices > 1 else chance) > 1
    ):
        return Ruling(Verdict.UNKNOWN, suspect, "proof")
    # A drift or a map's error is worth too few samples for a narrow interval, so the steps vouch.
    limit = max(RULED_OUT, tolerance)
    unproven = tuple(
        f
        for f in findings
        if f.count < FEWEST_TO_ACQUIT or (f.factor if f.has_steps else f.high(TAIL)) >= limit
    )
    if unproven or not findings:
        return Ruling(Verdict.UNKNOWN, unproven, "samples")
    return Ruling(Verdict.CONSISTENT)
