"""Poses that are given: the first of a run, and true ones while calibrating."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.extras import local_name
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.geometry import wrap

SLIP = "slip"  # the extra by which a pose's yaw, which follows the course, is off the body's
_YAW = 2


@dataclass(frozen=True)
class KnownPoses(Factor):
    """One axis of (x, y, yaw - slip) = the given value; exactly, if `sigma` is 0"""

    poses: Ints  # of a window from which none has left
    axis: int
    values: Floats
    sigma: float

    def rows(self, state: State) -> Rows:
        misfits, ones = state.poses[self.poses, self.axis] - self.values, np.ones(len(self.poses))
        terms = [state.by_poses(self.poses, ones[:, None], [self.axis])]
        if self.axis == _YAW:
            if local_name(SLIP, 0) in state.entry_of:
                slips = np.array([state.entry_of[local_name(SLIP, k)] for k in self.poses.tolist()])
                misfits -= state.extras[slips]
                terms.append(state.by_extras(slips, -ones))
            misfits = wrap(misfits)
        return Rows(misfits, terms, self.sigma or None)

    def constraint_names(self) -> list[str]:
        return [] if self.sigma else [f"fixed x{pose}" for pose in self.poses.tolist()]


def known_poses(poses: Ints, values: Floats, sigmas: Sequence[float] | Floats) -> list[Factor]:
    return [KnownPoses(poses, axis, values[:, axis], sigmas[axis]) for axis in range(3)]
