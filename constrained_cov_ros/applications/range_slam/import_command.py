"""constrained-cov import"""

import argparse
from pathlib import Path

from constrained_cov_ros.applications.range_slam.calibration import STRETCH
from constrained_cov_ros.applications.range_slam.datasets.catalogue import KNOWN, read_dataset
from constrained_cov_ros.applications.range_slam.recording_writer import write_recording
from constrained_cov_ros.cli import options
from constrained_cov_ros.consistency.estimate import SECOND


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE", help=KNOWN)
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
    parser.add_argument("--overwrite", action="store_true", help="replace BAG if it is a bag")


def run(arguments: argparse.Namespace) -> None:
    recording = read_dataset(arguments.source, arguments.robot, arguments.calibration_seconds)
    write_recording(recording, arguments.bag, overwrite=arguments.overwrite)
    seconds = (recording.speeds[-1].stamp - recording.speeds[0].stamp) / SECOND
    ranges = sum(len(scan.ids) for scan in recording.ranges)
    print(f"{recording.description}: {seconds:.0f} s and {ranges} ranges, in {arguments.bag}")
    values = (f"{name}:={str(value).lower()}" for name, value in recording.calibration.items())
    print("It carries", *values)
