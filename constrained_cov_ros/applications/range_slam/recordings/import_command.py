"""constrained-cov import"""

import argparse
from pathlib import Path

from constrained_cov_ros.applications.range_slam.learning.first_guess import STRETCH
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import SIMULATED
from constrained_cov_ros.applications.range_slam.recordings.datasets.catalogue import (
    KNOWN,
    read_dataset,
)
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.simulation import simulate
from constrained_cov_ros.applications.simulated_robot.recording import (
    SECONDS,
    SIMULATED_FILTER,
    record,
)
from constrained_cov_ros.cli import options
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", type=Path, metavar="SOURCE", help=f"{KNOWN}; {SIMULATED}; or {SIMULATED_FILTER}"
    )
    parser.add_argument("bag", type=Path, metavar="BAG", help="the folder to create")
    parser.add_argument(
        "--robot", type=int, metavar="N", help="which MRCLAM robot (default: the first one there)"
    )
    parser.add_argument(
        "--calibration-seconds",
        type=options.non_negative,
        default=STRETCH,
        metavar="S",
        help="MRCLAM and Plaza: measure the sensors against truth on the first S seconds "
        f"(default {STRETCH:g}); 0 measures nothing",
    )
    parser.add_argument("--seed", type=int, metavar="N", help="of the simulated run (default 0)")
    parser.add_argument(
        "--tuned", type=Path, metavar="FILE", help=f"run the {SIMULATED_FILTER} with this from tune"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace BAG if it is a bag")
    options.add_storage(parser)


def run(arguments: argparse.Namespace) -> None:
    if (seed := arguments.seed or 0) < 0:
        raise ConstrainedCovError(f"--seed must be 0 or more, not {seed}")
    if str(arguments.source) == SIMULATED_FILTER:
        storing = {"overwrite": arguments.overwrite, "storage": arguments.storage}
        record(seed, arguments.tuned, arguments.bag, **storing)
        print(f"A simulated filter and its sensors: {SECONDS} s, in {arguments.bag}")
        return
    if arguments.tuned:
        raise ConstrainedCovError(f"--tuned is for the source '{SIMULATED_FILTER}'")
    recording = _recording(arguments)
    write_recording(
        recording, arguments.bag, overwrite=arguments.overwrite, storage=arguments.storage
    )
    seconds = (recording.speeds[-1].stamp - recording.speeds[0].stamp) / SECOND
    ranges = sum(len(scan.ids) for scan in recording.ranges)
    print(f"{recording.description}: {seconds:.0f} s and {ranges} ranges, in {arguments.bag}")
    values = (f"{name}:={str(value).lower()}" for name, value in recording.calibration.items())
    print("It carries", *values)


def _recording(arguments: argparse.Namespace) -> Recording:
    source, seed = arguments.source, arguments.seed
    if str(source) == SIMULATED and not source.exists():
        return simulate(seed or 0, day=seed or 0)  # a calibration tells runs apart by their stamps
    if seed is not None:
        raise ConstrainedCovError(f"--seed is for the source '{SIMULATED}', not for {source}")
    return read_dataset(source, arguments.robot, arguments.calibration_seconds)
