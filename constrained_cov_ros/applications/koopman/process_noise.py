"""Process noise that is right both for one step and over seconds.

A step's misfit is w[k] + jitter[k+1] - jitter[k], so n successive ones add up to a covariance of
n Q + 2 R. Single steps and spans of some seconds give Q and R.
"""

import numpy as np
import scipy.linalg

from constrained_cov_ros.arrays import Floats, Ints

# A simulated robot never slips, but a learned model is never exact enough to be a constraint.
_LEAST_SIGMA_SHARE, LEAST_SIGMA = 0.05, 1e-5
_SPAN_SECONDS, _FEWEST_SPANS = 5.0, 20
# Standard errors by which a span's variance must differ from that of independent steps. It is
# generous, as the directions are those in which it differs most.
_SIGNIFICANT = 4


def process_noise(misfits: Floats, steps: Ints, period: float) -> dict[str, Floats]:
    """Fields of KoopmanModel. `steps` are the misfits' rising numbers, which may have gaps."""
    single = _floored(misfits.T @ misfits / len(misfits))
    length = min(round(_SPAN_SECONDS / period), len(steps) // _FEWEST_SPANS)
    while length > 1 and len(starts := _unbroken(steps, length)) < _FEWEST_SPANS * length / 2:
        length //= 2
    if length < 2:
        return {"process_covariance": single}
    totals = np.cumsum(np.vstack([np.zeros(3), misfits]), axis=0)
    sums = totals[starts + length] - totals[starts]
    # In the directions in which a single step has unit variance, and a span no correlation:
    spans, directions = scipy.linalg.eigh(_floored(sums.T @ sums / len(sums)), single)
    lasting = np.where(spans < length, (spans - 1) / (length - 1), spans / length)
    chance = np.sqrt(4 / 3 * length / len(sums))  # of the logarithm, for spans that overlap
    lasting[np.abs(np.log(spans / length)) < _SIGNIFICANT * chance] = 1
    lasting = np.maximum(lasting, _LEAST_SIGMA_SHARE**2)
    axes = single @ directions
    return {
        "process_covariance": axes * lasting @ axes.T,
        "jitter_covariance": axes * np.maximum(1 - lasting, 0) / 2 @ axes.T,
    }


def _unbroken(steps: Ints, length: int) -> Ints:
    """Where spans of this many successive steps start."""
    return np.flatnonzero(steps[length - 1 :] - steps[: len(steps) - length + 1] == length - 1)


def _floored(covariance: Floats) -> Floats:
    weakest, strongest = np.linalg.eigvalsh(covariance[:2, :2])
    lacking = max(_LEAST_SIGMA_SHARE**2 * strongest - weakest, 0)
    return covariance + np.diag([lacking, lacking, 0]) + LEAST_SIGMA**2 * np.eye(3)
