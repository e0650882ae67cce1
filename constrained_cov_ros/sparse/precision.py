"""Chooses the precision: plain doubles where their digits suffice, else double-double numbers."""

from dataclasses import replace
from functools import cache

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.errors import IndefiniteError, LimitError, UnobservableError
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.covariances import Reading, covariance_of, marginals
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.second_opinion import WIDE_SPREAD, SecondOpinion, constrained_sizes
from constrained_cov_ros.sparse.system import LEAST_MOTION, System

FULL_ACCURACY = 1e-10
_LONG_CHAIN, _FEW_SPARE_ROWS = 3000, 1.2  # states, and rows for each
_WORTHWHILE_GAIN = 10  # extended precision must promise at least one more digit
_MOST_BORDER_ERROR = 1e-6  # beyond it, anchors have failed to keep the border's error small
_EXACT_CANCELLATION = 1e-13  # of a row of J along a null direction, against its terms
_CHECKED_STATES = 48
_MOST_RESCALINGS = 4  # each finds variances 30 decades smaller


def factored(problem: Problem, analysis: _kernel.Analysis) -> System:
    system = None if _is_long_chain(problem) else _plain(problem, analysis)
    if system and _suffices(system):
        return system
    del system  # or two would be in memory
    try:
        system = System(problem, analysis, extended=True)
    except LimitError as limit:
        # Plain doubles cannot tell a root's weak directions from null ones.
        if not (system := _plain(problem, analysis)) or (problem.information.root and system.null):
            raise
        return barred(system, limit)
    doubtful = system.accuracy.of_inversion > _allowed_error(system)
    try:
        return rescaled(system) if doubtful or _may_hide_something(system) else system
    except LimitError as limit:
        return barred(system, limit)


def barred(system: System, limit: LimitError) -> System:
    """The system as it is, with a warning that a limit keeps more digits from it."""
    system.accuracy = replace(system.accuracy, barred=str(limit))
    return system


def _is_long_chain(problem: Problem) -> bool:
    """Plain doubles seldom give full accuracy there, and trying them adds a quarter to the time."""
    root = problem.information.root
    if not root or problem.tolerance > FULL_ACCURACY or problem.information.size < _LONG_CHAIN:
        return False
    return root.csr.shape[0] < _FEW_SPARE_ROWS * problem.information.size


def _plain(problem: Problem, analysis: _kernel.Analysis) -> System | None:
    """None if only more digits may give an answer."""
    information = problem.information
    try:
        return System(problem, analysis)
    except (IndefiniteError, UnobservableError):
        if not information.root and (information.is_curved or not problem.jacobian.csr.nnz):
            raise
        return None


def _allowed_error(system: System) -> float:
    return max(system.problem.tolerance, _WORTHWHILE_GAIN * system.accuracy.of_input)


def _suffices(system: System) -> bool:
    accuracy, problem = system.accuracy, system.problem
    if len(accuracy.loose_rows) or _may_hide_something(system):
        return False
    if problem.information.root and not all(
        _is_exactly_null(system, null.state) for null in system.null
    ):
        return False
    allowed = _allowed_error(system)
    border_allowed = allowed if problem.information.root else max(allowed, _MOST_BORDER_ERROR)
    made = max(accuracy.of_arithmetic, accuracy.of_inversion)
    return made <= allowed and accuracy.of_border <= border_allowed


def _is_exactly_null(system: System, state: Floats) -> bool:
    """Whether every row cancels along it, as where a landmark has too few sightings."""
    assert system.problem.information.root
    root, reach = system.problem.information.root.csr, np.abs(state / system.reduction.scale)
    state = np.where(reach > LEAST_MOTION**2 * 100 * reach.max(), state, 0)
    return bool(np.all(np.abs(root @ state) <= _EXACT_CANCELLATION * (abs(root) @ np.abs(state))))


def _may_hide_something(system: System) -> bool:
    if system.reduction.imbalance > WIDE_SPREAD:
        return True
    return system.redundant_rows > 0 and SecondOpinion(system).is_needed


def rescaled(system: System) -> System:
    """An extended system whose accuracy counts every variance, in the best sizes that are found.

    Where several states outweigh the rest of their rows, only solving shows how certain they are.
    Their measured sigmas then become their sizes.
    """
    opinion, best, read_once = SecondOpinion(system), system, cache(_all_marginals)
    for _ in range(_MOST_RESCALINGS):
        work = system.work + 2 * system.factoring_work
        system.problem.limits.require(
            "max_work", work, "the predicted work of checking every variance"
        )
        reading = _all_marginals(system)
        fixed = opinion.fixed(reading, read_once)
        accuracy, hidden = system.accuracy, opinion.hidden_rows(system)
        arithmetic = max(accuracy.of_arithmetic, reading.cancellation(fixed))
        system.accuracy = replace(
            accuracy,
            of_arithmetic=arithmetic,
            of_inversion=_inversion_error(system, reading, fixed),
            hidden_rows=hidden,
        )
        if system is not best and _doubt(system) > _doubt(best) and _doubt(best) < (0, 1):
            break
        best = system
        ceilings = _measured_sizes(system, reading, fixed)
        if ceilings is None or _doubt(best) <= (0, best.problem.tolerance):
            break
        try:
            system = System(
                best.problem, best.analysis, extended=True, ceilings=ceilings, work=work
            )
        except (IndefiniteError, UnobservableError):
            break
    return best


def _inversion_error(system: System, reading: Reading, fixed: Bools) -> float:
    """The bound if it is small, else what solves show, in which errors do not compound."""
    variances, bound = reading.variances(), system.accuracy.of_inversion
    states = np.flatnonzero(~fixed & (variances > 0))
    if bound <= system.accuracy.of_input or len(states) == 0:
        return bound
    states = np.random.default_rng(0).permutation(states)[:_CHECKED_STATES]
    solved = covariance_of(system, system.problem.selector(states)).variances()
    return min(bound, _WORTHWHILE_GAIN * float(np.abs(solved / variances[states] - 1).max()))


def _doubt(system: System) -> tuple[int, float]:
    return system.nullity, system.accuracy.total


def _all_marginals(system: System) -> Reading:
    return marginals(system, np.arange(len(system.problem.sizes)))


def _measured_sizes(system: System, reading: Reading, fixed: Bools) -> Floats | None:
    """None if no state is much more certain than its size."""
    variances, scale = reading.variances(), system.reduction.scale
    sigmas = np.sqrt(np.maximum(variances, 0 if reading.noise is None else reading.noise))
    sigmas[fixed | (sigmas == 0)] = constrained_sizes(system).min(initial=np.inf)
    oversized = sigmas * WIDE_SPREAD < scale
    if not oversized.any():
        return None
    return np.where(oversized, sigmas, np.inf if system.ceilings is None else system.ceilings)
