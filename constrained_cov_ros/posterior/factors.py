"""A cost given by its factors: the rows of constrained_cov_msgs/LeastSquaresEstimate."""

from collections import Counter
from collections.abc import Sequence
from copy import copy

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import (
    Bools,
    Floats,
    Ints,
    MatrixLike,
    finite_vector,
    integer_vector,
    real_array,
)
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse.limits import WIDEST_LIMITS
from constrained_cov_ros.sparse.matrices import checked
from constrained_cov_ros.sparse.problem import partition

NO_GROUP = -1


class Factors:
    """The cost |residuals + whitened_jacobian @ step|^2. Give it to Estimate as its information.

    Args:
        whitened_jacobian: In any SciPy format or dense, with each row divided by its sigma.
        residuals: Whitened likewise, at the mean. Without them there are no tests without truth.
        sizes: The rows in each factor, or one count for all; by default 1.
        names, stamps: One per factor; stamps are nanoseconds, or NO_STAMP.
        groups: One per row: the number of the group whose noise it shares, or NO_GROUP.
        group_names: Unique. By default the groups' numbers.
        weights: One per factor, per row or for all: what a robust kernel multiplies the information
            by. The Jacobian and residuals are then those from before the weights.

    Attributes:
        whitened_jacobian, residuals: With the weights applied.
        weights: Of each row, or None if they are not known.
        unweighted: The same factors before their weights, if any weight differs from 1.
    """

    def __init__(
        self,
        whitened_jacobian: MatrixLike,
        residuals: ArrayLike | None = None,
        *,
        sizes: ArrayLike | None = None,
        names: Sequence[str] = (),
        stamps: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        group_names: Sequence[str] = (),
        weights: ArrayLike | None = None,
    ) -> None:
        matrix = checked("whitened_jacobian", whitened_jacobian, WIDEST_LIMITS)
        self.whitened_jacobian: sp.csr_matrix = matrix.as_precise_as_given()
        rows = matrix.csr.shape[0]
        self.residuals = None if residuals is None else finite_vector("residuals", residuals, rows)
        self.sizes = partition("factor_sizes", sizes, rows, f"whitened_jacobian has {rows} rows")
        self.names = list(names)
        if stamps is not None and np.asarray(stamps).dtype.kind == "f":
            raise ConstrainedCovError("factor_stamps must be integer nanoseconds")
        self.stamps = None if stamps is None else integer_vector("factor_stamps", stamps)
        for name, values in (("factor_names", self.names or None), ("factor_stamps", self.stamps)):
            if values is not None and len(values) != len(self.sizes):
                raise ConstrainedCovError(
                    f"{name} has {len(values)} entries for {len(self.sizes)} factors"
                )
        self.groups, self.group_names = _groups(groups, list(group_names), rows)
        self.weights = None if weights is None else weights_by_row(weights, self.sizes)
        self.unweighted: Factors | None = None
        if self.weights is not None and np.any(self.weights != 1):
            self.unweighted, roots = copy(self), np.sqrt(self.weights)
            self.unweighted.weights = np.ones(rows)
            given = self.whitened_jacobian
            self.whitened_jacobian = scaled_rows(given, roots.astype(given.dtype))
            self.residuals = None if self.residuals is None else self.residuals * roots

    def information(self) -> sp.csr_matrix:
        root = self.whitened_jacobian.astype(float, copy=False)
        return (root.T @ root).T.tocsr()

    def summary(self) -> tuple[float, int, Floats | None]:
        """Return the cost, the count of rows that have any weight, and the gradient."""
        if self.residuals is None:
            return 0.0, 0, None
        root = self.whitened_jacobian
        weighted = np.diff(np.append(0, np.cumsum(root.data != 0))[root.indptr]) > 0
        with np.errstate(over="ignore"):
            cost = float(np.sum(self.residuals**2))
        return cost, int(np.count_nonzero(weighted)), root.T @ self.residuals


def scaled_rows(rows: sp.csr_matrix, weights: Floats | Bools) -> sp.csr_matrix:
    """Multiply each row. The pattern stays, and with it a conditioner's analysis."""
    data = rows.data * np.repeat(weights, np.diff(rows.indptr))
    return sp.csr_matrix((data, rows.indices, rows.indptr), shape=rows.shape)


def weights_by_row(weights: ArrayLike, sizes: Ints) -> Floats:
    """Check the weights of robust kernels, which are given for each factor, each row or all."""
    given, rows = real_array("weights", weights).ravel(), int(sizes.sum())
    if len(given) not in (1, len(sizes), rows):
        raise ConstrainedCovError(
            f"weights has {len(given)} entries for {len(sizes)} factors with {rows} rows"
        )
    values = finite_vector("weights", given, len(given))
    if np.any(values < 0):
        raise ConstrainedCovError(f"weights cannot be negative, and one is {values.min():g}")
    return np.repeat(values, sizes if len(values) == len(sizes) else rows // max(len(values), 1))


def _groups(groups: ArrayLike | None, names: list[str], rows: int) -> tuple[Ints | None, list[str]]:
    if len(set(names)) != len(names):
        raise ConstrainedCovError(f"group_names repeats {Counter(names).most_common(1)[0][0]!r}")
    if groups is None:
        if names and rows:
            raise ConstrainedCovError("group_names is given, but not groups, one for each row")
        return None, names
    numbers = integer_vector("groups", groups)
    if len(numbers) != rows:
        raise ConstrainedCovError(f"groups has {len(numbers)} entries for {rows} rows")
    count = len(names) or rows
    if len(outside := numbers[(numbers < NO_GROUP) | (numbers >= count)]):
        raise ConstrainedCovError(f"groups has {outside[0]}, outside {NO_GROUP} to {count - 1}")
    return numbers, names or [str(number) for number in range(numbers.max(initial=NO_GROUP) + 1)]
