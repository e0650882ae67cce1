"""Fisher information about the parts of a noise covariance.

If the whitened noise has covariance I + sum of c_k V_k, the statistics e' V_k e of the residuals e
have covariance 2 A, and their means move by A c, where A_kl = trace(P V_k P V_l). That takes all
of P, so it is sampled: for simulated residuals e, A is the mean Gram matrix of the P V_k e. Parts
that cannot be told apart make every such sample singular, exactly as they do A.
"""

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.calibration.fit import Fit

_SIMULATED_ROWS = 20_000  # in all; leaves an error of a few percent in A
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 2, 24
_ROUGH_SAVING = 6  # steps need only the right direction
_RIDGE = 1e-9  # of the diagonal; a singular direction gets a huge variance, not an error


def simulated_residuals(fit: Fit, *, rough: bool = False) -> Floats:
    """What white noise of the assumed size would leave, in rows. The same noise at every call."""
    rows = len(fit.errors)
    count = np.clip(_SIMULATED_ROWS // rows, _FEWEST_SIMULATIONS, _MOST_SIMULATIONS)
    count = max(count // _ROUGH_SAVING, 1) if rough else count
    return fit.projected(np.random.default_rng(0x5EED).standard_normal((count, rows)))


def gram(fit: Fit, parts: Floats) -> Floats:
    """One sample of A, from each V_k e."""
    responses = fit.projected(parts)
    return np.einsum("ki,li->kl", responses, responses)


def inverse(information: Floats) -> Floats:
    sizes = np.sqrt(np.maximum(np.diag(information), np.finfo(float).tiny ** 0.25))
    scale = np.outer(sizes, sizes)
    return np.linalg.inv(information / scale + _RIDGE * np.eye(len(sizes))) / scale
