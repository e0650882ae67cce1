"""constrained-cov report"""

import argparse
import sys
from pathlib import Path

from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.report.fleet import OWN_FILES, report_fleet
from constrained_cov_ros.cli.report.gate import checks_of, parse_conditions, usual_conditions
from constrained_cov_ros.cli.report.job import SAMPLES_FILE, Job, report_run
from constrained_cov_ros.cli.report.junit import junit_xml
from constrained_cov_ros.cli.report.markdown import markdown_text
from constrained_cov_ros.cli.report.source_options import (
    add_sensor_option,
    add_source_options,
    sources_of,
)
from constrained_cov_ros.cli.report.sources import Sources, path_and_topic
from constrained_cov_ros.cli.report.terminal import fleet_lines, run_lines
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.files import require_writable_folder, staged
from constrained_cov_ros.parallel import one_blas_thread
from constrained_cov_ros.report.baseline.comparison import Baseline
from constrained_cov_ros.report.baseline.words import ALL_RUNS, WORSE, baseline_lines
from constrained_cov_ros.report.run_report import title_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source_options(parser)
    add_sensor_option(parser)
    options.add_out(parser)
    parser.add_argument(
        "--baseline", type=Path, metavar="SUMMARY", help="compare with this earlier summary.json"
    )
    gate = parser.add_argument_group("ci")
    gate.add_argument(
        "--fail-on",
        action="append",
        default=[],
        metavar="CONDITION",
        help="exit 1 on overconfident, underconfident, inconsistent (either), unknown, warning, "
        "worse (than --baseline), or a bound such as 'position_rmse>0.1'; repeat it or use commas",
    )
    gate.add_argument("--junit", type=Path, metavar="FILE", help="write the checks as JUnit XML")
    gate.add_argument(
        "--markdown", type=Path, metavar="FILE", help="write the findings for a pull request"
    )
    outputs = parser.add_argument_group("outputs")
    outputs.add_argument(
        "--write-bag", action="store_true", help="write the node's outputs to the bag DIR/outputs"
    )
    outputs.add_argument("--overwrite", action="store_true", help="replace that bag if it exists")
    options.add_storage(outputs)
    fleets = parser.add_argument_group("fleets")
    fleets.add_argument(
        "--no-pool",
        dest="pools",
        action="store_false",
        help="judge each run alone, as for files that are of different estimators",
    )
    options.add_parallel(fleets)


def run(arguments: argparse.Namespace) -> int:
    conditions = parse_conditions(arguments.fail_on)
    if WORSE in map(str, conditions) and not arguments.baseline:
        raise ConstrainedCovError("--fail-on worse needs --baseline, with an earlier summary.json")
    sources, monitor, limits = sources_of(arguments)
    baseline = Baseline.read(arguments.baseline) if arguments.baseline else None
    bag_options = arguments.write_bag, arguments.overwrite, arguments.storage
    job = Job(sources[0], arguments.out, monitor, limits, *bag_options, baseline)
    require_writable_folder(arguments.out)
    _require_safe_outputs(arguments, sources, baseline)
    if len(sources) == 1 and not arguments.scheduler:
        with one_blas_thread():  # as in a fleet, so that the digits are the same
            summary, _ = report_run(job, show_progress=True)
        name = sources[0].name
        print(*run_lines(summary), sep="\n")
    else:
        summary = report_fleet(
            sources, job, jobs=arguments.jobs, scheduler=arguments.scheduler, pools=arguments.pools
        )
        if summary["failed"] == len(sources):
            raise ConstrainedCovError(f"every bag failed; the first: {summary['bags'][0]['error']}")
        name = ALL_RUNS
        print(*fleet_lines(summary), sep="\n")
    print(
        *baseline_lines(summary), f"Report: {arguments.out / 'report.html'}", sep="\n", flush=True
    )

    checks = checks_of(conditions, summary, name)
    if arguments.junit:
        _write(
            arguments.junit,
            junit_xml(checks or checks_of(usual_conditions(summary), summary, name)),
        )
    if arguments.markdown:
        _write(arguments.markdown, markdown_text(title_of(name), summary, checks))
    for entry in summary.get("bags", [summary]):
        prefix = f"{entry['name']}: " if "bags" in summary else ""
        for warning in entry["warnings"]:
            print(f"constrained-cov: warning: {prefix}{warning}", file=sys.stderr)
    breaches = dict.fromkeys(check.prefix + check.breach for check in checks if check.breach)
    for breach in breaches:
        print(f"constrained-cov: --fail-on: {breach}", file=sys.stderr)
    return int(bool(breaches))


def _require_safe_outputs(
    arguments: argparse.Namespace, sources: list[Sources], baseline: Baseline | None
) -> None:
    """Refuse a --junit or --markdown that would replace an input or another output."""
    truths = (path_and_topic(run.topics.get("ground_truth", "")) for run in sources)
    taken = [run.path for run in sources] + [found[0] for found in truths if found]
    taken += [item for item in arguments.param if isinstance(item, Path)]
    taken += [arguments.out / name for name in (*OWN_FILES, SAMPLES_FILE)]
    taken += [baseline.path] if baseline else []
    for path in filter(None, (arguments.junit, arguments.markdown)):
        if path.is_dir() or path.resolve() in [other.resolve() for other in taken]:
            raise ConstrainedCovError(
                f"{path} is a folder, an input or another output; choose a new file"
            )
        if not path.exists():
            require_writable_folder(path.parent)
        taken.append(path)


def _write(path: Path, text: str) -> None:
    data = text.encode(errors="replace")
    if path.exists() and not path.is_file():  # such as /dev/stdout, which must not be replaced
        path.write_bytes(data)
        return
    with staged(path.resolve()) as draft:
        draft.write_bytes(data)
