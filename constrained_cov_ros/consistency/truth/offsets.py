"""Offsets between truth and the estimate."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Bools
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.geometry import SE3, SO3


@dataclass(frozen=True, eq=False)
class Offsets:
    frame: SE3  # the estimate's world from truth's
    marker: SE3  # the estimated body from truth's marker
    time: int  # nanoseconds added to truth's stamps
    fitted: tuple[str, ...] = ()

    @classmethod
    def given(cls, settings: MonitorSettings) -> "Offsets":
        return cls(
            SE3.from_numbers(settings.truth_frame_offset),
            SE3.from_numbers(settings.truth_marker_offset),
            round(settings.truth_time_offset * SECOND),
            settings.fitted_beforehand,
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Offsets) and self.as_dict() == other.as_dict()

    def __bool__(self) -> bool:
        return bool(self.fitted or self.time or _moves(self.frame) or _moves(self.marker))

    def applied(self, truth: TruthAt, estimated: SE3) -> TruthAt:
        """Return the true body in the estimate's frame.

        Where truth has no orientation, the estimate's stands in, to take off the marker's lever.
        So does its tilt, where truth has only a heading.
        """
        if _moves(self.frame):
            truth = truth.seen_from(self.frame)
        poses, unoriented = truth.poses, truth.measured[:, 3:].sum(axis=1) == 0
        if unoriented.any():
            poses = _turned(poses, unoriented, estimated.rotation @ self.marker.rotation)
        if _moves(self.marker):
            poses = poses @ self.marker.inverse()
            linear, angular = (self.marker.rotation.apply(v) for v in np.hsplit(truth.twists, 2))
            linear = linear - np.cross(angular, self.marker.position)
            truth = replace(truth, twists=np.hstack([linear, angular]))
        if (level := truth.measured[:, 5] & ~truth.measured[:, 3:5].any(axis=1)).any():
            turn = SO3.about_z(poses.rotation.yaw - estimated.rotation.yaw)
            poses = _turned(poses, level, turn @ estimated.rotation)
        return replace(truth, poses=poses)

    def as_dict(self) -> dict[str, Any]:
        return {
            "frame": self.frame.as_xyz_rpy().tolist(),
            "marker": self.marker.as_xyz_rpy().tolist(),
            "time": self.time / SECOND,
            "fitted": list(self.fitted),
        }


def _turned(poses: SE3, rows: Bools, rotations: SO3) -> SE3:
    return SE3.of(poses.position, SO3(np.where(rows[:, None], rotations.xyzw, poses.rotation.xyzw)))


def _moves(offset: SE3) -> bool:
    return bool(offset.xyz_xyzw[:6].any())
