"""The noise of a least-squares estimator and its bad factors, from its residuals alone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import (
    Ints,
    MatrixLike,
    finite_vector,
    index_vector,
    integer_vector,
)
from constrained_cov_ros.calibration.fit import LinearProblem
from constrained_cov_ros.calibration.noise_estimate import NoiseEstimate
from constrained_cov_ros.calibration.search import MOST_GROUPS, NoiseOptions, NoiseSearch
from constrained_cov_ros.calibration.suspects import Priors
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.factors import NO_GROUP, weights_by_row
from constrained_cov_ros.posterior.kernels import look_clipped
from constrained_cov_ros.sparse import Limits
from constrained_cov_ros.sparse.matrices import checked
from constrained_cov_ros.sparse.problem import partition


def estimate_noise(
    whitened_jacobian: MatrixLike,
    residuals: ArrayLike,
    groups: ArrayLike,
    jacobian: MatrixLike | None = None,
    block_sizes: ArrayLike | None = None,
    *,
    factor_sizes: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    series: ArrayLike | None = None,
    robust: bool = False,
    trusted: ArrayLike | None = None,
    residual: ArrayLike | None = None,
    confidence: float = 0.95,
    false_alarm: float = 0.01,
    tolerance: float = 1e-4,
    limits: Limits | None = None,
    weights: ArrayLike | None = None,
) -> NoiseEstimate:
    """Finds the factor by which each group's sigmas are wrong, and tests every factor.

    Args:
        whitened_jacobian: J, of the whitened residuals. It needs no gauge.
        residuals: Where J was taken, which need not be the optimum.
        groups: The number of each row's group, from 0. A row with -1 keeps its sigma.
        jacobian: Of the constraints. `residual` is their value, by default zero.
        factor_sizes: The rows in each factor, or one count for all; by default 1.
        names: Of the groups, for `describe`.
        series: A number for each row, shared by the successive readings of one source. By default
            these are the rows of a group that measure the same axis of the same landmark, if any.
        robust: Leave the suspects out, so that they do not inflate the scales.
        trusted: Numbers of factors to blame last, such as odometry.
        confidence: Of the intervals.
        false_alarm: The chance of any suspect at all, if every factor is sound.
        tolerance: The relative change of the scales at which they have converged.
        weights: Those of the estimator's robust kernels, as for `Factors`; 1 if it has none. The
            rows are then those from before the weights, and any other weight implies `robust`.
    """
    rows = checked("whitened_jacobian", whitened_jacobian, limits or Limits()).csr
    count = rows.shape[0]
    if count == 0:
        raise ConstrainedCovError("whitened_jacobian has no rows")
    sizes = partition("factor_sizes", factor_sizes, count, f"whitened_jacobian has {count} rows")
    values = finite_vector("residuals", residuals, count)
    problem = LinearProblem(rows, values, sizes.astype(np.int64), jacobian, block_sizes, residual)
    numbers = _by_row("groups", groups, count)
    if numbers.min() < NO_GROUP or numbers.max() >= (MOST_GROUPS if names is None else len(names)):
        most = f"{MOST_GROUPS - 1}" if names is None else f"{len(names) - 1}, as there are names"
        raise ConstrainedCovError(f"groups must be numbers from 0 to {most}, or {NO_GROUP}")
    is_trusted = np.zeros(len(sizes), dtype=bool)
    if trusted is not None:
        is_trusted[index_vector("trusted", trusted, len(sizes))] = True
    if names is None:
        names = [f"group {number}" for number in range(numbers.max() + 1)]
    labels = None if series is None else _by_row("series", series, count)
    kernels = None
    if weights is not None and np.any((by_row := weights_by_row(weights, sizes)) != 1):
        kernels, robust = np.minimum.reduceat(by_row, problem.first_rows), True
    options = NoiseOptions(True, robust, confidence, false_alarm, tolerance, limits)
    priors = Priors(is_trusted, weights=kernels)
    noise = NoiseSearch(lambda _: problem, numbers, names, priors, options).run(labels)
    if weights is None and look_clipped(rows, values, sizes, numbers, noise.redundancies.sum()):
        return noise.clipped()
    return noise


def noise_of(estimate: Estimate, **options: Any) -> NoiseEstimate:
    """`estimate_noise` of an estimate that has Factors. Without groups, all rows are one."""
    factors = estimate.factors
    if factors is None or factors.residuals is None:
        raise ConstrainedCovError("noise is learnt from factors' residuals, and there are none")
    groups, names = factors.groups, factors.group_names
    if groups is None:
        groups, names = np.zeros(len(factors.residuals), dtype=np.int64), ["all factors"]
    plain = factors.unweighted or factors
    assert plain.residuals is not None
    return estimate_noise(
        plain.whitened_jacobian,
        plain.residuals,
        groups,
        estimate.jacobian,
        estimate.sizes,
        factor_sizes=factors.sizes,
        names=names,
        residual=estimate.residual,
        weights=factors.weights,
        **options,
    )


def _by_row(name: str, values: ArrayLike, count: int) -> Ints:
    numbers = integer_vector(name, values)
    if len(numbers) != count:
        raise ConstrainedCovError(
            f"{name} must have one entry for each of the {count} rows, but has {len(numbers)}"
        )
    return numbers
