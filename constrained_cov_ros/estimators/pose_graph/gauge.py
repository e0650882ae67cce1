"""Which axes must be held so that a graph with priors has no freedom left, and no more."""

import numpy as np
import scipy.linalg

from constrained_cov_ros.arrays import Floats, Ints

_UNFELT = 1e-7  # of the strongest direction: the precision of poses that were stored as floats
_TURNS_FIRST = 1e6  # outweighs any lever, in metres


def free_axes(felt: Floats, dimension: int) -> Ints:
    """`felt` has a row for each prior or constraint: what each axis of a rigid motion does to it.

    Gravity leaves position and heading, one satellite fix all of the rotation, and a pose nothing.
    """
    lengths = np.linalg.norm(felt, axis=1)
    rows = np.vstack([felt[lengths > 0] / lengths[lengths > 0, None], np.zeros(felt.shape[1])])
    free = scipy.linalg.null_space(np.linalg.qr(rows, mode="r"), _UNFELT)
    if free.size == 0:
        return np.empty(0, np.int64)
    free[dimension:] *= _TURNS_FIRST
    return scipy.linalg.qr(free.T, mode="r", pivoting=True)[1][: free.shape[1]]
