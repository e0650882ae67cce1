"""Chooses the findings that the verdict rests on: the poses, and their steps if they drift."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.channels.motion import GROWTH, JOINT_MOTION, MOTION
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.statistics.finding import Finding
from constrained_cov_ros.consistency.verdict import FEWEST_TO_CONVICT
from constrained_cov_ros.geometry import AXES

# Steps are on the body's axes and poses on the world's, so these can only be compared as groups.
_GROUPS = (("x", "y"), ("z",), ("roll", "pitch"), ("yaw",))


def pose_findings(evidence: Evidence) -> list[Finding]:
    """Return the findings of the poses, the whole first, and then those of the steps that count.

    A step counts if its joint covariance is known. Otherwise it counts where the variance keeps
    growing, unless the poses' own errors show that the steps' errors do not add up.
    """
    poses, counted = evidence.findings(POSE), list[Finding]()
    for group in _GROUPS:
        grows, steps = _grows(evidence, group), _steps(evidence, JOINT_MOTION, group)
        if grows and not steps:
            steps = _steps(evidence, MOTION, group)
            whole = [poses.axes[axis] for axis in group if axis in poses.axes] if poses else []
            steps = steps if not (steps and whole) or _overlap(steps, whole) else []
        counted += [replace(step, lasting=None, drifts=grows) for step in steps]
    if poses is None or not counted:
        return poses.all if poses else counted

    def marked(finding: Finding) -> Finding:
        """Note whether steps vouch for it. The whole and the directions take every axis's."""
        own = [step for step in counted if finding.axis in (step.axis, "") or finding.choices > 1]
        return replace(finding, has_steps=bool(own), drifts=any(step.drifts for step in own))

    return [*map(marked, poses.all), *counted]


def _steps(evidence: Evidence, spans: dict[str, int], group: tuple[str, ...]) -> list[Finding]:
    """Take the shortest span that is long beside a filter's own dynamics, and has every axis."""
    options: list[list[Finding]] = [[]]
    for channel, span in spans.items():
        found = evidence.findings(channel) if span >= SECOND else None
        if found and found.overall.count >= FEWEST_TO_CONVICT:
            options.append([found.axes[axis] for axis in group if axis in found.axes])
            if len(options[-1]) == len(group):
                break
    return max(options, key=len)


def _grows(evidence: Evidence, group: tuple[str, ...]) -> bool:
    """Say whether the variance has kept what many steps added to it, as no localiser's does.

    On a loop the variance rises and falls while the steps' own is steady. Far from the start, a
    real filter has it the other way round.
    """
    if GROWTH not in evidence.series:
        return False
    columns = [AXES.index(axis) for axis in group]
    steps, kept = (evidence.sums(GROWTH, name)[:, columns].sum(axis=1) for name in ("own", "error"))
    is_steady = any(own.sum() > np.sqrt(FEWEST_TO_CONVICT * own @ own) for own in (steps, kept))
    return bool(is_steady and kept.sum() > steps.sum() / 2)


def _overlap(first: list[Finding], second: list[Finding]) -> bool:
    a, b = (np.array([finding.interval for finding in group]) for group in (first, second))
    return bool(a.min() <= b.max() and b.min() <= a.max())
