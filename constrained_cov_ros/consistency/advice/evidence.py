"""Where to look, and what a run that cannot tell is missing."""

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.advice.item import Advice
from constrained_cov_ros.consistency.coverage import NO_COVARIANCE, NO_TRUTH
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.verdict import Judgement, Verdict, figure

_BRIEF = 0.25  # share of the scored poses; beyond it, episodes are the rule


def episodes(run: Run) -> list[Advice]:
    found = run.episodes
    if not found or sum(episode.poses for episode in found) > _BRIEF * run.statistics.matched:
        return []
    worst = max(found, key=lambda episode: episode.peak)
    text = (
        f"{worst.text}: look for what the estimator met there, such as slip, a bad match or a lost "
        "sensor, since no steady tuning explains it"
    )
    return [Advice("episode", text)]


def jumps(run: Run) -> list[Advice]:
    """Needs no truth."""
    jump, count = run.plausibility.largest_jump, run.plausibility.jumps
    if jump is None:
        return []
    more = f" (the largest of {count} jumps)" if count > 1 else ""
    text = (
        f"the estimate jumps by {figure(jump.metres)} m at {jump.time / SECOND:.1f} s, "
        f"{figure(jump.sigmas)} times what its covariance allows{more}, so the covariance before "
        "the jump or after it is far too small"
    )
    return [Advice("jump", text)]


def shortfall(run: Run, judgement: Judgement) -> list[Advice]:
    if judgement.verdict != Verdict.UNKNOWN or not run.circumstances.has_truth:
        return []
    if judgement.lacks_only_samples:
        text = (
            "nothing is amiss so far: record for longer, or give `report` several runs of this "
            "estimator, which pools their evidence"
        )
        return [Advice("evidence", text)]
    causes = run.coverage.causes(run.counts.rejected).most_common(1)
    if not causes or judgement.coverage >= run.settings.min_coverage:
        return []
    cause, count = causes[0]
    remedy = {
        NO_TRUTH: "record truth for the whole run, or judge a part with --start and --duration",
        NO_COVARIANCE: "have the estimator fill its pose covariance",
    }.get(cause, "see the warnings")
    return [Advice("coverage", f"{count} poses were not scored ({cause}): {remedy}")]
