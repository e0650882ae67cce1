"""The options that say what to read and how, for every command that plays recordings."""

import argparse
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.report.recording import Sources, sensor_estimator
from constrained_cov_ros.consistency.monitor_settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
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


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """The sources themselves, their topics, the stretch to read, and the parameters."""
    parser.add_argument(
        "sources", nargs="+", type=Path, metavar="SOURCE", help="ROS 2 folder or file, or ROS 1 bag"
    )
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
    options.add_parameters(parser)


def sources_of(
    arguments: argparse.Namespace,
) -> tuple[list[Sources], dict[str, Any], dict[str, Any]]:
    """One Sources for each run, and the MonitorSettings and Limits that the user gave."""
    frame = [f"truth_frame:={arguments.truth_frame}"] if arguments.truth_frame else []
    slam, monitor, limits = options.sorted_parameters(
        arguments.param + frame, _ESTIMATOR.settings_type, MonitorSettings, Limits
    )
    if arguments.ground_truth and monitor.get("truth_frame"):
        raise ConstrainedCovError("truth comes from either --truth or --truth-frame, not both")
    topics = {role: topic for role in _TOPIC_OPTIONS if (topic := getattr(arguments, role))}
    runs = [
        Sources(path, topics, tuple(arguments.tf), slam, arguments.start, arguments.duration)
        for path in arguments.sources
    ]
    return runs, monitor, limits
