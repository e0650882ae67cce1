"""Each factor against what all the others predict for it.

With leverage H and residual e, e' inv(I - H) e is chi-square. For a factor that the fit left out,
the same number is e' inv(I + H) e.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, fdtri

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.calibration.fit import LEAST_REDUNDANCY, Fit

_GAUSSIAN = 1e6  # dof of a Student's t that is as good as normal
_TAIL_DOFS = np.append(_GAUSSIAN, np.geomspace(100, 3, 30))  # from light tails to heavy ones
_TAIL = 0.95  # the quantile that shows the tails, and that a few bad factors do not reach
_FEWEST_FOR_A_MEDIAN, _FEWEST_FOR_TAILS = 20, 200


@dataclass(frozen=True)
class FactorTests:
    squared: Floats
    dof: Ints  # 0 if nothing checks the factor
    dispensable: Bools  # without it, the others still determine all that it measures

    @classmethod
    def of(cls, fit: Fit) -> "FactorTests":
        problem, count = fit.problem, len(fit.left_out)
        tests = cls(np.zeros(count), np.zeros(count, dtype=np.int64), np.zeros(count, dtype=bool))
        for size in np.unique(problem.factor_sizes):
            at = np.flatnonzero(problem.factor_sizes == size)
            rows = problem.first_rows[at, None] + np.arange(size)
            leverages = np.nan_to_num(fit.leverages.corners(at, size), posinf=1e12)
            signs = np.where(fit.left_out[at], 1, -1)[:, None, None]
            covariances = np.eye(size) + signs * leverages
            tests.squared[at], rank = chi_squares(covariances, fit.errors[rows])
            tests.dof[at] = rank - np.sum(~problem.used[rows], axis=1)
            tests.dispensable[at] = (rank == size) & (tests.dof[at] > 0)
        return tests


def chi_squares(covariances: Floats, errors: Floats) -> tuple[Floats, Ints]:
    """And their dof: the directions in which the residuals can vary."""
    variances, axes = np.linalg.eigh(covariances)
    checked = variances > LEAST_REDUNDANCY
    along = np.einsum("nij,ni->nj", axes, errors)
    return np.sum(checked * along**2 / np.where(checked, variances, 1), axis=1), checked.sum(axis=1)


@dataclass(frozen=True)
class Reference:
    """What each factor's statistic is, if the factor is sound: spread * dof * F(dof, tail_dof)."""

    spreads: Floats
    tail_dofs: Floats
    is_normal: Bools

    @classmethod
    def of(
        cls, fit: Fit, tests: FactorTests, kinds: Ints, *, stated: bool, tails: bool
    ) -> "Reference":
        """From the bulk of the factors of each kind, so that a wrong scale convicts none.

        Args:
            stated: No factor is held to less than the sigmas of the fit.
            tails: Allow for heavy tails. Bad factors that are still in the fit look like them.
        """
        kept = ~fit.left_out
        spare = np.maximum(fit.redundancies.sum() - tests.dof * kept, 0)
        cost = np.maximum(np.sum(fit.errors[fit.counted] ** 2) - tests.squared * kept, 0)
        # Where a kind has too few factors, the scale is that of all the other residuals.
        alone = spare < 0.5
        spreads = np.where(alone, 1 if stated else np.inf, cost / np.maximum(spare, 0.5))
        tail_dofs = np.full(len(kept), _GAUSSIAN) if stated else np.maximum(spare, 1)
        is_normal = np.ones(len(kept), dtype=bool)
        labels = kinds * (tests.dof.max() + 1) + tests.dof
        for label in np.unique(labels[tests.dof > 0]):
            members = labels == label
            dof = int(tests.dof[members][0])
            bulk = tests.squared[members & kept] / dof
            if len(bulk) >= _FEWEST_FOR_A_MEDIAN and np.median(bulk) > 0:
                ratios = tests.squared[members] / dof / np.median(bulk)
                tail_dof: float = _tail_dof(ratios, dof) if tails else _GAUSSIAN
                spreads[members] = float(np.median(bulk)) / fdtri(dof, tail_dof, 0.5)
                is_normal[members] = tail_dof == _GAUSSIAN
                # A median is as certain as a mean of a third as many squares, or more.
                tail_dofs[members] = min(tail_dof, len(bulk) * dof / 3)
        if stated:
            tail_dofs[spreads < 1] = _GAUSSIAN
        return cls(np.maximum(spreads, 1 if stated else np.finfo(float).eps), tail_dofs, is_normal)

    def p_values(self, tests: FactorTests) -> Floats:
        dof = np.maximum(tests.dof, 1)
        return fdtrc(dof, self.tail_dofs, tests.squared / dof / self.spreads)

    def limits(self, tests: FactorTests, false_alarm: float, bad: Floats | float = 0.0) -> Floats:
        """The chance that any sound factor exceeds its limit is at most `false_alarm`.

        Where a share `bad` of the factors is left out, `false_alarm` is instead the share of those
        that may be sound (Benjamini and Hochberg). Many outliers then cannot creep back one by one.
        That holds for normal noise only, since heavy tails are known too roughly.
        """
        bad = bad * self.is_normal
        each = false_alarm * np.maximum(1 / max(int(np.count_nonzero(tests.dof)), 1), bad)
        dof, tail_dof, each = np.broadcast_arrays(np.maximum(tests.dof, 1), self.tail_dofs, each)
        # Quantiles are slow, and these three seldom differ.
        keys = dof + each + 1j * tail_dof
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return self.spreads * dof / fdtri(tail_dof[first], dof[first], each[first])[which]


def shares_left_out(fit: Fit, kinds: Ints) -> Floats:
    """Return for each factor the share of its kind that the fit left out."""
    return np.bincount(kinds, fit.left_out)[kinds] / np.bincount(kinds)[kinds]


def _tail_dof(ratios: Floats, dof: int) -> float:
    """Return the lightest tails that these ratios to the median allow, within a standard error.

    Those beyond the reach of normal noise have no say, or outliers would excuse each other. If
    those just beyond it fill the whole tail, no Student's t has so many: they are outliers, and
    so is what looks like a tail.
    """
    reach = fdtri(dof, _GAUSSIAN, 1 - 1 / len(ratios) ** 2) / fdtri(dof, _GAUSSIAN, 0.5)
    bulk = np.sort(ratios[ratios <= reach])
    count = len(bulk)
    if count < max(_FEWEST_FOR_TAILS, _TAIL * np.sum(ratios <= reach**2)):
        return _GAUSSIAN
    rank = int(count * _TAIL - np.sqrt(count * _TAIL * (1 - _TAIL)))
    expected = fdtri(dof, _TAIL_DOFS, _TAIL) / fdtri(dof, _TAIL_DOFS, 0.5)
    return float(_TAIL_DOFS[expected >= bulk[rank]].max(initial=_TAIL_DOFS[-1]))
