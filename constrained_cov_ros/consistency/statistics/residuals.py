"""What every check emits: errors in any dimension, beside the size that they should have."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, diagonals
from constrained_cov_ros.posterior.whitening import restricted, whiten
from constrained_cov_ros.table import Table


@dataclass(frozen=True)
class Residuals(Table):
    """A row for each time, and a column for each axis.

    Attributes:
        times: Nanoseconds since the run began.
        errors: Truth minus estimate, or NaN on an axis that was not compared.
        variances: Of the errors, with the reference's noise. Zero marks an axis as not judged.
        own: The estimator's part of each variance.
        whitened, dof: The errors with their correlations taken out, and the covariance's rank.
        on_body: The whitened errors turned onto the body's axes, if they are on the world's.
        on_average: Whether only the sum of the variances is right, and not each one. Then
            `whitened` holds the errors that they are the variances of, in their own units.
    """

    stamps: Ints
    times: Ints
    errors: Floats
    variances: Floats
    own: Floats
    whitened: Floats
    dof: Ints
    channel: str
    axes: tuple[str, ...]
    on_body: Floats | None = None
    on_average: bool = False

    @classmethod
    def unscaled(cls, channel: str, stamps: Ints, times: Ints, errors: Floats) -> "Residuals":
        """Take errors in their own unit, as if every sigma were 1. NaN marks an unknown one."""
        known = ~np.isnan(errors)
        errors, units, axes = np.where(known, errors, 0), known * 1.0, "xyz"[: errors.shape[1]]
        return cls(stamps, times, errors, units, units, errors, known.sum(1), channel, tuple(axes))

    @classmethod
    def of(
        cls,
        channel: str,
        axes: tuple[str, ...],
        stamps: Ints,
        times: Ints,
        errors: Floats,
        covariances: Floats,
        noise: Floats,
    ) -> "Residuals":
        """Judge errors on the axes that the estimator gives a variance, with this noise added."""
        own = diagonals(covariances)
        total, errors = restricted(covariances + noise, own > 0), np.where(own > 0, errors, 0)
        found = whiten(errors, total)
        return cls(
            stamps, times, errors, diagonals(total), own, found.errors, found.rank, channel, axes
        )
