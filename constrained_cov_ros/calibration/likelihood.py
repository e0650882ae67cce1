"""Fits the parameters of a noise model by restricted maximum likelihood.

Each step is one of Fisher's scoring. It is taken in the parameters themselves, and not in their
logarithms, because the noise is about linear in its variances: one step then goes most of the way.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats


@dataclass(frozen=True)
class Score:
    """How -2 log p changes with the logarithm of each parameter, and how far a step may go."""

    slopes: Floats
    information: Floats  # the expected curvature
    free: Bools  # the others keep their values
    least: Floats  # of the ratio by which one step multiplies each parameter
    most: Floats | float = np.inf

    def step(self) -> Floats:
        """Return the changes of the logarithms that minimise the quadratic model."""
        from scipy.optimize import nnls  # slow to import, and seldom needed

        ratios, free = np.ones(len(self.free)), self.free
        if free.any():
            information, least = self.information[np.ix_(free, free)], self.least[free]
            root = np.linalg.cholesky(information)
            target = information @ (1 - least) - self.slopes[free]
            ratios[free] = least + nnls(root.T, np.linalg.solve(root, target))[0]
        return np.log(np.minimum(ratios, self.most))


def maximise(
    score_at: Callable[[Floats], Score], values: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, bool]:
    """Return the likeliest values, and whether their relative change fell below `tolerance`."""
    previous: Floats = np.zeros(len(values))
    share = 1.0
    for _ in range(most_steps):
        score = score_at(values)
        step, weights = score.step(), np.diag(score.information)
        # A parameter with less than one degree of freedom need not settle as finely.
        if np.max(np.abs(step) * np.minimum(weights, 1)) < tolerance:
            return values * np.exp(step), True
        overshot = weights @ (step * previous) < -0.5 * weights @ previous**2
        share = share / 2 if overshot else min(1.0, 1.25 * share)
        values, previous = values * np.exp(share * step), step
    return values, False
