"""Where to look, and what a run that cannot tell is missing."""

import numpy as np

from constrained_cov_ros.advice.item import Advice
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.channels.drift import pose_findings
from constrained_cov_ros.consistency.channels.motion import JOINT_MOTION, MOTION
from constrained_cov_ros.consistency.explain.judgement import SENSORS, Judgement
from constrained_cov_ros.consistency.explain.reasons import STEP_NAMES
from constrained_cov_ros.consistency.explain.words import episode_text, figure
from constrained_cov_ros.consistency.record.coverage import NO_COVARIANCE, NO_TRUTH, REPEATED
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.verdict import Verdict

_BRIEF = 0.25  # share of the scored poses; beyond it, episodes are the rule
_PARTS, _RISE = 5, 1.6  # of a run; the sigma of a random walk doubles from the second to the last
_FASTEST = 70.0  # m/s, which few robots reach


def episodes(run: Run, judgement: Judgement) -> list[Advice]:
    found = judgement.episodes
    if not found or sum(episode.poses for episode in found) > _BRIEF * run.accuracy.matched:
        return []
    worst = max(found, key=lambda episode: episode.peak)
    text = (
        f"{episode_text(worst)}: look for what the estimator met there, such as slip, a bad match "
        "or a lost sensor, since no steady tuning explains it"
    )
    return [Advice("episode", text)]


def steps(run: Run, judgement: Judgement) -> list[Advice]:
    """Say by how much the noise of a drifting estimator's steps is off."""
    tolerance = run.settings.sigma_tolerance
    wrong = [
        f"{STEP_NAMES.get(step.axis, step.axis)} {figure(step.factor)}"
        for step in (pose_findings(run.evidence) if judgement.verdict.alarming else [])
        if step.channel in MOTION | JOINT_MOTION
        and not (step.interval[0] < tolerance and step.interval[1] > 1 / tolerance)
    ]
    text = (
        f"its steps err by these multiples of what its covariance grows by: {', '.join(wrong)}; "
        "retune the process noise and the sensors' covariances"
    )
    return [Advice("process_noise", text)] if wrong else []


def jumps(run: Run) -> list[Advice]:
    """Point out the largest jump, which needs no truth."""
    jump, count = run.plausibility.largest_jump, run.plausibility.jumps
    if jump is None:
        return []
    more = f" (the largest of {count} jumps)" if count > 1 else ""
    text = (
        f"the estimate jumps by {figure(jump.size)} m at {jump.time / SECOND:.1f} s, "
        f"{figure(jump.sigmas)} times what its covariance allows{more}, so the covariance before "
        "the jump or after it is far too small"
    )
    return [Advice("jump", text)]


def runaways(run: Run) -> list[Advice]:
    """Point out a speed or a variance that rises through the whole run, which needs no truth."""
    rows = run.record.even.rows() if run.record else None
    if rows is None or len(rows := rows[rows.times >= run.lap_start]) < _PARTS**2:
        return []
    ends = np.linspace(0, len(rows) - 1, _PARTS + 1).astype(np.int64)
    legs = np.linalg.norm(np.diff(rows.world.poses.position[ends], axis=0), axis=1)
    seconds = np.maximum(np.diff(rows.times[ends]), 1) / SECOND
    speeds, found = legs / seconds, []
    if _keeps_rising(speeds) and speeds[-1] > _FASTEST:
        text = (
            f"the estimate travels {figure(legs.sum())} m in {figure(seconds.sum())} s, ever "
            f"faster, and ends at {figure(speeds[-1])} m/s: it has diverged, as it does when "
            "accelerations are integrated and nothing measures the velocity"
        )
        found.append(Advice("runaway", text))
    # A bounded sigma rises and falls, so each part counts by its least.
    sigmas = np.minimum.reduceat(np.linalg.norm(rows.world.sigmas[:, :3], axis=1), ends[:-1])
    if _keeps_rising(sigmas[1:]) and not run.circumstances.has_truth:
        text = (
            f"the position's sigma grows without bound, to {figure(sigmas[-1])} m and more: that "
            "is right for dead reckoning in an odom frame, and otherwise means that no fix is fused"
        )
        found.append(Advice("unbounded", text))
    return found


def _keeps_rising(values: Floats) -> bool:
    """Say whether they end far above their start, and their later half is above their earlier."""
    earlier, later = np.array_split(values, 2)
    return bool(
        values[-1] > _RISE * values[0] > 0
        and np.all(later >= np.median(earlier))
        and later.mean() > _RISE**0.5 * earlier.mean()
    )


def by_sensors(judgement: Judgement) -> list[Advice]:
    if judgement.basis != SENSORS:
        return []
    text = (
        "if the sensors' stated noise or the filter's process noise is the cause, "
        "`constrained-cov tune` on a recording says which numbers to put in"
    )
    return [Advice("tune", text)]


def shortfall(run: Run, judgement: Judgement) -> list[Advice]:
    if judgement.verdict != Verdict.UNKNOWN or not run.circumstances.has_truth:
        return []
    if judgement.lacking in ("samples", "proof") and judgement.axes:
        text = (
            "this run cannot tell: record for longer, or give `report` several runs of this "
            "estimator, which pools their evidence"
        )
        return [Advice("evidence", text)]
    causes = run.ledger.set_aside.most_common(1)
    if not causes or judgement.coverage >= run.settings.min_coverage:
        return []
    cause, count = causes[0]
    remedy = {
        NO_TRUTH: "record truth for the whole run, or judge a part with --start and --duration",
        NO_COVARIANCE: "have the estimator fill its pose covariance",
        REPEATED: "have the estimator stamp each pose with the time that it is of",
    }.get(cause, "see the warnings")
    return [Advice("coverage", f"{count} poses were not scored ({cause}): {remedy}")]
