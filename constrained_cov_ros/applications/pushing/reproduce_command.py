"""constrained-cov reproduce planar-pushing"""

import argparse
from pathlib import Path

from constrained_cov_ros.applications.pushing.experiment import run_levels, smooth
from constrained_cov_ros.applications.pushing.incopt import read_incopt
from constrained_cov_ros.applications.pushing.report import pushing_page
from constrained_cov_ros.applications.pushing.scene import NOISE_SCALE_RANGE, built_in_scene
from constrained_cov_ros.cli.options import add_out, add_parallel
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.gtsam_adapter.library import require_gtsam
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.report.page import write_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, metavar="PATH", help="an InCOpt log (default: the built-in scene)"
    )
    add_out(parser)
    parser.add_argument(
        "--trials", type=int, default=100, metavar="N", help="at each noise level (default: 100)"
    )
    parser.add_argument(
        "--noise-scales",
        type=float,
        nargs="+",
        default=[0.25, 0.5, 1.0, 2.0, 3.0],
        metavar="S",
        help="multiples of the scene's odometry sigmas (default: 0.25 0.5 1 2 3)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    add_parallel(parser)


def run(arguments: argparse.Namespace) -> None:
    _check(arguments)
    require_gtsam()
    scene = read_incopt(arguments.data) if arguments.data else built_in_scene()
    require_writable_folder(arguments.out)
    levels = run_levels(
        scene,
        arguments.noise_scales,
        arguments.trials,
        arguments.seed,
        jobs=arguments.jobs,
        scheduler=arguments.scheduler,
    )
    source = arguments.data.name if arguments.data else "Built-in scene"
    shown = levels[(len(levels) - 1) // 2].noise_scale
    page = pushing_page(scene, source, levels, smooth(scene, shown, arguments.seed, 0), shown)
    summary = {
        "data": arguments.data and arguments.data.name,
        "seed": arguments.seed,
        "poses": len(scene.poses),
        "poses_in_contact": scene.in_contact.sum(),
        "dof": levels[0].trials[0].dof,
        "probe_radius": scene.box.probe_radius,
        "levels": [level.summary() for level in levels],
    }
    write_report(arguments.out, page, summary)
    print(page.headline, f"See {arguments.out / 'report.html'}")


def _check(arguments: argparse.Namespace) -> None:
    for name, least in (("trials", 1), ("seed", 0)):
        if (value := getattr(arguments, name)) < least:
            raise ConstrainedCovError(f"--{name} must be {least} or more, not {value}")
    low, high = NOISE_SCALE_RANGE
    for scale in arguments.noise_scales:
        if not low <= scale <= high:
            raise ConstrainedCovError(f"--noise-scales must be {low:g} to {high:g}, not {scale:g}")
