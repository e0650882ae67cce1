"""A problem as it was last given whole, and the changes since."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Ints, MatrixLike
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.information import Symmetric
from constrained_cov_ros.sparse.limits import Limits
from constrained_cov_ros.sparse.matrices import Checked, RawCsr, checked, kernel_errors
from constrained_cov_ros.sparse.problem import (
    INFORMATION_TOLERANCE,
    Posed,
    Problem,
    constraints_on,
    variable_sizes,
)
from constrained_cov_ros.sparse.sums import Entries, padded

_MOST_CHANGES = 500  # that wait to be summed
_LARGEST_SHARE = 0.05  # of the entries; if more differ, factoring afresh is as quick


@dataclass(frozen=True)
class Change:
    """Both matrices have the new full width. The information is not yet known to be symmetric."""

    information: Symmetric
    jacobian: Checked  # the new rows
    sizes: Ints  # of the new variables

    @classmethod
    def of(
        cls,
        information: MatrixLike,
        jacobian: MatrixLike | None,
        block_sizes: ArrayLike | None,
        old_size: int,
        limits: Limits,
    ) -> "Change":
        matrix = Symmetric("information", information, limits, semidefinite=False)
        if (size := matrix.size) < old_size:
            raise ConstrainedCovError(
                f"information has {size} states, but the problem already has {old_size}; "
                "give the change at the new full size"
            )
        whole = f"information has {size - old_size} new states"
        sizes = variable_sizes(block_sizes, size - old_size, whole, limits)
        return cls(matrix, constraints_on(jacobian, "information", size, limits), sizes)

    @classmethod
    def between(cls, before: Problem, after: Problem) -> "Change | None":
        """None unless `after` has grown from `before`, and differs in few entries."""
        old, new = before.information.matrix, after.information.matrix
        if not (before.information.is_plain and after.information.is_plain and old and new):
            return None
        rows, known = len(before.residual), len(before.sizes)
        measures = [
            (len(problem.sizes), len(matrix.stored.raw.data), len(problem.residual))
            for problem, matrix in ((before, old), (after, new))
        ]
        growth = np.subtract(measures[1], measures[0])
        if growth.min() < 0 or not growth.any() or (before.sizes != after.sizes[:known]).any():
            return None
        most, limits = int(_LARGEST_SHARE * new.stored.csr.nnz), after.limits
        with kernel_errors():
            information = _kernel.difference(old.stored.view, new.stored.view, most)
            added = information and _kernel.difference(
                before.jacobian.view, after.jacobian.view, most
            )
        if not (information and added and np.isfinite(information[2]).all()) or added[0][rows]:
            return None
        new_rows = RawCsr((len(added[0]) - 1 - rows, new.size), added[0][rows:], *added[1:])
        change = RawCsr((new.size, new.size), *information)
        return cls.of(change, new_rows, after.sizes[known:], old.size, limits)


@dataclass(frozen=True)
class Addend:
    """A change that has been checked, without an index for each of the rows that it lacks."""

    information: Entries
    jacobian: Checked

    @classmethod
    def of(cls, change: Change) -> "Addend":
        lower = sp.tril(change.information.whole(), format="coo")
        return cls(Entries(lower.row, lower.col, lower.data), change.jacobian)


@dataclass(frozen=True)
class Grown:
    """It never changes, so a result may keep it."""

    base: Posed
    addends: tuple[Addend, ...]
    sizes: Ints
    size: int
    constraints: int
    epsilon: float  # how well the entries of the changes in information are known

    @classmethod
    def of(cls, posed: Posed) -> "Grown":
        problem = posed.problem
        return cls(posed, (), problem.sizes, problem.information.size, len(problem.residual), 0.0)

    @property
    def is_curved(self) -> bool:
        return self.base.problem.information.is_curved

    def plus(self, change: Change, addend: Addend, epsilon: float) -> "Grown":
        grown = self if len(self.addends) < _MOST_CHANGES else Grown.of(self.posed)
        constraints = self.constraints + addend.jacobian.raw.shape[0]
        self.base.problem.limits.require("max_states", constraints, "the size of jacobian")
        return Grown(
            grown.base,
            (*grown.addends, addend),
            np.concatenate([self.sizes, change.sizes]),
            change.information.size,
            constraints,
            max(self.epsilon, epsilon),
        )

    @cached_property
    def posed(self) -> Posed:
        """With the changes summed. Whatever is new has a mean, gradient and residual of zero."""
        base, addends, size = self.base, self.addends, self.size
        if not addends:
            return base
        problem, limits = base.problem, base.problem.limits
        parts = [problem.jacobian, *(a.jacobian for a in addends if a.jacobian.raw.shape[0])]
        widened = [replace(p.raw, shape=(p.raw.shape[0], size)).as_scipy() for p in parts]
        jacobian = checked("jacobian", sp.vstack(widened, format="csr"), limits)
        epsilon = max(part.epsilon for part in parts)
        whole = Problem(
            problem.information.grown(size, [a.information for a in addends], self.epsilon, limits),
            replace(jacobian, epsilon=epsilon),
            self.sizes,
            padded(problem.residual, self.constraints),
            limits,
            INFORMATION_TOLERANCE,
        )
        slope = None if base.slope is None else padded(base.slope, size)
        return Posed(whole, padded(base.centre, size), slope)
