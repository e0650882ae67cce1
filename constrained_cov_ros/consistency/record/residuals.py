"""Keeps the residuals of a whole run: as evidence, as bursts, and as errors of the motion."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.channels.motion import JOINT_MOTION, MOTION
from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.record.accuracy import MotionErrors
from constrained_cov_ros.consistency.statistics.bursts import BurstFinder
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.verdict import FEWEST_TO_CONVICT, Bounds, Verdict, rule

STEPS = "relative_position_rmse"
_SPANS = MOTION | JOINT_MOTION


class RunEvidence:
    def __init__(self, bounds: Bounds) -> None:
        self._bounds = bounds
        self.evidence, self.bursts = Evidence(), BurstFinder(bounds.sigma_tolerance)
        self._motion: dict[str, MotionErrors] = defaultdict(MotionErrors)
        self.steps = Evidence()  # in metres, which need no covariance

    def add(self, residuals: Residuals, recent: Evidence) -> None:
        if len(residuals) == 0:
            return
        self.evidence.add(residuals, recent)
        if residuals.channel == POSE:
            self.bursts.add(residuals)
        elif residuals.channel in _SPANS:
            self._motion[residuals.channel].add(residuals.errors)
            if _SPANS[residuals.channel] == SECOND:
                moved = residuals.stamps, residuals.times, residuals.errors[:, :3]
                self.steps.add(Residuals.unscaled(STEPS, *moved))

    def spans(self, *, drifts: bool) -> list[dict[str, Any]]:
        """Return the errors of the motion over each span, as plain data.

        The growth of a variance says how large they should be only if the estimate `drifts`.
        """
        entries = {}
        for channel, span in _SPANS.items():
            if (errors := self._motion.get(channel)) is None:
                continue
            is_joint, found = channel in JOINT_MOTION, self.evidence.findings(channel)
            if not (found and (drifts or is_joint) and found.overall.count >= FEWEST_TO_CONVICT):
                found = None
            verdict = rule(found.all, self._bounds).verdict if found else Verdict.UNKNOWN
            entries[span] = {
                "span": span / SECOND,
                "pairs": errors.pairs,
                "position_rmse": errors.position.root,
                "rotation_rmse": errors.rotation.root,
                "nees_per_dof": found.overall.mean_square if found else math.nan,
                "verdict": str(verdict),
                "covariance": ("joint" if is_joint else "assumed") if found else None,
            }
        return [entries[span] for span in np.sort(list(entries)).tolist()]
