"""Says in words what is wrong with a problem, where round-off makes the causes look alike."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import IndefiniteError, UnobservableError, listing
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.system import System

_DOUBTFUL_ERROR = 1e-4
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
        raise UnobservableError(variables) from None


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
    return found
