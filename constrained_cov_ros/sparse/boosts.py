"""Takes the boosts back out of a factor that has a border.

Without the border's rows the information may be singular, so it is factored with boosts on a few
diagonal entries. Once those rows are applied, a low-rank correction removes the boosts exactly.
"""

from typing import NamedTuple

import numpy as np

from constrained_cov_ros.arrays import EPSILON, Floats
from constrained_cov_ros.sparse import _kernel

_NOISE = 16  # epsilons in an entry of the small matrix, per unit of the variance behind it
_CLEARLY_NEGATIVE = 1e3  # times the noise


class Response(NamedTuple):
    """A solution as states and in free coordinates."""

    state: Floats
    free: Floats
    multiplier: float = 0.0  # the largest, in equilibrated units


class BoostRemoval:
    """covariance = the factor's + restored' restored.

    Attributes:
        null: Directions that only a boost holds.
        negative: Whether the problem is indefinite without the boosts.
        error: What the correction itself may lose.
    """

    def __init__(self, factor: _kernel.Factor, resolution: float) -> None:
        self._boosted = boosted = np.flatnonzero(factor.boost)
        states, free, remainder = _responses(factor, boosted)
        gross = 8 + np.sum(free**2, axis=1)
        scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(remainder)), _NOISE * resolution * gross))
        values, vectors = np.linalg.eigh(remainder * np.outer(scale, scale))
        mixing = vectors.T * scale
        states, free = mixing @ states, mixing @ free
        variance = 8 * np.sum(mixing**2, axis=1) + np.sum(free**2, axis=1)
        noise = _NOISE * (resolution * variance + EPSILON * np.abs(values).max())
        determined = values > noise
        self.negative = bool(np.any(values < -_CLEARLY_NEGATIVE * noise))
        self.null = list(map(Response, states[~determined], free[~determined]))
        self.error = float(np.max(noise[determined] / values[determined], initial=0)) / _NOISE
        weight = 1 / np.sqrt(values[determined])[:, None]
        self.restored: Floats = states[determined] * weight
        self._restored_free = free[determined] * weight
        self._gain = mixing[determined] * weight

    def correct(self, response: Response) -> Response:
        """From the factor's minimiser to the problem's."""
        amounts = self._gain @ response.free[self._boosted]
        return response._replace(
            state=response.state + np.einsum("i,ij", amounts, self.restored),
            free=response.free + np.einsum("i,ij", amounts, self._restored_free),
        )


def _responses(factor: _kernel.Factor, boosted: np.ndarray) -> tuple[Floats, Floats, Floats]:
    """To a unit force on each boosted coordinate, and 1 / boost less their covariance."""
    size = len(factor.boost)
    states, free, low = [], [], np.empty(size)
    remainder = np.diag(1 / factor.boost[boosted])
    for row, coordinate in zip(remainder, boosted, strict=True):
        state, response, _ = factor.solve(free_force=np.eye(1, size, coordinate)[0], free_low=low)
        row -= response[boosted]
        row -= low[boosted]  # all that is left, if the direction is only loosely held
        states.append(state)
        free.append(response)
    return np.array(states), np.array(free), remainder
