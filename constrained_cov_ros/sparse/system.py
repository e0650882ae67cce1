"""A problem factored in one precision: its rank, its undetermined variables, and solves with it."""

from functools import lru_cache
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, dot
from constrained_cov_ros.errors import (
    ConstrainedCovError,
    IllConditionedError,
    IndefiniteError,
    UnobservableError,
    listing,
)
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.accuracy import Accuracy, root_rounding, weakest_curvature
from constrained_cov_ros.sparse.boosts import BoostRemoval, Response
from constrained_cov_ros.sparse.matrices import kernel_errors
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.thresholds import Thresholds

_WEAK_MULTIPLIER = 1e-2
_MOST_ANCHORS, _MOST_BORDER_ANCHORS, _MOST_SPARE_BOOSTS = 24, 6, 256
# Null vectors are right to about the root of epsilon, so a smaller share of one is no motion.
LEAST_MOTION = 1e-8
# A direction is null if rounding the whitened Jacobian changes its cost by this share. Rotations
# that have drifted from orthonormal by a thousand roundings then still leave a gauge free.
_NULL_ROUNDING = 1e-3
_WEAK_CURVATURE = 1e10  # squared epsilons; rounding cannot change a stiffer direction that much


@lru_cache(maxsize=4)
def probe(length: int, seed: int = 0) -> Floats:
    """A fixed vector in general position, with no entry near zero."""
    draws = np.random.default_rng(seed).uniform(-1, 1, length)
    return draws + np.copysign(0.5, draws)


def lost_in_round_off(problem: Problem, variables: Ints) -> UnobservableError:
    """The refusal where weak directions are too many to be told from null ones."""
    return (UnobservableError if problem.information.root else IllConditionedError)(variables)


class System:
    """Factored on construction.

    Args:
        extended: Work in double-double numbers.
        ceilings: Measured sigmas, which bound the states' natural sizes.
        work: The multiplications that earlier factorings of the problem have taken.
    """

    def __init__(
        self,
        problem: Problem,
        analysis: _kernel.Analysis,
        extended: bool = False,
        ceilings: Floats | None = None,
        work: float = 0,
    ) -> None:
        self.problem, self.analysis, self.work = problem, analysis, work
        self.extended, self.ceilings = extended, ceilings
        self.thresholds = Thresholds.of(problem, extended)
        # With curvature, the matrix is definite only where the links are stiff enough.
        for stiffness in (1.0, 30.0, 1000.0) if problem.information.is_curved else (1.0,):
            try:
                with kernel_errors(), np.errstate(all="ignore"):
                    self._build(stiffness)
                return
            except IndefiniteError as error:
                refusal = error
        raise refusal

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is factored again, which gives the same numbers."""
        recipe = self.problem, self.analysis, self.extended, self.ceilings
        return System, recipe, {"accuracy": self.accuracy, "work": self.work}

    @property
    def factoring_work(self) -> float:
        """The predicted multiplications of one factoring. An inversion takes up to double."""
        return self.plan.work * (_kernel.SLOW_COST if self.extended else 1)

    def _spend(self, multiplications: float) -> None:
        """Count work that is about to be done, or refuse it."""
        self.work += multiplications
        what = "the predicted work of factoring" + " in extended precision" * self.extended
        self.problem.limits.require("max_work", self.work, what)

    def _build(self, stiffness: float) -> None:
        problem, max_fill = self.problem, self.problem.limits.max_fill
        # This comes first, as even finding the pattern of a dense root' root takes long.
        assembly = _kernel.SLOW_COST * problem.information.root_products
        self._spend(assembly)
        self.reduction = _kernel.Reduction(
            problem.view,
            problem.jacobian.view,
            problem.residual,
            self.ceilings,
            self.extended,
            self.thresholds.row,
            stiffness,
            max_fill,
            problem.limits.max_work,
        )
        cliques = problem.row_groups(*problem.cliques) if problem.cliques else None
        # A long chain with a root needs extended precision, which is worth a second thread.
        both_ends = problem.information.root is not None
        self.plan = _kernel.Plan(self.reduction, self.analysis, cliques, both_ends, max_fill)
        if self.extended:
            what = "the work of factoring in extended precision"
            problem.limits.require("max_extended_work", self.plan.work, what)
        force = probe(int(self.reduction.free_offset[-1]))
        response = self._factor_with_anchors(force, assembly)
        self.unbordered_curvature = weakest_curvature(force, response.free)
        self._find_null_space()
        if self.plan.border_size:
            response = self._respond(free_force=force)
        self.accuracy = Accuracy.of(self, force, response)

    def _factor_with_anchors(self, force: Floats, assembly: float) -> Response:
        """Factors, and returns the response to `force` without the border.

        A null direction that reaches far hides behind a pivot of amplified round-off. It still
        dominates the response, so it is anchored there and the matrix is factored again.
        """
        thresholds, limits = self.thresholds, self.problem.limits
        border = thresholds.border_curvature if self.plan.border_size else 0
        # With a root, extended precision can tell what plain doubles could only search for.
        searching = self.extended or not self.problem.information.root
        anchors: list[int] = []
        while True:
            self._spend(self.factoring_work + assembly * bool(anchors))
            self.factor = _kernel.Factor(
                self.plan,
                anchors,
                max(thresholds.null_pivot, border),
                thresholds.redundant_pivot,
                limits.max_fill,
                limits.threads,
            )
            response = Response(*self.factor.solve(free_force=force, with_border=False))
            state, free, _ = response
            squares = free**2
            if not np.isfinite(squares.sum() + self.factor.boost.sum()):
                raise self._indefinite(np.nan_to_num(self.factor.boost, nan=1, posinf=1) != 0)
            if len(anchors) >= _MOST_BORDER_ANCHORS or weakest_curvature(force, free) > border:
                if not self._is_null(force, state, free):
                    return response
                if len(anchors) == _MOST_ANCHORS or not searching:
                    raise lost_in_round_off(
                        self.problem, self._support([free, self._boost_response().free])
                    )
            anchors.append(int(np.argmax(squares)))
            del self.factor  # or two would be in memory

    def _is_null(self, force: Floats, state: Floats, free: Floats) -> bool:
        curvature, root = weakest_curvature(force, free), self.problem.information.root
        if curvature == 1:
            return False
        # Round-off averages out over the many entries of a direction that reaches far.
        shares = free**2 / dot(free, free)
        if curvature <= self.thresholds.resolution * max(2, 50 * np.sqrt(dot(shares, shares))):
            return True
        return bool(
            root
            and self.extended
            and curvature < _WEAK_CURVATURE * root.epsilon**2
            and root_rounding(root, state) > _NULL_ROUNDING * dot(force, free)
        )

    def _boost_response(self, seed: int = 0) -> Response:
        """A generic null vector, if every boost covers a true null direction."""
        boost = self.factor.boost
        return Response(*self.factor.solve(free_force=boost * probe(len(boost), seed)))

    def _find_null_space(self) -> None:
        boosted = self.factor.boost != 0
        nullity, rows = int(boosted.sum()), self.plan.border_size
        self.null: list[Response] = []  # they span the null space, or are generic in it
        self.boost_removal = None
        if rows and 0 < nullity <= rows + _MOST_SPARE_BOOSTS:
            numbers = 4 * nullity * self.problem.information.size
            self.problem.limits.require("max_fill", numbers, "the size of the dense constraints")
            # Each boost takes a solve, and a row of an eigenproblem and of its products.
            each = 2 * self.plan.factor_size + nullity**2
            self._spend(nullity * (_kernel.SLOW_COST * each + numbers / 2))
            self.boost_removal = BoostRemoval(self.factor, self.thresholds.resolution)
            if self.boost_removal.negative:
                raise self._indefinite(boosted)
            self.null = self.boost_removal.null
            nullity = len(self.null)
        elif nullity:
            self.null = [self._boost_response(seed) for seed in range(min(nullity, 2))]
            free = self.null[0].free
            if rows:
                raise UnobservableError(self._support([free]))
            # Along a null direction only the boost resists, so the response equals the probe.
            misfit = np.abs(free - probe(len(boosted))) * boosted
            negative = ~(misfit <= min(1e-6 + 1e-12 * dot(free, free), 0.1))
            if negative.any():
                raise self._indefinite(negative)
        self.unobservable = self._support([direction.free for direction in self.null])
        self.nullity = nullity
        self.dof = len(boosted) - self.factor.independent_links - nullity

    def _support(self, directions: list[Floats]) -> Ints:
        """The variables that move along any of these directions in free coordinates."""
        moving = np.zeros(self.reduction.free_offset[-1], dtype=bool)
        for direction in directions:
            moving |= np.abs(direction) > LEAST_MOTION * np.abs(direction).max()
        owners = np.searchsorted(self.reduction.free_offset, np.flatnonzero(moving), side="right")
        return np.unique(owners - 1)

    def _indefinite(self, coordinates: np.ndarray) -> ConstrainedCovError:
        where = listing("variable", self._support([coordinates.astype(float)]))
        curved = " plus curvature" if self.problem.information.is_curved else ""
        return IndefiniteError(
            f"information{curved} is indefinite along directions that the constraints leave free, "
            f"near {where}"
        )

    @property
    def redundant_rows(self) -> int:
        rank = self.problem.information.size - self.dof - self.nullity
        return len(self.problem.residual) - len(self.reduction.empty_rows) - rank

    def _respond(self, **loads: Any) -> Response:
        response = Response(*self.factor.solve(**loads))
        return self.boost_removal.correct(response) if self.boost_removal else response

    def solve(self, force: Floats, target: Floats | None = None) -> Floats:
        """covariance @ force, if the links' `target`, by constraint row, is zero."""
        links = None if target is None else target[self.reduction.link_rows]
        with kernel_errors():
            return self._respond(state_force=force, link_target=links).state

    def step(self, gradient: Floats | None = None) -> Floats:
        """Minimises d' information d / 2 + gradient' d subject to jacobian d + residual = 0."""
        problem, shift = self.problem, self.reduction.shift
        if gradient is None and not problem.residual.any():
            return np.zeros(len(shift))
        force = np.zeros(len(shift)) if gradient is None else -gradient
        target = -problem.residual
        if shift.any():
            force -= problem.information @ shift
            target -= problem.jacobian.csr @ shift
        step = shift + self.solve(force, target)
        # Links square their own condition number; meeting them once more wins those digits back.
        weak = self.plan.border_size or self.factor.weakest_multiplier < _WEAK_MULTIPLIER
        if weak and not self.extended:
            step += self.solve(0 * force, -problem.residual - problem.jacobian.csr @ step)
        return step
