"""constrained-cov reproduce koopman-slam"""

import argparse
from pathlib import Path

from constrained_cov_ros.applications.koopman.experiment import (
    FOLDS,
    TEST_SECONDS,
    make_fold,
    run_fold,
)
from constrained_cov_ros.applications.koopman.report import write_koopman_report
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.range_slam.recordings.bag_recording import read_recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.cli import options
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.parallel import parallel_map

_SIMULATED_SECONDS = 1260.0  # as long as the real run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, metavar="PATH", help="dataset2.mat; default: a simulated run"
    )
    parser.add_argument(
        "--folds",
        type=int,
        nargs="+",
        choices=range(1, FOLDS + 1),
        default=range(1, FOLDS + 1),
        metavar="N",
        help=f"run only these folds, of 1 to {FOLDS}",
    )
    options.add_duration(
        parser,
        "test on this much of each sixth (default %(default)g; 0 for all of it)",
        TEST_SECONDS,
    )
    options.add_out(parser)
    options.add_parallel(parser)


def run(arguments: argparse.Namespace) -> None:
    data = arguments.data
    recording = read_recording(data) if data else simulate(duration=_SIMULATED_SECONDS)
    require_writable_folder(arguments.out)
    whole = Run.of(recording, SlamSettings(**recording.calibration))
    seconds = arguments.duration or float("inf")
    folds = [make_fold(whole, number, seconds) for number in sorted(set(arguments.folds))]
    results = parallel_map(
        run_fold, folds, "folds", jobs=arguments.jobs, scheduler=arguments.scheduler
    )
    print(f"{recording.description}.")
    print(write_koopman_report(arguments.out, results, recording.description, recording.simulated))
    print(f"Report: {arguments.out / 'report.html'}")
