"""Variables' errors against truth."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.whitening import restricted, whiten
from constrained_cov_ros.table import Table


@dataclass(frozen=True)
class Comparison(Table):
    """One row per variable that has truth, on the six world axes."""

    world: WorldMarginals
    truth: SE3
    compared: Bools  # the axes that are both estimated and measured; the rest is zero on others
    errors: Floats  # truth minus estimate
    scored_errors: Floats  # the same in the chart of the variable's kind
    sigmas: Floats  # of those, with truth's own noise
    whitened: Floats  # of unit covariance if the estimate is right
    nees: Floats
    dof: Ints
    off_manifold: Floats


def compare(world: WorldMarginals, truth: TruthAt) -> Comparison:
    compared = world.estimated & truth.measured
    scored = world.errors(truth.poses) * compared
    errors = scored.copy()
    errors[:, :3] = (truth.poses.position - world.poses.position) * compared[:, :3]
    # Truth's noise gives no variance to an axis on which the estimate states none.
    stated = diagonals(world.covariances) > 0
    covariances = restricted(world.covariances + truth.noise, compared & stated)
    whitened = whiten(scored, covariances)
    return Comparison(
        world,
        truth.poses,
        compared,
        errors,
        scored,
        np.sqrt(diagonals(covariances)),
        whitened.errors,
        whitened.nees,
        whitened.rank,
        whitened.outside,
    )
