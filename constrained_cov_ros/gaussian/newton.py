"""Projection onto f(x) = 0 by full steps, for points that are near it.

Each function gives up where its steps do not shrink fast. The search in `search.py` then answers.
"""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg.lapack import dgesv

from constrained_cov_ros.arrays import EPSILON, Bools, Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.gaussian.functions import CheckedFunction
from constrained_cov_ros.gaussian.linalg import RANK_TOLERANCE, lengths, nonzero, solve_rows

_SLACK = 1e-13  # on rows of length one, so that redundant ones leave the equations regular
_SLOWEST_RATE = 0.4  # of a step to the last; at a double root it is 0.5
_NEARLY_THERE = 0.2  # a step of this share of the distance hardly changes the Hessian
_LEAST_CONVEXITY = 0.25  # of the squared distance along the manifold, which is 1 on a plane
_CONVERGED = 1e-11  # of the distance, for a step that is still taken
_ROUGH_ERROR, _MOST_ROUGH_STEPS = 0.03, 8


def closest_point(f: CheckedFunction, target: Floats) -> Floats | None:
    """Solve x - target + J' multipliers = 0 and f(x) = 0 by Newton's method, with one Hessian.

    That Hessian also shows that the point is a strict minimum of the distance.
    """
    value = f(target)
    size, rows = len(target), len(value)
    jacobian = f.jacobian(target, rows)
    scale = 1 / nonzero(lengths(jacobian))
    matrix, right = np.eye(size + rows), np.zeros(size + rows)
    matrix[size:, size:] *= -_SLACK
    point, multipliers, last, is_minimum = target, np.zeros(rows), math.inf, False
    round_off = 16 * EPSILON * _length(target)
    with suppress(ConstrainedCovError, ArithmeticError), np.errstate(all="ignore"):
        while True:
            normals = matrix[size:, :size] = jacobian * scale[:, None]
            matrix[:size, size:] = normals.T
            right[:size], right[size:] = target - point - multipliers @ normals, -scale * value
            _, _, solution, is_singular = dgesv(matrix, right)
            step, multipliers = solution[:size], multipliers + solution[size:]
            moved = point + step
            move, distance = _length(step), _length(moved - target)
            enough = _CONVERGED * distance + round_off
            if is_singular or not (move < _SLOWEST_RATE * last or move <= enough):
                return None
            if not is_minimum and distance > round_off and move <= _NEARLY_THERE * distance:
                (bend,) = f.rough_hessians(point, jacobian, (scale * multipliers)[None], distance)
                if not (is_minimum := _is_convex(bend, normals)):
                    return None
                matrix[:size, :size] += bend
            # With the Hessian, the next step would be smaller by at least this one's rate.
            if move <= enough or (is_minimum and move * move <= last * round_off / 16):
                is_met = _SLACK * _length(solution[size:]) <= enough
                return moved if is_met else None
            point, last = moved, move
            (value,), (jacobian,) = f.values(point[None], rows), f.jacobians(point[None], rows)
    return None


def _is_convex(bend: Floats, normals: Floats) -> bool:
    if _length(bend.ravel()) < 1 - _LEAST_CONVEXITY:
        return True
    if not np.isfinite(bend).all():
        return False
    basis = solve_rows(normals, lengths(normals), RANK_TOLERANCE)[1]
    return bool(np.all(1 + np.linalg.eigvalsh(basis.T @ bend @ basis) > _LEAST_CONVEXITY))


def _length(vector: Floats) -> float:
    return math.sqrt(vector.dot(vector))


def rough_closest_points(
    f: CheckedFunction, targets: Floats, centre: Floats, whitener: Floats
) -> tuple[Floats, Bools]:
    """Project points of the tangent plane at `centre` together, by Gauss-Newton steps.

    Returns:
        The points, and which of them are right to a few hundredths of their distance, both as it
        is and whitened.
    """
    rows, points, is_done = len(f(centre)), targets.copy(), np.zeros(len(targets), dtype=bool)
    going, here, aims = np.arange(len(targets)), targets, targets
    last, earlier = _lengths(targets - centre), f.jacobians(centre[None], rows)
    round_off = 16 * EPSILON * _length(centre)
    failures = ConstrainedCovError, ArithmeticError, np.linalg.LinAlgError
    with suppress(*failures), np.errstate(all="ignore"):
        for _ in range(_MOST_ROUGH_STEPS):
            values, jacobians = f.values(here, rows), f.jacobians(here, rows)
            misses = values[:, :, None] + jacobians @ (aims - here)[:, :, None]
            products = jacobians @ jacobians.swapaxes(1, 2) * (1 + _SLACK * np.eye(rows))
            multipliers = np.linalg.solve(products, misses).swapaxes(1, 2)
            offsets = (multipliers @ jacobians)[:, 0]
            points[going] = moved = aims - offsets
            moves = _lengths(moved - here)
            rates = moves / last
            # The Jacobian will change over this step as it did over the last, in proportion.
            errors = (multipliers @ (jacobians - earlier))[:, 0] * rates[:, None]
            is_done[going] = done = (moves <= round_off) | (
                (rates < _SLOWEST_RATE)
                & (_lengths(errors) <= _ROUGH_ERROR * _lengths(offsets))
                & (_lengths(errors @ whitener.T) <= _ROUGH_ERROR * _lengths(offsets @ whitener.T))
            )
            if not (goes_on := ~done & (rates < 1)).any():
                break
            going, here, aims = going[goes_on], moved[goes_on], aims[goes_on]
            last, earlier = moves[goes_on], jacobians[goes_on]
    return points, is_done


def _lengths(rows: Floats) -> Floats:
    """This is several times faster than `lengths`, and an overflow only calls in the search."""
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))
