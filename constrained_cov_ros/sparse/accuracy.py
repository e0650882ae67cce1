"""How far a factored system can be believed, from its pivots and its response to one probe."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import EPSILON, Floats, Ints, dot
from constrained_cov_ros.sparse.boosts import Response
from constrained_cov_ros.sparse.matrices import Checked

if TYPE_CHECKING:
    from constrained_cov_ros.sparse.system import System

LEAST_ERROR = 10 * EPSILON  # scaling in and out, and a few sums
# Links subtract from variances. The claimed error leaves room for one to shrink 100,000-fold in
# plain doubles, and for more in a large factor, which would be dear to repeat with more digits.
_ROOM_FOR_LINKS, ROOM_IN_LARGE_FACTOR, _LARGE_FACTOR = 5e-11, 1e-9, 20_000
_LOOSE_ROW = 100  # times the tolerance of rows
_POWER_STEPS = 4


@dataclass(frozen=True)
class Accuracy:
    """Relative errors of the covariance, each entry against its own two sigmas."""

    of_input: float  # from the rounding of what the user gave; no arithmetic removes it
    of_arithmetic: float
    of_inversion: float  # a bound on how errors from weak links compound in selected inversion
    of_border: float  # from subtracting the border's share; anchors keep it small where they can
    of_removals: float  # from the round-off that factors left behind when they were taken out
    multiplier: float  # the largest in the response
    loose_rows: Ints  # constraints that the covariance does not meet
    hidden_rows: int = 0  # independent constraints that were taken for redundant
    barred: str = ""  # the limit that kept it from being checked with more digits

    @property
    def total(self) -> float:
        errors = self.of_input, self.of_arithmetic, self.of_inversion, self.of_border
        return 1.0 if self.hidden_rows else max(*errors, self.of_removals)

    @classmethod
    def of(cls, system: "System", force: Floats, response: Response) -> "Accuracy":
        """Checks the response to `force` against the user's own matrices."""
        problem, reduction, factor = system.problem, system.reduction, system.factor
        information, epsilon = problem.information, system.thresholds.epsilon
        links, border = factor.weakest_multiplier, factor.weakest_border_multiplier
        pivot = reduction.weakest_pivot
        state, free, multiplier = response
        # Without pivoting, rows can be nearer to dependent than any one pivot shows.
        leaning = max(multiplier, min(links, border) ** -0.5)
        given = [LEAST_ERROR, problem.jacobian.epsilon * max(1 / pivot, leaning)]
        made = [
            epsilon / max(pivot * reduction.weakest_state, epsilon),
            epsilon * leaning * leaning,
        ]
        if factor.independent_links and not system.extended:
            made.append(_ROOM_FOR_LINKS)
            if system.plan.factor_size > _LARGE_FACTOR:
                made.append(min(ROOM_IN_LARGE_FACTOR, problem.tolerance))
        if system.boost_removal:
            (made if information.root else given).append(system.boost_removal.error)
        if system.dof:
            curvature, work = weakest_curvature(force, free), dot(force, free)
            made.append(epsilon / curvature)
            if information.root:
                given.append(root_rounding(information.root, state) / max(work, len(free)))
            elif information.matrix:
                given.append(information.matrix.epsilon / curvature)
            if not system.nullity and not system.extended:
                made.append(abs(float(np.divide(information.energy(state), work)) - 1))
        reach = max(1.0, float(np.abs(state / reduction.scale).max()))
        allowed = _LOOSE_ROW * system.thresholds.row * reach * reduction.row_size
        return cls(
            _largest(given),
            _largest(made),
            epsilon / links**2,
            epsilon / system.unbordered_curvature if system.plan.border_size else 0.0,
            _removal_error(system),
            multiplier,
            np.flatnonzero(np.abs(problem.jacobian.csr @ state) > allowed),
        )


def _removal_error(system: "System") -> float:
    """Epsilon times the largest eigenvalue of S covariance S, where S^2 is what has cancelled.

    Power iteration finds it, for in the probe's response a few such states are lost in the rest.
    """
    information = system.problem.information
    if not (information.matrix and information.round_off and information.round_off.cancelled.any()):
        return 0.0
    # A variable that has lost its last factor has an infinite variance, and so no error.
    is_lost = np.isin(np.arange(len(system.problem.sizes)), system.unobservable)
    is_bare = np.repeat(is_lost, system.problem.sizes) & (system.problem.view.magnitudes == 0)
    sizes = np.sqrt(information.round_off.cancelled) * ~is_bare
    direction, growth = np.random.default_rng(0).normal(size=len(sizes)) * (sizes > 0), 0.0
    for _ in range(_POWER_STEPS):
        if not direction.any():
            break
        direction = sizes * system.solve(sizes * direction / math.sqrt(dot(direction, direction)))
        growth = math.sqrt(dot(direction, direction))
    return _largest([information.matrix.epsilon * growth])


def weakest_curvature(force: Floats, response: Floats) -> float:
    """One step of inverse iteration: about the smallest eigenvalue, when that is small."""
    length = dot(response, response)
    return min(1.0, abs(dot(force, response)) / length) if length > 1 else 1.0


def root_rounding(root: Checked, state: Floats) -> float:
    """How much rounding each entry of J can change |J state|^2.

    It goes row by row, for a loose prior is a row in which nothing cancels, however small it is.
    """
    matrix = root.csr
    sizes = sp.csr_matrix((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    noise = root.epsilon * (sizes @ np.abs(state))
    return dot(noise, noise + np.abs(matrix @ state))


def _largest(errors: list[float]) -> float:
    return math.inf if any(map(math.isnan, errors)) else float(max(errors))
