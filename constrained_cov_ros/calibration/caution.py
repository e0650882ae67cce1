"""Moves a sigma no further than the evidence carries.

An error that lasts a whole run, such as a map's, is one sample however many poses show it. A run
in which it happens to be small looks like proof that every sigma is too wide.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.calibration.correction import Correction, rounded
from constrained_cov_ros.consistency.statistics.finding import CONFIDENCE, TAIL
from constrained_cov_ros.consistency.statistics.findings import ChannelFindings
from constrained_cov_ros.geometry import AXES

_LUCKY_DRAW = 0.01  # chance that a lasting error is larger than is allowed for


def cautious(
    correction: Correction, widening: Floats, found: ChannelFindings, runs: int, is_convicted: bool
) -> Correction:
    """Widen a sigma that is proven too small, and shrink one only to its upper limit.

    Args:
        widening: By how much the likeliest correction multiplies each axis's sigmas.
        found: The findings under that correction.
        is_convicted: Whether the stated sigmas are proven too small. No axis then needs a
            proof of its own.
    """
    scales, floors, hidden = (
        np.array(correction.scales),
        np.array(correction.floors),
        _hidden(found, runs),
    )
    for name, finding in found.axes.items():
        axis, dof = AXES.index(name), finding.dof
        unsure = (dof / chdtri(dof, CONFIDENCE) - 1, hidden)
        most = widening[axis] * np.sqrt(1 + np.hypot(*unsure) / finding.own_share)
        if widening[axis] * (1 if is_convicted else min(finding.low(TAIL), 1)) > 1:
            continue
        if most >= 1 and not (is_convicted and floors[axis]):
            scales[axis], floors[axis] = 1, 0
        else:
            change = min(most, 1) / widening[axis]
            scales[axis], floors[axis] = change * scales[axis], change * floors[axis]
    return replace(correction, scales=rounded(scales), floors=rounded(floors))


def _hidden(found: ChannelFindings, runs: int) -> float:
    """Return how much larger than it was seen a lasting error may be, as a share of the variance.

    Each axis of each run draws it once, and all axes are taken to have the same share of it.
    """
    shares = [
        (own.lasting or 0) / own.mean_square for own in found.axes.values() if own.mean_square
    ]
    draws = max(len(shares), 1) * runs
    return float(np.sum(shares) * runs * (1 / chdtri(draws, 1 - _LUCKY_DRAW) - 1 / draws))
