"""What would explain a verdict that is not `consistent`. Advice is never applied unasked."""

from constrained_cov_ros.consistency.advice import covariances, evidence, offsets
from constrained_cov_ros.consistency.advice.item import Advice
from constrained_cov_ros.consistency.advice.trial import Trial
from constrained_cov_ros.consistency.judging import SUSPICIOUS
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.verdict import Judgement, Verdict

__all__ = ["Advice", "advise"]

_NOTICEABLE_BIAS = 1.5  # sigmas


def advise(run: Run, matcher: Matcher | None) -> list[Advice]:
    """`run` is settled. The likeliest cause comes first."""
    judgement = run.judgement()
    if judgement.verdict == Verdict.CONSISTENT and judgement.basis == "truth":
        return []
    found: list[Advice] = []
    is_explained = False
    if matcher and matcher.has_truth and run.record and _may_have_a_cause(judgement):
        trial = Trial(run, matcher)
        for cause in (covariances.truth_axes, covariances.rotation_convention, offsets.fitted):
            if not trial.is_explained or not found:
                found += cause(trial)
        is_explained = bool(found) and trial.is_explained
        if not is_explained:
            found += covariances.stretched_axes(trial)
    if not is_explained:
        # The sizes of the errors mean little until their cause is mended.
        found += evidence.episodes(run) or ([] if found else covariances.scales(run, judgement))
        found += covariances.placeholders(run, judgement)
        found += evidence.jumps(run)
        found += evidence.shortfall(run, judgement)
    return found


def _may_have_a_cause(judgement: Judgement) -> bool:
    """An offset can be fitted to any slow error, so errors that may be honest are left alone."""
    if judgement.verdict == Verdict.UNDERCONFIDENT:
        return False
    is_biased = any(abs(axis.bias) > _NOTICEABLE_BIAS for axis in judgement.axes)
    is_unscored = judgement.basis != "truth"
    return is_unscored or is_biased or judgement.verdict.alarming or judgement.chance < SUSPICIOUS
