"""The error of each pose against truth."""

import numpy as np

from constrained_cov_ros.arrays import Ints, diagonals
from constrained_cov_ros.consistency.channels.track import Track, Window
from constrained_cov_ros.consistency.comparison import Comparison
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.geometry import AXES

POSE = "pose"


class PoseChannel:
    def add(self, track: Track, window: Window | None) -> list[Residuals]:
        return [pose_residuals(track.stamps, track.times, track.comparison)]


def pose_residuals(stamps: Ints, times: Ints, comparison: Comparison) -> Residuals:
    to_world = comparison.world.poses.rotation.as_matrix()
    with np.errstate(over="ignore", invalid="ignore"):
        on_body = (comparison.whitened.reshape(-1, 2, 3) @ to_world).reshape(-1, 6)
    return Residuals(
        stamps,
        times,
        comparison.scored_errors,
        comparison.sigmas**2,
        diagonals(comparison.world.covariances),
        comparison.whitened,
        comparison.dof,
        POSE,
        AXES,
        on_body,
    )
