"""Keeps a growing tree beside a conditioner's last problem, for as long as that is regular."""

from dataclasses import dataclass

from constrained_cov_ros.arrays import EPSILON
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.accuracy import LEAST_ERROR, ROOM_IN_LARGE_FACTOR
from constrained_cov_ros.sparse.growing.changes import Addend, Change, Grown
from constrained_cov_ros.sparse.information import ASYMMETRY_TOLERANCE
from constrained_cov_ros.sparse.matrices import kernel_errors
from constrained_cov_ros.sparse.problem import Problem
from constrained_cov_ros.sparse.sums import Entries

_LARGEST_ERROR = 1e-5  # beyond it, a problem needs the whole engine's diagnosis
# A tree costs a factorization to plant. After one that served fewer updates than this, the wait
# for the next doubles.
_WORTH_PLANTING, _LONGEST_WAIT = 3, 64
_MOST_FILL_GROWTH, _SMALL_FACTOR = 2, 10_000  # then it is ordered afresh


@dataclass(frozen=True)
class Factored:
    snapshot: _kernel.Snapshot
    addend: Addend
    sides: tuple[bool, bool]  # whether the change had entries below its diagonal, and above
    epsilon: float  # how well those are known
    relative_error: float


class Tracker:
    def __init__(self) -> None:
        self._tree: _kernel.GrowingTree | None = None
        self._served = self._wait = self._waited = 0
        self._most_fill = self._epsilon = 0.0
        self._is_ahead = self._has_too_much_fill = False

    def drop(self) -> None:
        """The last problem is about to be another than the tree's."""
        if self._tree:
            is_wasted = self._served < _WORTH_PLANTING
            self._wait = min(2 * self._wait + 1, _LONGEST_WAIT) if is_wasted else 0
            self._waited = 0
        self._tree, self._is_ahead = None, False

    def advance(self, last: Grown, change: Change) -> Factored | None:
        """None if the whole engine must answer, or refuse. Otherwise `confirm` must follow."""
        if self._is_ahead:
            self.drop()
        if self._tree is None and (self._waited < self._wait or last.is_curved):
            self._waited += 1
            return None
        self._is_ahead = True
        try:
            with kernel_errors():
                return self._advanced(last, change)
        except ConstrainedCovError:
            return None

    def confirm(self) -> None:
        """The change has become part of the last problem."""
        self._is_ahead = False
        self._served += 1
        if self._has_too_much_fill:
            self.drop()

    def _advanced(self, last: Grown, change: Change) -> Factored | None:
        is_new = self._tree is None
        tree = self._tree or self._planted(last.posed.problem)
        stored, rows = change.information.stored, change.jacobian
        added = tree.add(stored.view, rows.view, change.sizes, ASYMMETRY_TOLERANCE)
        limits = last.base.problem.limits
        if not added or not (snapshot := tree.factor(limits.max_fill, limits.max_work)):
            return None
        entries, sides, asymmetry = added
        epsilon = max(stored.epsilon, asymmetry)
        self._epsilon = max(self._epsilon, epsilon, rows.epsilon)
        error = self._epsilon * snapshot.trace
        if not error <= _LARGEST_ERROR:
            return None
        if snapshot.links:
            error = max(error, ROOM_IN_LARGE_FACTOR, EPSILON / snapshot.weakest_multiplier**2)
        if is_new:
            self._most_fill = _MOST_FILL_GROWTH * snapshot.factor_size + _SMALL_FACTOR
        self._has_too_much_fill = snapshot.factor_size > self._most_fill
        addend = Addend(Entries(entries["row"], entries["column"], entries["value"]), rows)
        return Factored(snapshot, addend, sides, epsilon, max(error, LEAST_ERROR))

    def _planted(self, problem: Problem) -> _kernel.GrowingTree:
        tree = self._tree = _kernel.GrowingTree()
        self._served, information = 0, problem.information
        if not information.is_plain:
            information = information.grown(information.size, [], EPSILON, problem.limits)
        assert information.matrix
        stored = information.matrix.stored
        added = tree.add(
            stored.view,
            problem.jacobian.view,
            problem.sizes,
            ASYMMETRY_TOLERANCE,
            information.round_off,
        )
        self._epsilon = max(stored.epsilon, problem.jacobian.epsilon, added[2] if added else 0)
        return tree
