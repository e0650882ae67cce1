"""Follows the robot's newest pose. It needs no truth, so it never waits for any."""

import math
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, diagonals
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.record.plausibility import jumps
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.jumps import CONTEXT
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.table import Table
from constrained_cov_ros.timeline import REORDERING

_FASTEST_TURN = 2 * math.pi / SECOND  # A robot may well begin to turn, but no faster than this.


@dataclass(frozen=True)
class Newest:
    """The latest estimate. Times are seconds on the steady clock.

    Attributes:
        pose: One row, calibrated. It is None if the estimate has no pose or point of the robot.
        renewed_at: When an estimate last came with another stamp than the one before.
        jump, jumped_at: The latest step that the covariance rules out, in words.
    """

    stamp: int
    frame_id: str
    pose: WorldMarginals | None
    renewed_at: float
    jump: str = ""
    jumped_at: float = -math.inf


@dataclass(frozen=True)
class _Recent(Table):
    stamps: Ints
    positions: Floats
    headings: Floats
    sigmas: Floats  # of the position on its worst axis, and of the heading


def robot_poses(posterior: Posterior, settings: MonitorSettings) -> WorldMarginals | None:
    """Return each estimate's newest pose, or else the newest point of a track, calibrated."""
    poses, variables = posterior.newest_poses(), posterior.variables
    if poses is None and len(rows := np.flatnonzero(variables.tracked)):
        poses = posterior.world[rows[[np.argmax(variables.stamps[rows])]]]
    return poses and poses.calibrated(*settings.calibration)


class PoseWatch:
    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._recent: _Recent | None = None
        self.newest: Newest | None = None

    def add(self, posterior: Posterior, arrived_at: float) -> None:
        """Take in estimates as soon as they are conditioned."""
        stamp, poses = int(posterior.stamps[-1]), robot_poses(posterior, self._settings)
        last = self.newest or Newest(stamp, posterior.frame_id, None, arrived_at)
        if last.frame_id != posterior.frame_id:
            self._recent = None
        is_stuck = stamp == last.stamp != 0  # Some publishers leave every stamp at zero.
        jump = self._jump(posterior.stamps[-len(poses) :], poses) if poses else ""
        self.newest = replace(
            last,
            stamp=stamp,
            frame_id=posterior.frame_id,
            pose=poses and poses[-1:],
            renewed_at=last.renewed_at if is_stuck else arrived_at,
            jump=jump or last.jump,
            jumped_at=arrived_at if jump else last.jumped_at,
        )

    def _jump(self, stamps: Ints, poses: WorldMarginals) -> str:
        variances = np.where(np.isinf(own := diagonals(poses.covariances)), 0, own)
        sigmas = np.sqrt(np.column_stack([variances[:, :3].max(axis=1), variances[:, 5]]))
        sigmas[sigmas == 0] = np.inf  # Where no covariance is stated, none can be exceeded.
        new = _Recent(stamps, poses.poses.position, poses.poses.rotation.as_rpy()[:, 2], sigmas)
        rows = _Recent.joined([self._recent, new]) if self._recent else new
        if len(restarts := np.flatnonzero(np.diff(rows.stamps) < -REORDERING)):
            rows = rows[restarts[-1] + 1 :]  # A bag that loops starts afresh.
        self._recent, first_step = rows[-CONTEXT:], len(rows) - len(new) - 1

        steps = np.diff(rows.positions, axis=0)
        if found := jumps(rows.stamps, steps, rows.sigmas[:, 0], first_step):
            return f"the pose jumped by {figure(found[-1].size)} m"
        turns = wrap(np.diff(rows.headings))[:, None]
        possible = _FASTEST_TURN * np.abs(np.diff(rows.stamps))
        if found := jumps(rows.stamps, turns, rows.sigmas[:, 1], first_step, possible):
            return f"the heading jumped by {figure(math.degrees(found[-1].size))} degrees"
        return ""
