"""What counts as zero. All is in equilibrated coordinates, where the diagonal is 1."""

from dataclasses import dataclass

from constrained_cov_ros.arrays import EPSILON
from constrained_cov_ros.sparse.problem import Problem

EXTENDED_EPSILON = EPSILON**2  # of double-double numbers

_PIVOT_NOISE = 90  # epsilons that the sums behind one pivot may gather
_ROW_NOISE = 32  # epsilons by which a row that was computed from others may differ from them
_LEAST_ROW_TOLERANCE = 1e-12  # rows come from trigonometry and long products, not one rounding
# A multiplier's pivot is the square of the angle between its row and the others. Plain doubles drop
# a row early, which is checked afterwards.
_PLAIN_REDUNDANT_PIVOT = 1e-9
# The border subtracts from a variance of up to 1 / curvature. A weaker direction is boosted, and
# the boost is removed afterwards, so that 7 digits are left of 16 and 12 of 32.
_PLAIN_BORDER_CURVATURE, _EXTENDED_BORDER_CURVATURE = 1e-9, 1e-20


@dataclass(frozen=True)
class Thresholds:
    epsilon: float  # of the arithmetic
    resolution: float  # of the information: that of the arithmetic, or of a matrix in doubles
    row: float  # a constraint row of which a smaller share is left is redundant
    redundant_pivot: float
    border_curvature: float

    @classmethod
    def of(cls, problem: Problem, extended: bool) -> "Thresholds":
        row = max(_LEAST_ROW_TOLERANCE, _ROW_NOISE * problem.jacobian.epsilon)
        if not extended:
            return cls(EPSILON, EPSILON, row, _PLAIN_REDUNDANT_PIVOT, _PLAIN_BORDER_CURVATURE)
        root = problem.information.root
        resolution = _ROW_NOISE * root.epsilon**2 if root else EPSILON
        return cls(EXTENDED_EPSILON, resolution, row, row**2, _EXTENDED_BORDER_CURVATURE)

    @property
    def null_pivot(self) -> float:
        return _PIVOT_NOISE * self.resolution
