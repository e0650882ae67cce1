"""Puts the findings before `rule`, and says in plain words what it decided and why."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency import channels
from constrained_cov_ros.consistency.channels.drift import pose_findings
from constrained_cov_ros.consistency.channels.motion import JOINT_MOTION, MOTION
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.channels.twist import TURNED_TWIST, TWIST
from constrained_cov_ros.consistency.explain.judgement import (
    SENSORS,
    AxisFinding,
    Judgement,
    SelfTest,
)
from constrained_cov_ros.consistency.explain.words import clauses, episode_text, figure, times_sigma
from constrained_cov_ros.consistency.statistics.bursts import Burst
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.statistics.finding import Finding
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.verdict import (
    FEWEST_TO_CONVICT,
    RULED_OUT,
    Bounds,
    Ruling,
    Verdict,
    rule,
)

UNITS = dict.fromkeys("xyz", "m") | dict.fromkeys(("vx", "vy", "vz"), "m/s")
UNITS |= dict.fromkeys(("wx", "wy", "wz"), "rad/s")
_NOTABLY = 1.1  # times the factor, from which the factor since an onset is worth a word
STEP_NAMES = {"x": "forward", "y": "sideways", "z": "vertical"}


@dataclass(frozen=True)
class Circumstances:
    """What a reader of the verdict must know about how truth was used.

    Attributes:
        obstacle: Why poses are not being scored.
        doubt: Why the poses that were scored cannot vouch for the run.
    """

    offsets: Offsets | None = None
    has_truth: bool = True
    is_calibrated: bool = False
    obstacle: str = ""
    doubt: str = ""


def judge(
    evidence: Evidence,
    bounds: Bounds,
    coverage: float = 1.0,
    bursts: Sequence[Burst] = (),
    doubt: str = "",
) -> Judgement:
    """Judge the poses against truth, and the velocities beside them."""
    poses, findings = evidence.findings(POSE), pose_findings(evidence)
    others = filter(None, (evidence.findings(row.decides) for row in channels.CHANNELS))
    findings += [finding for found in others for finding in found.all]
    sizes = (poses.overall.count, poses.independent_share) if poses else (0, 0)
    episodes = tuple(burst for burst in bursts if burst.chance(*sizes) < bounds.risk)
    ruling = rule(findings, bounds, coverage, bursts=bool(episodes), can_vouch=not doubt)
    judgement = _described(evidence, POSE, findings, ruling, bounds)
    if episodes and not ruling.decisive:
        worst = max(episodes, key=lambda episode: episode.peak)
        more = f", the worst of {len(episodes)} such episodes" if len(episodes) > 1 else ""
        why = episode_text(worst) + more
    else:
        why = _why_unknown(ruling, findings, bounds, coverage, doubt)
    return replace(
        judgement,
        reason=clauses(judgement.reason, why),
        coverage=coverage,
        episodes=episodes,
        drifts=any(finding.drifts for finding in findings),
        twist=_judge_twist(evidence, replace(bounds, raised=Verdict.UNKNOWN), coverage, doubt),
    )


def in_context(
    judgement: Judgement, tests: tuple[SelfTest, ...], given: Circumstances
) -> Judgement:
    """Add the tests that need no truth, which decide where there is none, and the circumstances."""
    remarks = [given.obstacle]
    deciding = [t for t in tests if not given.has_truth or t.name == SENSORS]
    failed = [t for t in deciding if t.verdict.alarming and judgement.verdict == Verdict.UNKNOWN]
    if verdict := min((test.verdict for test in failed), default=None):
        failed = [test for test in failed if test.verdict == verdict]
        basis = SENSORS if failed[-1].name == SENSORS else "self-tests"
        remarks = [test.text for test in failed] + remarks * given.has_truth
        judgement = replace(judgement, verdict=verdict, basis=basis)
    elif not given.has_truth:
        remarks = [test.text for test in tests if test.name == SENSORS] + remarks
        remarks += [test.text for test in tests if test.name != SENSORS]
        if all(test.name == "constraints" for test in tests):
            remarks[0] += ", and the estimator gives no cost to test"
    if given.offsets and given.offsets.fitted:
        remarks.append(
            f"truth's offsets ({', '.join(given.offsets.fitted)}) were fitted to the estimate, "
            "which hides any error that looks like them"
        )
    if given.is_calibrated:
        remarks.append("a calibration is in use")
    reason = clauses(judgement.reason, *remarks)
    return replace(judgement, reason=reason, tests=tests, offsets=given.offsets or None)


def _judge_twist(
    evidence: Evidence, bounds: Bounds, coverage: float, doubt: str
) -> Judgement | None:
    if (found := evidence.findings(TWIST)) is None:
        return None
    ruling = rule(found.all, bounds, coverage, can_vouch=not doubt)
    judgement = _described(evidence, TWIST, found.all, ruling, bounds)
    why = _why_unknown(ruling, found.all, bounds, coverage, doubt)
    if ruling.verdict == Verdict.OVERCONFIDENT:
        turned = evidence.sums(TURNED_TWIST, "squares").sum(axis=0)[:3].sum()
        given = evidence.sums(TURNED_TWIST, "expected").sum(axis=0)[:3].sum()
        linear = [f.mean_square for axis, f in found.axes.items() if axis.startswith("v")]
        if linear and RULED_OUT**2 * turned / given < sum(linear) / len(linear):
            why = (
                "the velocity fits far better on the other frame's axes: an Odometry's twist "
                "belongs on the body's, and an estimate's velocity on the world's"
            )
    return replace(judgement, reason=clauses(judgement.reason, why), coverage=coverage)


def _described(
    evidence: Evidence, channel: str, findings: list[Finding], ruling: Ruling, bounds: Bounds
) -> Judgement:
    """Start with the factor and its interval, and go on with the worst axis."""
    judgement = Judgement(ruling.verdict, "", lacking=ruling.lacking)
    if not findings:
        return judgement
    own, axes, parts = evidence.findings(channel), {}, []
    if own:
        for name in own.axes:
            finding, *_ = alike = [other for other in findings if other.axis == name]
            if ruling.verdict == Verdict.UNDERCONFIDENT:  # No lasting error hides the rest, then.
                alike = [replace(other, lasting=None) for other in alike]
            risk = bounds.risk * len(alike) / len(findings)
            verdict = rule(alike, replace(bounds, risk=risk, min_coverage=0)).verdict
            axes[name] = _axis(evidence, finding, verdict)
        whole = own.overall
        parts.append(f"errors are {times_sigma(whole, 'the reported sigma')}")
        judgement = replace(
            judgement,
            factor=whole.factor,
            interval=whole.interval,
            nees_per_dof=whole.mean_square,
            effective_samples=whole.samples,
            axes=tuple(axes.values()),
        )
    pick = min if ruling.verdict == Verdict.UNDERCONFIDENT else max
    for kind in ({channel}, {*MOTION, *JOINT_MOTION}):
        named = [f for f in findings if f.channel in kind and f.axis and f.choices == 1]
        telling = [f for f in named if f.channel == channel or f.drifts]
        if named := [f for f in named if f in ruling.decisive] or telling:
            worst = pick(named, key=lambda finding: finding.factor)
            parts.append(axes[worst.axis].text if worst.channel == channel else _step_text(worst))
    known = {channel, *MOTION, *JOINT_MOTION}
    for other in {f.channel: f for f in ruling.decisive if f.channel not in known}.values():
        parts.append(f"{other.channel} errors are {times_sigma(other)}")
    if own and pick is max:
        largest = max(finding.factor for finding in own.axes.values())
        shapes = [f for f in ruling.decisive if f.choices > 1 and f.interval[0] > largest]
        if shapes:
            worst = max(shapes, key=lambda finding: finding.factor)
            parts.append(
                f"along the direction {worst.axis} they are {times_sigma(worst)}, so the "
                "covariance has the wrong shape"
            )
    is_judged = own is not None or ruling.verdict.alarming
    return replace(judgement, reason=clauses(*parts), basis="truth" if is_judged else "none")


def _axis(evidence: Evidence, finding: Finding, verdict: Verdict) -> AxisFinding:
    stamp, seconds = None, None
    bias, square, error = finding.bias, finding.mean_square, finding.mean_error
    text = f"{finding.axis} errors are {times_sigma(finding)}"
    if verdict.alarming:
        stamp, time, bias, square, error = evidence.onset(finding.channel, finding.axis)
        seconds = time / SECOND
        change = square / max(finding.mean_square, 1e-300)
        if (change if verdict == Verdict.OVERCONFIDENT else 1 / max(change, 1e-300)) > _NOTABLY**2:
            text += f", and {figure(math.sqrt(square))} times since {seconds:.1f} s"
    cause = "bias" if 2 * bias**2 > square else "spread"
    if cause == "bias" and square > 1 and finding.count >= FEWEST_TO_CONVICT and not finding.drifts:
        text += f", mostly a steady offset of {error:+.2g} {UNITS.get(finding.axis, 'rad')}"
    return AxisFinding(
        finding.axis,
        verdict,
        finding.factor,
        finding.interval,
        finding.bias,
        math.sqrt(max(finding.mean_square - finding.bias**2, 0)),
        finding.mean_error,
        cause,
        stamp,
        seconds,
        finding.samples,
        text,
    )


def _step_text(step: Finding) -> str:
    span = (MOTION | JOINT_MOTION)[step.channel] / SECOND
    basis = "if each step's error is independent of those before"
    return (
        ("the estimate drifts, and " if step.drifts else "")
        + f"its {STEP_NAMES.get(step.axis, step.axis)} errors over {span:g} s are "
        + f"{times_sigma(step)}, "
        + ("by the joint covariance" if step.channel in JOINT_MOTION else basis)
    )


def _why_unknown(
    ruling: Ruling, findings: list[Finding], bounds: Bounds, coverage: float, doubt: str
) -> str:
    if not findings or ruling.verdict != Verdict.UNKNOWN:
        return ""
    if ruling.lacking == "coverage":
        return (
            f"only {figure(100 * coverage)} % of the run was scored, and min_coverage asks for "
            f"{100 * bounds.min_coverage:g} %"
        )
    if ruling.lacking == "proof":
        return "that is more than chance explains, but no proof that it is beyond sigma_tolerance"
    if ruling.lacking == "samples":
        hidden = min(finding.own_share for finding in ruling.decisive) < 1 / RULED_OUT**2
        return clauses(
            "there is too little evidence to rule out errors of twice the sigma",
            "truth's own noise hides the estimator's" if hidden else "",
        )
    return doubt
