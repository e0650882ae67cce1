"""Errors that last for a while, as chains of extras."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.estimators.smoother.factor import Factor, Rows, State
from constrained_cov_ros.estimators.smoother.window import Window


@dataclass(frozen=True)
class GaussMarkov(Factor):
    """later = exp(-decay) earlier. An infinite decay starts a chain."""

    earlier: Ints
    later: Ints
    decays: Floats
    sigma: float  # of the process itself

    @classmethod
    def along(cls, window: Window, entries: Ints, decays: Floats, sigma: float) -> "GaussMarkov":
        """`decays` lead up to each of `entries` from the one before, and start with infinity."""
        starts = np.isinf(decays)
        earlier = np.where(starts, entries, np.roll(entries, 1))
        # The prior has taken over the rows that tie a chain to the states that have left.
        kept = ~(starts & np.isin(entries, window.prior.entries))
        return cls(earlier[kept], entries[kept], decays[kept], sigma)

    def rows(self, state: State) -> Rows:
        kept = np.exp(-self.decays)
        return Rows(
            state.extras[self.later] - kept * state.extras[self.earlier],
            [state.by_extras(self.earlier, -kept), state.by_extras(self.later, np.ones(len(kept)))],
            self.sigma * np.sqrt(-np.expm1(-2 * self.decays)),
        )
