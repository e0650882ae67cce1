"""Calibrates on one run, and scores others. The figures are in docs/calibration.md."""

import argparse
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.simulated_runs import SIGMAS, Recording, correlated, planar_covariances
from benchmarks.table import Table
from constrained_cov_ros.calibration.against_truth import UnsupportedError, calibrate
from constrained_cov_ros.calibration.drift import calibrate_drift
from constrained_cov_ros.calibration.pool import Pool
from constrained_cov_ros.calibration.trial import Trial
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.posterior.whitening import whiten

_FIRST_SEED = 5000  # the method was fixed on seeds below this
_POSES = 1200


def stating(run: Recording, covariance: str) -> Recording:
    """Return the run with a covariance that is "constant", "missing", or as it was."""
    if covariance not in ("constant", "missing"):
        return run
    one = np.diag(SIGMAS**2) * (covariance == "constant")
    covariances = planar_covariances(np.tile(one, (len(run.estimates), 1, 1)))
    return Recording(replace(run.estimates, covariances=covariances), run.truth)


def honest_slam(rng: Any, count: int = _POSES, lasting: float = 0.7) -> Recording:
    """A share `lasting` of the variance is the map's, and is drawn once a run."""
    passing = np.sqrt(1 - lasting) * correlated(rng, count, 0.8)
    return Recording.of(passing + np.sqrt(lasting) * rng.normal(size=3))


def pool_of(*runs: Recording, **settings: Any) -> Pool:
    pipelines = [run.played(**settings) for run in runs]
    return Pool([Trial(own.outcome(), own.matcher, 2000) for own in pipelines])


def learnt_from(run: Recording) -> dict[str, Any]:
    """Return the calibration of a drift or of stated sigmas, or none if it is refused."""
    pool = pool_of(run)
    if drift := calibrate_drift(pool):
        return vars(drift.model)
    try:
        correction = calibrate(pool).correction
    except UnsupportedError:
        return {}
    return {"sigma_scales": correction.scales, "sigma_floors": correction.floors}


def nees_per_dof(run: Recording, settings: dict[str, Any]) -> float:
    """Score every tenth pose under the covariance that the node would publish."""
    assert run.truth is not None
    given = MonitorSettings(**settings)
    posterior = Pipeline(given).serve_poses(run.estimates)
    assert posterior is not None
    world = posterior.world[::10].calibrated(*given.calibration)
    whitened = whiten(world.errors(SE3(run.truth.xyz_xyzw[::20])), world.covariances)
    return float(whitened.nees.sum() / whitened.rank.sum())


def scored(
    table: Table, name: str, simulate: Callable[[Any], Recording], tries: int, others: int
) -> None:
    seeds = _FIRST_SEED + np.arange(tries + others)
    runs = [simulate(np.random.default_rng(seed)) for seed in seeds]
    learnt = [learnt_from(run) for run in runs[:tries]]
    means = np.array([np.mean([nees_per_dof(run, own) for run in runs[tries:]]) for own in learnt])
    detail = (
        f"NEES per dof {means.min():.2f} to {means.max():.2f}, median {np.median(means):.2f}; "
        f"{learnt.count({})} of {tries} refused"
    )
    within = 100 * np.mean((means >= 0.7) & (means <= 1.4))
    table.row(f"{name}: within 0.7 to 1.4, %", within, detail, at_least=90)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument("--tries", type=int, default=10, help="runs that are each calibrated on")
    parser.add_argument("--others", type=int, default=50, help="runs that each is scored on")
    arguments, table = parser.parse_args(), Table()
    for covariance in ("wrong", "constant", "missing"):

        def simulate(rng: Any, covariance: str = covariance) -> Recording:
            return stating(Recording.dead_reckoning(rng, _POSES, noise=3), covariance)

        scored(table, f"dead reckoning, {covariance}", simulate, **vars(arguments))
    scored(table, "honest SLAM", honest_slam, **vars(arguments))
    return bool(table.missed)


if __name__ == "__main__":
    sys.exit(main())
