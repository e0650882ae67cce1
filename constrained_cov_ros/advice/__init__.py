"""What would explain a verdict that is not `consistent`. Advice is never applied unasked."""

import math

from constrained_cov_ros.advice import covariances, evidence, offsets, trends
from constrained_cov_ros.advice.item import Advice
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.verdict import Verdict

__all__ = ["Advice", "advise"]

# Each scores the run again with one thing changed. They are tried until the errors are explained.
_CAUSES = (
    covariances.truth_axes,
    covariances.rotation_convention,
    covariances.position_on_body,
    offsets.fitted,
)


def advise(run: Run, matcher: Matcher | None) -> list[Advice]:
    """Advise on a run that is settled. The likeliest cause comes first."""
    judgement = run.judgement()
    if judgement.verdict == Verdict.CONSISTENT:
        return []
    found: list[Advice] = []
    if matcher and matcher.has_truth and run.record and not run.doubt:
        trial = Trial(run, matcher)
        found = covariances.units(trial, judgement)
        for cause in _CAUSES if not found and _may_have_a_cause(judgement) else ():
            if not trial.is_explained or not found:
                found += cause(trial)
        if found and trial.is_explained and not judgement.drifts:
            return found
        if judgement.verdict == Verdict.OVERCONFIDENT or math.isnan(judgement.factor):
            found += trends.proportional_errors(trial)
        # The sizes of the errors mean little until their cause is mended.
        found += evidence.episodes(run, judgement)
        found += [] if found else covariances.scales(Trial(run, matcher, 2000), judgement)
        found += evidence.steps(run, judgement) if not found or not judgement.axes else []
    found += covariances.placeholders(run, judgement)
    found += evidence.jumps(run) + evidence.by_sensors(judgement)
    return evidence.runaways(run) + found + evidence.shortfall(run, judgement)


def _may_have_a_cause(judgement: Judgement) -> bool:
    """Say whether to seek a cause. An offset fits any slow error, even one that is honest."""
    is_too_large = judgement.verdict == Verdict.OVERCONFIDENT or judgement.lacking == "proof"
    return not judgement.axes or (is_too_large and not (judgement.drifts and judgement.lacking))
