"""constrained-cov covariances"""

import argparse
import sys
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.cli.graph_noise_options import Learnt
from constrained_cov_ros.consistency.settings import RTABMAP_OPTIMIZERS, MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph import PoseGraph, SolvedGraph, solve_graph
from constrained_cov_ros.io.files import require_writable_folder, staged
from constrained_cov_ros.io.graphs.noise import FORMS
from constrained_cov_ros.io.graphs.output import require_fitting_name, write_covariances
from constrained_cov_ros.io.graphs.sources import GraphOptions, read_source

FORMAT_VERSION = 1
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "graph",
        type=Path,
        metavar="SOURCE",
        help="a g2o or TORO file, an RTAB-Map database, or a bag of RTAB-Map or slam_toolbox",
    )
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="an .npz archive, or a .csv table"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE", help="draw to a .png, .svg or .pdf")
    parser.add_argument(
        "--planar",
        action="store_true",
        help="hold 3D poses level and at one height, exactly; means become (x, y, heading)",
    )
    parser.add_argument(
        "--convention",
        choices=("ros", "gtsam"),
        default="ros",
        help="of the pose covariances: on the world axes with position first (ros, the default), "
        "or in the body frame with 3D rotation first (gtsam)",
    )
    parser.add_argument(
        "--noise", choices=FORMS, help="what the edges' last numbers hold (default: by their tag)"
    )
    parser.add_argument(
        "--skip-unknown", action="store_true", help="leave out lines whose tag cannot be read"
    )
    parser.add_argument("--estimate", metavar="TOPIC", help="the bag's graph, if it has several")
    parser.add_argument(
        "--rtabmap-optimizer",
        choices=RTABMAP_OPTIMIZERS,
        help="the one that RTAB-Map ran (default: as the database says, else gtsam)",
    )
    parser.add_argument(
        "--rtabmap-gravity-sigma",
        type=float,
        metavar="RAD",
        help="its Optimizer/GravitySigma (default: as the database says, else 0.3)",
    )
    parser.add_argument(
        "--max-iterations", type=int, default=100, metavar="N", help="default: %(default)s"
    )
    Learnt.add_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.max_iterations < 1:
        raise ConstrainedCovError("--max-iterations must be 1 or more")
    if (sigma := arguments.rtabmap_gravity_sigma) is not None:
        MonitorSettings(rtabmap_gravity_sigma=sigma)  # checks it
    options = {field.name: getattr(arguments, field.name) for field in fields(GraphOptions)}
    graph = read_source(arguments.graph, GraphOptions(**options))
    _check_outputs(arguments.graph, arguments.out, arguments.plot)
    learnt = Learnt(graph, arguments)
    graph = learnt.graph
    solved = solve_graph(graph, planar=arguments.planar, max_iterations=arguments.max_iterations)

    with ExitStack() as outputs:  # both are complete before either replaces an older one
        draft = outputs.enter_context(staged(arguments.out))
        write_covariances(draft, _arrays(graph, solved, arguments.convention) | learnt.arrays)
        if arguments.plot:
            from constrained_cov_ros.report.graph_plot import graph_figure  # slow to import

            figure = graph_figure(graph, solved)
            figure.savefig(outputs.enter_context(staged(arguments.plot)), dpi=130)

    for warning in (*solved.warnings, *learnt.warnings):
        print(f"constrained-cov: warning: {warning}", file=sys.stderr)
    print(_summary(graph, solved), *learnt.lines, sep="\n")
    print("wrote", " and ".join(str(path) for path in (arguments.out, arguments.plot) if path))


def _check_outputs(source: Path, out: Path, plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise ConstrainedCovError(f"--plot must end in one of {', '.join(_PLOT_SUFFIXES)}: {plot}")
    taken = {source.resolve(): "the graph"}
    for option, path in (("--out", out), ("--plot", plot)):
        if path is None:
            continue
        if path.exists() and not path.is_file():
            raise ConstrainedCovError(f"{option} must name a file, and {path} is not one")
        if path.resolve() in taken:
            raise ConstrainedCovError(f"{option} would overwrite {taken[path.resolve()]}: {path}")
        taken[path.resolve()] = option
    require_fitting_name(out)
    for path in filter(None, (out, plot)):
        require_writable_folder(path.parent)


def _arrays(graph: PoseGraph, solved: SolvedGraph, convention: str) -> dict[str, Any]:
    poses = solved.poses.as_gtsam() if convention == "gtsam" else solved.poses
    arrays = {
        "format_version": FORMAT_VERSION,
        "kind": poses.kind.name,
        "cost": solved.cost,
        "redundancy": solved.redundancy,
        "converged": solved.converged,
    }
    for prefix, vertices in (("", poses), ("landmark_", solved.landmarks)):
        for name in ("ids", "means", "covariances", "fixed"):
            arrays[prefix + name] = getattr(vertices, name)
    if graph.stamps is not None:
        arrays["stamps"] = graph.stamps
    return arrays


def _summary(graph: PoseGraph, solved: SolvedGraph) -> str:
    fixed = graph.describe(np.flatnonzero(graph.fixed)) or "only what the priors leave free"
    lines = [
        f"{graph.space.dimension}D graph; poses: {len(graph.poses)}, landmarks: "
        f"{len(graph.landmarks)}, edges: {graph.edge_count}; "
        f"fixed: {fixed}",
        f"cost {solved.cost:.6g} at iteration {solved.iterations}",
    ]
    if solved.iterations == 0:
        lines[1] = f"cost {solved.cost:.6g} at the published poses"
    if solved.redundancy > 0:
        lines[1] += (
            f", or {solved.cost / solved.redundancy:.3g} per degree of freedom "
            "(near 1 if the edges' noise is as stated)"
        )
    return "\n".join([*lines, *graph.remarks])
