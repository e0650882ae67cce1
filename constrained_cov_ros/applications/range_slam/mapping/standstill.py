"""Catches odometry that creeps while the robot waits to start.

Ranges from one spot place no landmark, so until the robot drives off nothing else corrects a
biased speed. The ranges still show that it has not moved.
"""

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints

_FEWEST_LANDMARKS = 3
_SPAN = 10  # poses averaged at each end
_CLAIMED_SIGMAS = 4


def creeping_steps(
    distances: Floats, pose_of: Ints, ids: Ints, ranges: Floats, sigma: float
) -> int:
    """How many leading steps claim travel that the ranges deny."""
    steps = len(distances) - _SPAN
    if steps < _SPAN or abs(distances[:steps].sum()) < _CLAIMED_SIGMAS * sigma:
        return 0
    early, late = pose_of < _SPAN, pose_of > steps
    changes = [
        ranges[late & (ids == landmark)].mean() - ranges[early & (ids == landmark)].mean()
        for landmark in np.intersect1d(ids[early], ids[late])
    ]
    still = len(changes) >= _FEWEST_LANDMARKS and np.mean(np.square(changes)) < sigma**2
    return steps if still else 0
