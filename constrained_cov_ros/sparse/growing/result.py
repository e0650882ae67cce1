"""What an update returns."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import spsolve

from constrained_cov_ros.arrays import Floats, Ints, finite_vector, offsets_of
from constrained_cov_ros.sparse.blocks import Blocks
from constrained_cov_ros.sparse.growing.changes import Grown
from constrained_cov_ros.sparse.growing.marginals import AllMarginals, marginals
from constrained_cov_ros.sparse.growing.tracker import Factored
from constrained_cov_ros.sparse.mahalanobis import Analyses, fresh_analyses
from constrained_cov_ros.sparse.precision import factored
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.result import SparseResult
from constrained_cov_ros.sparse.system import System


class GrownResult(SparseResult):
    """Blocks and solves come from the growing tree. Anything else factors the problem whole.

    What takes a pass over all variables is made only when it is asked for.
    """

    def __init__(
        self,
        grown: Grown,
        tree: Factored,
        earlier: AllMarginals | None,
        analyses: Analyses,
        warn: bool,
    ) -> None:
        self._start(grown.base.problem.limits, analyses, warn)
        self._grown, self._snapshot, self._earlier = grown, tree.snapshot, earlier
        self.all_marginals: AllMarginals | None = None  # for the next result to start from
        self.block_sizes = grown.sizes.astype(np.int64)
        self.dof = grown.size - grown.constraints
        self.relative_error = tree.relative_error

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has no tree. It is a result of the whole problem, with the answers so far."""
        names = "mean", "step", "_all_blocks", "_warn"
        known = {name: getattr(self, name) for name in names}
        return _factored_whole, (self._problem, self.relative_error), known

    @cached_property
    def offsets(self) -> Ints:  # type: ignore[override]
        return offsets_of(self.block_sizes)

    @cached_property
    def step(self) -> Floats:  # type: ignore[override]
        base, shift = self._grown.base, np.zeros(self._grown.size)
        if base.slope is None and not base.problem.residual.any():
            return shift
        problem, slope = self._problem, self._grown.posed.slope
        force, target = np.zeros(len(shift)) if slope is None else -slope, -problem.residual
        states, rows = self._snapshot.pins
        if target[rows].any():
            shift[states] = spsolve(problem.jacobian.csr[rows][:, states], target[rows])
            force -= problem.information @ shift
            target -= problem.jacobian.csr @ shift
        return shift + self._snapshot.solve(force, target)

    @cached_property
    def mean(self) -> Floats:  # type: ignore[override]
        mean, centre = self.step.copy(), self._grown.base.centre
        mean[: len(centre)] += centre
        return mean

    @property
    def factor_size(self) -> int:
        return self._snapshot.factor_size

    def times_covariance(self, vector: ArrayLike) -> Floats:
        force = finite_vector("vector", vector, self._grown.size)
        return self._snapshot.solve(force, np.zeros(self._grown.constraints))

    @cached_property
    def _problem(self) -> Problem:  # type: ignore[override]
        return self._grown.posed.problem

    @cached_property
    def _system(self) -> System:  # type: ignore[override]
        return factored(self._problem, self._analyses["covariance"])

    def _invert(self, variables: Ints) -> Blocks:
        snapshot, sizes, every = self._snapshot, self._grown.sizes, None
        if len(variables) == len(sizes):
            earlier, self._earlier = self._earlier, None
            every = earlier and earlier.moved(snapshot, sizes, self._limits.threads)
            every = every or AllMarginals.inverted(snapshot, sizes)
        reading = every.reading if every else marginals(snapshot, sizes, variables)
        if not (np.isfinite(reading.blocks.flat).all() and reading.is_within(self.relative_error)):
            return super()._invert(variables)
        self.all_marginals = every or self.all_marginals
        return reading.blocks


def _factored_whole(problem: Problem, relative_error: float) -> SparseResult:
    analyses, nothing = fresh_analyses(), np.zeros(problem.information.size)
    system = factored(problem, analyses["covariance"])
    result = SparseResult(system, nothing, nothing, analyses, warn=False)
    result.relative_error = max(result.relative_error, relative_error)
    return result
