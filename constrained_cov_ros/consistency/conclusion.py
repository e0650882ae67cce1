"""Puts the verdict by truth, the drift and the tests that need no truth together."""

from dataclasses import dataclass, replace

from constrained_cov_ros.consistency.drift_verdict import DriftFinding
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.verdict import Judgement, SelfTest, Verdict, clauses


@dataclass(frozen=True)
class Circumstances:
    """How truth was used."""

    offsets: Offsets
    has_truth: bool = False
    remark: str = ""
    is_calibrated: bool = False


def conclude(
    by_truth: Judgement | None,
    drift: DriftFinding,
    tests: tuple[SelfTest, ...],
    obstacle: str,
    circumstances: Circumstances,
) -> Judgement:
    """Truth decides if there is any. Truth that cannot be used is a fault to be told of."""
    offsets = circumstances.offsets
    fitted = ""
    if offsets.fitted:
        fitted = (
            f"truth's offsets ({', '.join(offsets.fitted)}) were fitted to the estimate, "
            "which hides any error that looks like them"
        )
    if by_truth is not None and by_truth.basis == "truth":
        judgement = drift.applied(by_truth)
        reason = clauses(judgement.reason, obstacle, circumstances.remark, fitted)
        judgement = replace(judgement, reason=reason)
    elif circumstances.has_truth:
        judgement = drift.applied(
            Judgement(Verdict.UNKNOWN, clauses(obstacle, fitted), coverage=0.0)
        )
        judgement = replace(judgement, basis="truth") if judgement.verdict.alarming else judgement
    else:
        judgement = _without_truth(tests, obstacle)
    if circumstances.is_calibrated:
        judgement = replace(judgement, reason=clauses(judgement.reason, "a calibration is in use"))
    return replace(judgement, tests=tests, offsets=offsets or None)


def _without_truth(tests: tuple[SelfTest, ...], obstacle: str) -> Judgement:
    """Constraints that hold say nothing of the covariance's size: that takes the cost."""
    for verdict in (Verdict.OVERCONFIDENT, Verdict.UNDERCONFIDENT):
        if failed := [test.text for test in tests if test.verdict == verdict]:
            return Judgement(verdict, clauses(*failed), basis="self-tests", coverage=0.0)
    texts = [test.text for test in tests]
    if any(test.name == "cost" and test.verdict == Verdict.CONSISTENT for test in tests):
        reason = clauses("judged without truth", *texts)
        return Judgement(Verdict.CONSISTENT, reason, basis="self-tests", coverage=0.0)
    if not any(test.name == "cost" for test in tests):
        obstacle += ", and the estimator gives no cost to test"
    return Judgement(Verdict.UNKNOWN, clauses(obstacle, *texts), coverage=0.0)
