"""Finite differences that choose their own step, so that units do not matter."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from constrained_cov_ros.arrays import Floats

Function = Callable[[Floats], Floats]

DIFFERENCE_TOLERANCE = 1e-7  # Manifold.tolerance for a Jacobian from here
_SETTLED, _EXACT = 1e-3, 1e-10  # relative change between one step and the next


def jacobian_of(function: Function, point: Floats) -> Floats:
    value = _guarded(function, point)

    def column(axis: Floats) -> Floats:
        def central(step: float) -> Floats:
            ahead, behind = point + step * axis, point - step * axis
            return (value(ahead) - value(behind)) / (axis @ (ahead - behind))

        return _extrapolated(central, point, np.abs)

    return np.column_stack([column(axis) for axis in np.eye(len(point))])


def hessian_of(function: Function, point: Floats, weights: Floats) -> Floats:
    """Of weights @ function."""
    value, axes = _guarded(function, point), np.eye(len(point))

    def central(step: float) -> Floats:
        hessian = np.empty_like(axes)
        for i, j in combinations_with_replacement(range(len(point)), 2):
            both, across = step * (axes[i] + axes[j]), step * (axes[i] - axes[j])
            change = value(point + both) - value(point + across)
            change += value(point - both) - value(point - across)
            hessian[i, j] = hessian[j, i] = weights @ change / (4 * step**2)
        return hessian

    return _extrapolated(central, point, _largest)


def hessian_from_jacobian(jacobians: Function, point: Floats, weights: Floats) -> Floats:
    """Return the same from a function that gives the Jacobian at each of several points."""
    axes = np.eye(len(point))

    def central(step: float) -> Floats:
        ahead, behind = point + step * axes, point - step * axes
        try:
            change = weights @ (jacobians(ahead) - jacobians(behind))
        except (ValueError, ArithmeticError):  # a long step may leave the function's domain
            return np.full_like(axes, np.nan)
        half = change / (2 * np.diag(ahead - behind))[:, None]
        return half + half.T

    return _extrapolated(central, point, _largest)


def _largest(entries: Floats) -> Floats:
    return np.full_like(entries, np.abs(entries).max())


def _guarded(function: Function, point: Floats) -> Function:
    """A long step may leave the function's domain."""
    unknown = np.full_like(function(point), np.nan)

    def value(at: Floats) -> Floats:
        try:
            return function(at)
        except (ValueError, ArithmeticError):
            return unknown.copy()

    return value


def _extrapolated(central: Callable[[float], Floats], point: Floats, size: Function) -> Floats:
    """Richardson's extrapolation over shrinking steps, until round-off takes over.

    An entry that never settles is noise about zero.
    """
    step = 2.0 ** np.floor(np.log2(max(np.abs(point).max(), 1) / 32))
    with np.errstate(all="ignore"):
        coarse = central(step)
        previous, best = np.full_like(coarse, np.nan), np.zeros_like(coarse)
        least, done = np.full_like(coarse, _SETTLED), np.zeros(coarse.shape, dtype=bool)
        for _ in range(22):
            step /= 4
            fine = central(step)
            estimate = fine + (fine - coarse) / 15
            change = size(estimate - previous)
            change = np.where(change == 0, 0, change / size(estimate))
            better = ~done & (change < least)
            best[better], least[better] = estimate[better], change[better]
            done |= (least < _EXACT) | (~better & (least < _SETTLED))
            if done.all():
                break
            coarse, previous = fine, estimate
    return best
