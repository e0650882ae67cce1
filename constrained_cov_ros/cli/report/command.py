"""constrained-cov report"""

import argparse
import sys
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.report.fleet import report_fleet
from constrained_cov_ros.cli.report.gate import breaches, parse_conditions
from constrained_cov_ros.cli.report.job import Job, report_run
from constrained_cov_ros.cli.report.recording import Sources, sensor_estimator
from constrained_cov_ros.consistency.monitor_settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.parallel import one_blas_thread
from constrained_cov_ros.report.run_report import advice_lines, verdict_line
from constrained_cov_ros.sparse import Limits

_ESTIMATOR = sensor_estimator()
_TOPIC_OPTIONS = {
    "estimate": ("--estimate", "Estimate, Odometry or PoseWithCovarianceStamped"),
    "ground_truth": ("--truth", "a pose topic, or 'none'"),
    "landmark_truth": ("--landmark-truth", "true positions of landmarks, or 'none'"),
    **{
        role: (f"--{role}", f"{sensor.meaning}, for {_ESTIMATOR.name}")
        for role, sensor in _ESTIMATOR.sensors.items()
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bags", nargs="+", type=Path, metavar="BAG", help="ROS 2 folder or file, or ROS 1 bag"
    )
    options.add_out(parser)
    topics = parser.add_argument_group("topics, found in the bag unless given")
    for role, (option, meaning) in _TOPIC_OPTIONS.items():
        topics.add_argument(option, dest=role, metavar="TOPIC", help=meaning)
    topics.add_argument("--truth-frame", metavar="FRAME", help="take truth from this TF frame")
    topics.add_argument(
        "--tf", action="append", default=[], metavar="TOPIC", help="a TF topic to use; repeat it"
    )
    parser.add_argument(
        "--start",
        type=options.non_negative,
        default=0.0,
        metavar="S",
        help="skip this much of the recording; --duration counts from there",
    )
    options.add_duration(parser, "read only this long")
    parser.add_argument(
        "--fail-on",
        action="append",
        default=[],
        metavar="CONDITION",
        help="exit 1 on overconfident, underconfident, inconsistent (either), unknown, warning, or "
        "a bound such as 'position_rmse>0.1'; repeat it or use commas",
    )
    parser.add_argument(
        "--write-bag", action="store_true", help="write the node's outputs to the bag DIR/outputs"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace that bag if it exists")
    options.add_parameters(parser)
    options.add_parallel(parser)


def run(arguments: argparse.Namespace) -> int:
    conditions, job = parse_conditions(arguments.fail_on), _job(arguments)
    require_writable_folder(arguments.out)
    if len(arguments.bags) == 1 and not arguments.scheduler:
        with one_blas_thread():  # as in a fleet, so that the digits are the same
            summary, _ = report_run(job, show_progress=True)
        runs = {"": summary}
        _print_run(summary)
    else:
        summary = report_fleet(
            arguments.bags, job, jobs=arguments.jobs, scheduler=arguments.scheduler
        )
        runs = {f"{entry['name']}: ": entry for entry in summary["bags"]}
        if summary["failed"] == len(runs):
            raise ConstrainedCovError(f"every bag failed; the first: {summary['bags'][0]['error']}")
        for prefix, entry in runs.items():
            print(prefix + (f"Failed: {entry['error']}" if entry["error"] else verdict_line(entry)))
    print(f"Report: {arguments.out / 'report.html'}", flush=True)
    status = 0
    for prefix, entry in runs.items():
        for warning in entry["warnings"]:
            print(f"constrained-cov: warning: {prefix}{warning}", file=sys.stderr)
        for breach in breaches(conditions, entry):
            print(f"constrained-cov: --fail-on: {prefix}{breach}", file=sys.stderr)
            status = 1
    return status


def _job(arguments: argparse.Namespace) -> Job:
    frame = [f"truth_frame:={arguments.truth_frame}"] if arguments.truth_frame else []
    slam, monitor, limits = options.sorted_parameters(
        arguments.param + frame, _ESTIMATOR.settings_type, MonitorSettings, Limits
    )
    if arguments.ground_truth and monitor.get("truth_frame"):
        raise ConstrainedCovError("truth comes from either --truth or --truth-frame, not both")
    topics = {role: topic for role in _TOPIC_OPTIONS if (topic := getattr(arguments, role))}
    sources = Sources(
        arguments.bags[0], topics, tuple(arguments.tf), slam, arguments.start, arguments.duration
    )
    return Job(sources, arguments.out, monitor, limits, arguments.write_bag, arguments.overwrite)


def _print_run(summary: dict[str, Any]) -> None:
    print(*summary["notes"], verdict_line(summary), *advice_lines(summary), sep="\n")
    print("{estimates} estimates, {dropped} dropped, {rejected} rejected.".format(**summary))
    if summary["matched"]:
        figures = (
            "{matched} poses compared: position RMSE {position_rmse:.3g} m, NEES per dof "
            "{nees_per_dof:.3g}, d_maha {d_maha:.3g}, off-manifold error {off_manifold_rms:.3g}."
        )
        print(figures.format(**summary).replace(" nan", " unknown"))
