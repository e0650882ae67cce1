"""How well noise is learnt and false loops are found. The figures are in docs/calibration.md."""

import argparse
import sys
from pathlib import Path

import numpy as np

from benchmarks.simulated_graphs import city_graph, errors_of, pose_nees, with_false_loops
from benchmarks.table import Table
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.estimators.pose_graph import PoseGraph, solve_graph
from constrained_cov_ros.estimators.pose_graph.noise import learn_graph_noise
from constrained_cov_ros.io.graphs.text_file import read_graph

_FIRST_SEED = 5000  # the method was fixed on seeds below this


def simulated(table: Table, runs: int) -> None:
    covered, judged, before, after, suspected = [], [], [], [], 0
    for seed in range(_FIRST_SEED, _FIRST_SEED + runs):
        random = np.random.default_rng(seed)
        scales = 10 ** random.uniform(-1, 1, 6)
        graph, truth = city_graph(random, scales)
        noise = learn_graph_noise(graph)
        low, high = noise.estimate.intervals.T
        covered.append((low <= scales) & (scales <= high))
        judged.append(noise.estimate.judged)
        suspected += len(noise.suspect_edges) > 0
        before.append(pose_nees(solve_graph(graph), truth))
        after.append(pose_nees(solve_graph(noise.graph), truth))
    detail = f"of {np.size(covered)}; {np.mean(judged):.0%} judged"
    table.row("95 % intervals that cover the truth", np.mean(covered), detail, at_least=0.93)
    detail = f"+- {np.std(after) / runs**0.5:.2f}; as stated {np.mean(before):.3g}"
    table.row("NEES per dof afterwards", np.mean(after), detail, at_least=0.9)
    table.row("NEES per dof afterwards", np.mean(after), at_most=1.1)
    table.row("graphs with a false alarm", suspected / runs, "1 % is asked for")


def m3500(table: Table, data: Path) -> None:
    graph = read_graph(data / "g2o/M3500.g2o")
    truth = np.loadtxt(data / "g2o/M3500_nodes_groundtruth.dat")
    for name, own in (("as stated", graph), ("learnt", learn_graph_noise(graph).graph)):
        solved = solve_graph(own)
        distance = solved.solution.result.mahalanobis(errors_of(solved, truth).ravel()).distance
        table.row(
            f"M3500, {name}: d_maha", distance, f"NEES per dof {pose_nees(solved, truth):.3g}"
        )


def false_loops(table: Table, path: Path, runs: int) -> None:
    clean = read_graph(path)
    expected, edges = _sigmas(learn_graph_noise(clean, robust=True).graph), len(clean.motions)
    missed, wronged, differences = 0, [], []
    for seed in range(_FIRST_SEED, _FIRST_SEED + runs):
        graph, false = with_false_loops(clean, np.random.default_rng(seed), edges // 100)
        noise = learn_graph_noise(graph, robust=True)
        missed += len(np.setdiff1d(false, noise.suspects["motions"]))
        wronged.append(len(np.setdiff1d(noise.suspects["motions"], false)))
        differences.append(np.abs((_sigmas(noise.graph) / expected) ** 2 - 1).max())
    name = f"{path.stem}, {runs} times {edges // 100} false loops"
    table.row(f"{name}: missed", missed, at_most=0)
    table.row(f"{name}: true ones named, %", 100 * max(wronged) / edges, str(wronged), at_most=0.2)
    table.row(f"{name}: worst variance, %", 100 * max(differences), at_most=10)


def _sigmas(graph: PoseGraph) -> Floats:
    return np.sqrt(np.einsum("nii->ni", solve_graph(graph).poses.covariances)[1:])


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.noise", description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="holds g2o/M3500.g2o and g2o/intel.g2o")
    parser.add_argument("--runs", type=int, default=300, help="simulated graphs")
    arguments, table = parser.parse_args(), Table()
    if arguments.runs:
        simulated(table, arguments.runs)
    if arguments.data:
        m3500(table, arguments.data)
        for name in ("M3500", "intel"):
            false_loops(table, arguments.data / f"g2o/{name}.g2o", 5)
    return bool(table.missed)


if __name__ == "__main__":
    sys.exit(main())
