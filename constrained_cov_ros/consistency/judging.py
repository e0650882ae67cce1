"""From evidence to a verdict: an alarm needs proof, and so does `consistent`."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import chdtr, chdtrc

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.evidence import ERROR, Direction, Evidence, MeanSquare, Z
from constrained_cov_ros.consistency.verdict import (
    AxisFinding,
    Bounds,
    Judgement,
    Verdict,
    clauses,
    figure,
)
from constrained_cov_ros.geometry import AXES

# An axis and its verdict give the stamp and the time at which it went off, and its bias, mean
# square and mean error since.
Onset = Callable[[int, Verdict], tuple[int, int, float, float, float]]

_FEWEST_FOR_AN_ALARM, _FEWEST_POSES, _FEWEST_SAMPLES = 10, 25, 6
# Errors of twice the sigma must be this unlikely to look so small: overall, and on each axis.
_DOUBLED_OVERALL, _DOUBLED_ON_AN_AXIS = 0.005, 0.1
SUSPICIOUS = 0.01  # too unlikely for `consistent`, though not enough for an alarm
# A constant error is one draw, however often it is looked at, so it needs less allowance for that.
_BIAS_LENIENCE = 4
_HIDDEN_MODE_LENIENCE = 10
_HEAVY_TAILS = 0.5  # excess; Gaussian errors have 0, and Student's t with 10 dof has this
_BODY_AXES = ("forward", "left", "up", *AXES[3:])


def judge(
    evidence: Evidence, bounds: Bounds, min_coverage: float, onset: Onset | None = None
) -> Judgement:
    if evidence.count == 0:
        return Judgement(Verdict.UNKNOWN, "no pose has been compared with truth yet")
    overall, looks = evidence.overall(), len(evidence.used_axes)
    turns = {axis: evidence.axis(axis) for axis in evidence.used_axes if axis >= 3}
    # One slow error in rotation moves the position this way and that as the robot travels.
    most = min((turn.samples for turn in turns.values() if turn.ratio > 1), default=math.inf)
    sizes = {axis: evidence.axis(axis, most) for axis in evidence.used_axes if axis < 3} | turns
    chances = {axis: looks * _chance(evidence, axis, size) for axis, size in sizes.items()}
    axes = tuple(
        _finding(evidence, axis, size, _classified(size, chances[axis], bounds, looks), onset)
        for axis, size in sizes.items()
    )
    heaviest = max(size.excess for size in sizes.values())
    harmless = bounds.limits(Verdict.OVERCONFIDENT)[1]
    # Seen from the turning body, one slow error in the world would pass for many.
    directions = evidence.directions(heaviest, min(most, overall.dof), harmless)
    direction = min(directions, key=lambda found: found.chance_of_more, default=None)
    tests = [(overall.ratio, overall.chance_of_more)]
    tests += [(found.size.ratio, found.chance_of_more) for found in directions]
    tests += [(size.ratio, chances[axis]) for axis, size in sizes.items()]
    chance = min((chance for ratio, chance in tests if ratio > harmless), default=1.0)
    size = f"errors are {figure(math.sqrt(overall.ratio))} times the reported sigma"
    worst = max(axes, key=lambda axis: (axis.verdict == Verdict.OVERCONFIDENT, axis.factor))
    judgement = Judgement(
        Verdict.UNKNOWN,
        "",
        overall.ratio,
        overall.samples,
        "truth",
        axes,
        coverage=evidence.coverage,
    )

    # One pose can be wildly off, but a few good ones prove nothing.
    if evidence.count < _FEWEST_FOR_AN_ALARM:
        reason = clauses(
            _coverage_fault(evidence, min_coverage),
            f"too few poses have been compared; so far {size}",
        )
        return replace(judgement, reason=reason)
    if chance < bounds.limits(Verdict.OVERCONFIDENT)[0]:
        reason = clauses(size, _where(worst, direction, overall))
        return replace(judgement, verdict=Verdict.OVERCONFIDENT, reason=reason, chance=chance)
    if _is_too_small(overall, bounds, 1):
        least = min(axes, key=lambda axis: (axis.verdict != Verdict.UNDERCONFIDENT, axis.factor))
        return replace(judgement, verdict=Verdict.UNDERCONFIDENT, reason=clauses(size, least.text))

    uncovered = _coverage_fault(evidence, min_coverage)
    suspicion = ""
    if chance < SUSPICIOUS:
        suspicion = f"{_where(worst, direction, overall)}, which is unlikely but no proof"
    lacking = _missing_evidence(overall, sizes, axes)
    if uncovered or suspicion or lacking:
        reason = clauses(uncovered, size, suspicion or lacking)
        only_samples = not (uncovered or suspicion)
        return replace(judgement, reason=reason, chance=chance, lacks_only_samples=only_samples)
    reason = f"{size}, which rules out a sigma twice too small in a run worth {_worth(overall)}"
    return replace(judgement, verdict=Verdict.CONSISTENT, reason=reason)


def tail_note(evidence: Evidence) -> str:
    """Empty unless the errors' tails are clearly heavier than a Gaussian's."""
    if evidence.count == 0:
        return ""
    sizes = [evidence.axis(axis) for axis in evidence.used_axes]
    excess = float(np.mean([size.excess for size in sizes]))
    # The sample kurtosis of n Gaussian errors has a variance of 24 / n.
    if excess < max(_HEAVY_TAILS, 3 * math.sqrt(6 / sum(size.dof for size in sizes))):
        return ""
    return (
        f"The errors have heavy tails (kurtosis {figure(3 + 2 * excess)}, where a Gaussian has 3): "
        "large ones are more common than their sigma suggests, so gate with room to spare."
    )


def _chance(evidence: Evidence, axis: int, size: MeanSquare) -> float:
    return min(size.chance_of_more, chdtrc(1, evidence.mean(Z, axis) ** 2) / _BIAS_LENIENCE)


def _classified(size: MeanSquare, chance: float, bounds: Bounds, looks: int) -> Verdict:
    alarm, harmless = bounds.limits(Verdict.OVERCONFIDENT)
    if size.count < _FEWEST_FOR_AN_ALARM:
        return Verdict.UNKNOWN
    if size.ratio > harmless and chance < max(SUSPICIOUS, alarm):
        return Verdict.OVERCONFIDENT if chance < alarm else Verdict.UNKNOWN
    if _is_too_small(size, bounds, looks):
        return Verdict.UNDERCONFIDENT
    return Verdict.CONSISTENT if size.chance_if_doubled < _DOUBLED_ON_AN_AXIS else Verdict.UNKNOWN


def _is_too_small(size: MeanSquare, bounds: Bounds, looks: int) -> bool:
    """Truth may overstate its noise, so only the estimator's own variance is expected.

    The missing variance may belong to an error that is constant over the run, such as a map's
    offset, and that happens to be small. That much luck has to be ruled out too, and since too
    roomy a covariance does little harm, the tolerance is squared.
    """
    ratio = size.ratio / max(size.own_share, 1e-300)
    chance, harmless = bounds.limits(Verdict.UNDERCONFIDENT)
    if ratio >= 1 / harmless**2 or looks * chdtr(size.dof, ratio * size.dof) >= chance:
        return False
    constant = max(size.constant, ratio * size.rank**2 / size.dof)
    return bool(chdtr(size.rank, constant / (1 - ratio)) <= _HIDDEN_MODE_LENIENCE * chance)


def _finding(
    evidence: Evidence, axis: int, size: MeanSquare, verdict: Verdict, onset: Onset | None
) -> AxisFinding:
    bias, error = evidence.mean(Z, axis), evidence.mean(ERROR, axis)
    factor, spread = math.sqrt(size.ratio), math.sqrt(max(size.ratio - bias**2, 0))
    stamp, time, since = None, None, (bias, size.ratio, error)
    if verdict.alarming and onset:
        stamp, time, *rest = onset(axis, verdict)
        since = (rest[0], rest[1], rest[2])
    cause = "bias" if 2 * since[0] ** 2 > since[1] else "spread"
    text = f"{AXES[axis]} errors are {figure(math.sqrt(since[1]))} times their sigma"
    if time is not None:
        text += f" since {time / SECOND:.1f} s"
    if cause == "bias":
        text += f", mostly bias: a steady offset of {since[2]:+.2g} {'m' if axis < 3 else 'rad'}"
    elif verdict.alarming:
        text += ", mostly spread"
    seconds = None if time is None else time / SECOND
    return AxisFinding(
        AXES[axis], verdict, factor, bias, spread, error, cause, stamp, size.samples, text, seconds
    )


def _where(worst: AxisFinding, direction: Direction | None, overall: MeanSquare) -> str:
    """The axis or the direction that the errors are too large in."""
    if (
        direction
        and direction.size.ratio > 1.3 * worst.factor**2
        and direction.chance_of_more < SUSPICIOUS
    ):
        weights = direction.weights * np.sign(
            direction.weights[np.argmax(abs(direction.weights) > 0.3)]
        )
        names = AXES if direction.axes == "world" else _BODY_AXES
        terms = [f"{w:+.2f} {name}" for w, name in zip(weights, names, strict=True) if abs(w) > 0.2]
        text = (
            f"they are {figure(math.sqrt(direction.size.ratio))} sigma along the direction "
            f"{' '.join(terms).removeprefix('+')}, and {figure(math.sqrt(direction.across))} "
            "across it, so the covariance has the wrong shape"
        )
        if worst.factor**2 >= overall.ratio / 1.5:
            return text
    if worst.factor**2 < overall.ratio / 1.5:
        return (
            "that is more than on any one axis: they lie in a direction that the correlations "
            f"rule out; {worst.text}"
        )
    if worst.cause == "bias":
        return f"{worst.text}; check truth's frame and marker, and the sensors' calibration"
    return worst.text


def _coverage_fault(evidence: Evidence, min_coverage: float) -> str:
    if evidence.coverage >= min_coverage:
        return ""
    return (
        f"only {figure(100 * evidence.coverage)} % of the run was scored, and min_coverage asks "
        f"for {100 * min_coverage:g} %"
    )


def _missing_evidence(
    overall: MeanSquare, sizes: dict[int, MeanSquare], axes: tuple[AxisFinding, ...]
) -> str:
    """Empty if a sigma twice too small is ruled out."""
    open_axes = [
        finding
        for finding, size in zip(axes, sizes.values(), strict=True)
        if size.chance_if_doubled >= _DOUBLED_ON_AN_AXIS
    ]
    enough = overall.count >= _FEWEST_POSES and overall.samples >= _FEWEST_SAMPLES
    if enough and overall.chance_if_doubled < _DOUBLED_OVERALL and not open_axes:
        return ""
    worst = max(open_axes, key=lambda axis: axis.factor, default=None)
    return clauses(
        f"too little evidence to rule out a sigma twice too small: {overall.count:.0f} poses, "
        f"worth {_worth(overall)}",
        worst.text if worst and worst.factor > 1 else "",
        "truth's own noise hides the estimator's" if overall.own_share < 0.25 else "",
    )


def _worth(size: MeanSquare) -> str:
    samples = round(size.samples)
    return "1 independent sample" if samples == 1 else f"{samples} independent samples"
