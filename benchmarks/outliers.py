"""Robust kernels, many outliers and aliased loops. The figures are in docs/calibration.md."""

import argparse
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.simulated_graphs import (
    city_graph,
    line_network,
    with_aliased_loops,
    with_false_loops,
)
from benchmarks.table import Table, seconds
from constrained_cov_ros import estimate_noise
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.gtsam_adapter import learn_noise
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam
from constrained_cov_ros.estimators.pose_graph import PoseGraph, solve_graph
from constrained_cov_ros.estimators.pose_graph.noise import learn_graph_noise
from constrained_cov_ros.io.graphs.text_file import read_graph

_FIRST_SEED = 5000  # the method was fixed on seeds below this
_NEAR = 0.5  # m, for every pose
KERNELS = {"Huber": 1.345, "Cauchy": 1.0, "DCS": 1.0, "GemanMcClure": 1.0}


def gtsam_graph(source: PoseGraph, poses: Floats, kernel: str = "") -> tuple[Any, Any]:
    """Return a planar graph with the `kernel` on its loop closures, and values at `poses`."""
    gtsam = require_gtsam()
    graph, values, models = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.noiseModel
    for key, pose in enumerate(poses):
        values.insert(key, gtsam.Pose2(*pose))
    for origin, target, measured, root in zip(*vars(source.motions).values(), strict=True):
        noise = models.Gaussian.Information(root.T @ root)
        if kernel and abs(origin - target) > 1:
            loss = getattr(models.mEstimator, kernel).Create(KERNELS.get(kernel, 1.0))
            noise = models.Robust.Create(loss, noise)
        graph.add(gtsam.BetweenFactorPose2(origin, target, gtsam.Pose2(*measured), noise))
    graph.add(gtsam.PriorFactorPose2(0, values.atPose2(0), models.Isotropic.Sigma(3, 1e-4)))
    return graph, values


def solved_under(kernel: str, scale: float, share: float, seed: int, count: int = 300) -> Any:
    """Return a city with a `share` of false loops, as GTSAM solves it from the clean solution."""
    random = np.random.default_rng(seed)
    clean, _ = city_graph(random, np.full(6, scale), count)
    source, _ = with_false_loops(clean, random, round(share * clean.is_closure.sum()))
    graph, values = gtsam_graph(source, solve_graph(clean).poses.means, kernel)
    return graph, require_gtsam().LevenbergMarquardtOptimizer(graph, values).optimize()


def kernels(table: Table, runs: int) -> None:
    for number, kernel in enumerate(KERNELS):
        errors, covered = [], []
        for seed in _FIRST_SEED + number * runs + np.arange(runs):
            scale, share = np.random.default_rng([seed, 1]).uniform(
                [np.log(0.3), 0], [np.log(10), 0.1]
            )
            noise = learn_noise(*solved_under(kernel, scale := np.exp(scale), share, seed))
            errors.append(abs(noise.scales[0] / scale - 1))
            covered.append(noise.intervals[0, 0] <= scale <= noise.intervals[0, 1])
        detail = f"{sum(covered)} of {runs} intervals cover"
        table.row(f"{kernel}: worst error of the scale, %", 100 * max(errors), detail, at_most=15)


def one_sided(table: Table, runs: int) -> None:
    """A tenth to three tenths of the last group's rows are 8 to 20 sigma high."""
    for name in ("regression", "fixes along odometry"):
        errors, covered, missed, wronged, count = [], 0, 0, 0, 0
        for seed in range(_FIRST_SEED, _FIRST_SEED + runs):
            random = np.random.default_rng(seed)
            rows, groups = line_network(600)
            if name == "regression":
                rows, groups = np.insert(random.normal(size=(600, 4)), 0, 1, 1), np.zeros(600, int)
            scale, residuals = 10 ** random.uniform(-0.5, 1), random.normal(size=len(groups))
            bad = len(groups) - 1 - random.choice(600, random.integers(60, 181), replace=False)
            residuals[bad] += random.uniform(8, 20, len(bad))
            noise = estimate_noise(rows, scale * residuals, groups, robust=True)
            errors.append(abs(noise.scales[-1] / scale - 1))
            covered += noise.intervals[-1, 0] <= scale <= noise.intervals[-1, 1]
            missed += len(np.setdiff1d(bad, noise.suspects))
            wronged, count = wronged + len(np.setdiff1d(noise.suspects, bad)), count + len(bad)
        detail = f"worst {max(errors):.0%}; {covered} of {runs} intervals cover"
        within = 100 * np.mean(np.array(errors) <= 0.15)
        table.row(f"{name}: scales within 15 %, %", within, detail, at_least=95)
        table.row(f"{name}: outliers named, %", 100 - 100 * missed / count, f"{wronged} sound ones")


def against_gnc(table: Table, data: Path | None = None, runs: int = 20) -> None:
    """Both take the stated sigmas. GNC starts from odometry, which it is told to be sound."""
    data = data or Path(os.environ.get("CONSTRAINED_COV_DATA", "../shared/data"))
    for name in ("CSAIL", "intel", "M3500"):
        if not (path := data / f"g2o/{name}.g2o").exists():
            print(f"  skipped, since there is no {path}; set CONSTRAINED_COV_DATA")
            continue
        clean = read_graph(path)
        poses, trials = solve_graph(clean).poses.means, []
        for seed in range(_FIRST_SEED, _FIRST_SEED + runs):
            random = np.random.default_rng(seed)
            lengths = random.integers(3, 11, random.integers(1, 4))
            graph, _ = with_aliased_loops(clean, poses, random, lengths)
            started = time.process_time()
            noise = learn_graph_noise(graph, learn=False, robust=True)
            ours = solve_graph(noise.graph).poses.means
            took = time.process_time() - started
            theirs, they_took = _gnc(graph)
            near = [np.hypot(*(own - poses)[:, :2].T).max() < _NEAR for own in (ours, theirs)]
            trials.append([*near, bool(noise.estimate.rivals), took, they_took])
        ours, theirs, warned, took, they_took = np.array(trials).T
        detail = f"GNC {theirs.mean():.0%}; {warned.sum():.0f} of {runs} warn"
        table.row(f"{name}, aliased loops: mended, %", 100 * ours.mean(), detail, at_least=95)
        table.row(f"{name}: wrong with no warning", np.sum((ours + warned) == 0), at_most=0)
        times = np.median(took), np.median(they_took)
        detail = f"{seconds(times[0])} against {seconds(times[1])} of CPU"
        table.row(f"{name}: GNC's time over ours", times[1] / times[0], detail)


def _gnc(source: PoseGraph) -> tuple[Floats, float]:
    gtsam, is_closure = require_gtsam(), source.is_closure
    odometry = type(source)(
        source.space, source.poses, source.landmarks, source.motions[~is_closure]
    )
    graph, values = gtsam_graph(source, solve_graph(odometry).poses.means)
    parameters = gtsam.GncLMParams()
    parameters.setKnownInliers([*np.flatnonzero(~is_closure).tolist(), len(is_closure)])
    started = time.process_time()
    found = gtsam.GncLMOptimizer(graph, values, parameters).optimize()
    return gtsam.utilities.extractPose2(found), time.process_time() - started


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.outliers", description=__doc__)
    parser.add_argument("--runs", type=int, default=50, help="of each kernel and problem")
    arguments, table = parser.parse_args(), Table()
    kernels(table, arguments.runs)
    one_sided(table, arguments.runs)
    return bool(table.missed)


if __name__ == "__main__":
    sys.exit(main())
