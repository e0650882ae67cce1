"""Says in words what is wrong with a problem, where round-off makes the causes look alike."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import EPSILON, Floats, dot
from constrained_cov_ros.errors import (
    WAY_OUT,
    IllConditionedError,
    IndefiniteError,
    UnobservableError,
    ill_conditioned,
    listing,
)
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.system import System, lost_in_round_off

STIFF_REMOVAL = (
    "taking a stiff factor out cancels the digits of the factors beside it, so give the problem "
    "without it to condition"
)
_DOUBTFUL_ERROR = 1e-4
# A missing prior leaves a gap between the null directions and the rest. Without one, the spectrum
# simply runs on into round-off.
_LEAST_GAP = 1e-12
_SIGNIFICANT = 20  # sigmas of round-off, by which a direction's cost is more than none
_CLEAR_SHARE = 1e-3  # far above the error of a null vector
_SHIFT = 1e-9  # of the diagonal. It serves this diagnosis alone, and never reaches a result.


def require_observable_if_semidefinite(problem: Problem) -> None:
    """Many null directions at once amplify round-off into negative pivots; a tiny shift does not
    cure a matrix that is really indefinite."""
    shift = _SHIFT * problem.view.magnitudes
    shifted = replace(
        problem, information=problem.information.plus(sp.diags(shift), problem.limits)
    )
    try:
        system = System(shifted, _kernel.Analysis())
    except IndefiniteError:
        return
    direction: Floats = np.random.default_rng(0).normal(size=len(shift)) * system.reduction.scale
    for _ in range(3):  # each pass keeps only what the shift alone resists
        direction = system.solve(shift * direction)
    moving = np.abs(direction / system.reduction.scale) > 1e-6
    owners = np.repeat(np.arange(len(problem.sizes)), problem.sizes)
    if len(variables := np.union1d(owners[moving], system.unobservable)):
        raise lost_in_round_off(problem, variables) from None


def is_ill_conditioned(system: System) -> bool:
    """Whether an information matrix, not the problem behind it, seems to be what is singular."""
    information = system.problem.information
    if information.root or not system.nullity:
        return False
    if system.unbordered_curvature < _LEAST_GAP and not system.plan.border_size:
        return True
    return any(
        information.energy(state) > _SIGNIFICANT * EPSILON * np.sqrt(dot(free**2, free**2))
        for state, free, _ in system.null
    )


def _is_held(root: sp.csr_matrix, direction: Floats, scale: Floats) -> bool:
    """Whether some row bears clearly on a direction, and hardly cancels along it."""
    terms, reach = abs(root) @ np.abs(direction), np.abs(direction / scale).max()
    bearing = terms > _CLEAR_SHARE * reach * (abs(root) @ scale)
    return bool(np.any(bearing & (np.abs(root @ direction) > _CLEAR_SHARE * terms)))


def refusal_of(system: System) -> UnobservableError:
    if is_ill_conditioned(system):
        return IllConditionedError(system.unobservable)
    error = UnobservableError(system.unobservable)
    if root := system.problem.information.root:
        if not any(_is_held(root.csr, null.state, system.reduction.scale) for null in system.null):
            return error
        return IllConditionedError(
            error.variables,
            f"ill-conditioned: what holds {listing('variable', error.variables)} is so much looser "
            "than what ties them that 32 digits do not span it; tighten the loosest prior",
        )
    return UnobservableError(error.variables, f"{error}. If there is a loose one, {WAY_OUT}")


def warnings_of(system: System, error: float) -> list[str]:
    found, accuracy = [], system.accuracy
    if len(empty := system.reduction.empty_rows):
        found.append(
            f"jacobian {listing('row', empty)}: all zero, so it constrains nothing "
            "(a squared constraint does this at its solution; give it unsquared)"
        )
    if len(accuracy.loose_rows):
        found.append(
            f"jacobian {listing('row', accuracy.loose_rows)}: so nearly dependent on other rows "
            "that the covariance does not meet it exactly"
        )
    if accuracy.barred:
        found.append(
            "the covariance needs more digits, and may be less right than relative_error says, "
            f"but {accuracy.barred}"
        )
    if accuracy.hidden_rows:
        found.append(
            f"jacobian: the sigmas of its states differ so widely that {accuracy.hidden_rows} of "
            "its independent rows look redundant, and the covariance does not meet them"
        )
    elif error > _DOUBTFUL_ERROR:
        digits = max(0, int(-np.log10(min(error, 1))))
        found.append(
            f"ill-conditioned: digits are lost, and as few as {digits} of the covariance's may be "
            f"right (estimated relative error {error:.0e})"
        )
        if accuracy.of_removals == accuracy.total:
            found[-1] += f"; {STIFF_REMOVAL}"
        elif not system.problem.information.root:
            found[-1] += f"; {WAY_OUT}"
    if is_ill_conditioned(system):
        found.append(ill_conditioned(listing("variable", system.unobservable)))
    return found
