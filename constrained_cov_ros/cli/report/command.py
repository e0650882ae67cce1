"""constrained-cov report"""

import argparse
import sys

from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.report.fleet import report_fleet
from constrained_cov_ros.cli.report.gate import breaches, parse_conditions, verdict_conditions
from constrained_cov_ros.cli.report.job import Job, report_run
from constrained_cov_ros.cli.report.pooling import convictions
from constrained_cov_ros.cli.report.source_options import add_source_options, sources_of
from constrained_cov_ros.cli.report.terminal import fleet_lines, run_lines
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.parallel import one_blas_thread


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    options.add_out(parser)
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
    options.add_storage(parser)
    parser.add_argument(
        "--no-pool",
        dest="pools",
        action="store_false",
        help="judge each run alone, as for files that are of different estimators",
    )
    options.add_parallel(parser)


def run(arguments: argparse.Namespace) -> int:
    conditions = parse_conditions(arguments.fail_on)
    sources, monitor, limits = sources_of(arguments)
    bag_options = arguments.write_bag, arguments.overwrite, arguments.storage
    job = Job(sources[0], arguments.out, monitor, limits, *bag_options)
    require_writable_folder(arguments.out)
    if len(sources) == 1 and not arguments.scheduler:
        with one_blas_thread():  # as in a fleet, so that the digits are the same
            summary, _ = report_run(job, show_progress=True)
        runs = {"": summary}
        print(*run_lines(summary), sep="\n")
    else:
        summary = report_fleet(
            sources, job, jobs=arguments.jobs, scheduler=arguments.scheduler, pools=arguments.pools
        )
        runs = {f"{entry['name']}: ": entry for entry in summary["bags"]}
        if summary["failed"] == len(runs):
            raise ConstrainedCovError(f"every bag failed; the first: {summary['bags'][0]['error']}")
        print(*fleet_lines(summary), sep="\n")
    print(f"Report: {arguments.out / 'report.html'}", flush=True)
    status = 0
    for prefix, entry in runs.items():
        for warning in entry["warnings"]:
            print(f"constrained-cov: warning: {prefix}{warning}", file=sys.stderr)
        for breach in breaches(conditions, entry):
            print(f"constrained-cov: --fail-on: {prefix}{breach}", file=sys.stderr)
            status = 1
    for found in convictions(summary.get("pooled", [])):
        for breach in breaches(verdict_conditions(conditions), found):
            print(f"constrained-cov: --fail-on: {breach}", file=sys.stderr)
            status = 1
    return status
