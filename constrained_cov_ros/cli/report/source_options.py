"""The options that say what to read and how, for every command that plays recordings."""

import argparse
from itertools import cycle
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.report.aligning import ALIGNMENTS
from constrained_cov_ros.cli.report.sources import Sources, path_and_topic, sensor_estimator
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse import Limits

_ESTIMATOR = sensor_estimator()
_SETTINGS = (_ESTIMATOR.settings_type, MonitorSettings, Limits)
_TOPIC_OPTIONS = {
    "estimate": (
        "--estimate",
        "a topic, a frame of TF or a track; repeat it to compare",
    ),
    "ground_truth": (
        "--truth",
        "a topic, a file, a bag, BAG:TOPIC or 'none'; once, or once for each SOURCE",
    ),
    "landmark_truth": ("--landmark-truth", "true positions of landmarks, or 'none'"),
    **{
        role: (f"--{role}", f"{sensor.meaning}, for {_ESTIMATOR.name}")
        for role, sensor in _ESTIMATOR.sensors.items()
    },
}


def add_source_options(parser: argparse.ArgumentParser) -> None:
    """Add the options for the sources, their topics, the stretch to read, and the parameters."""
    parser.add_argument(
        "sources",
        nargs="+",
        type=Path,
        metavar="SOURCE",
        help="a bag, BAG:TOPIC, a table, or a GNSS or PX4 log",
    )
    topics = parser.add_argument_group("topics", "These are found in the bag unless given.")
    for role, (option, meaning) in _TOPIC_OPTIONS.items():
        (parser if role in ("estimate", "ground_truth") else topics).add_argument(
            option, dest=role, action="append", default=[], metavar="TOPIC", help=meaning
        )
    topics.add_argument("--truth-frame", metavar="FRAME", help="take truth from this TF frame")
    topics.add_argument(
        "--tf", action="append", default=[], metavar="TOPIC", help="a TF topic to use; repeat it"
    )
    reading = parser.add_argument_group("reading")
    options.add_start(reading)
    options.add_duration(reading, "read only this long")
    reading.add_argument(
        "--align",
        type=str.lower,
        choices=ALIGNMENTS,
        help="fit truth's frame to the whole run's positions; sim3 also scales the estimate",
    )
    options.add_parameters(parser, *_SETTINGS)


def add_sensor_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--sensor",
        dest="sensors",
        action="append",
        default=[],
        metavar="TOPIC",
        help="a sensor to judge by, or 'none'",
    )


def sources_of(
    arguments: argparse.Namespace,
) -> tuple[list[Sources], dict[str, Any], dict[str, Any]]:
    """Return a Sources for each run, and the MonitorSettings and Limits that the user gave."""
    frame = [f"truth_frame:={arguments.truth_frame}"] if arguments.truth_frame else []
    slam, monitor, limits = options.sorted_parameters(arguments.param + frame, *_SETTINGS)
    if arguments.ground_truth and monitor.get("truth_frame"):
        raise ConstrainedCovError("truth comes from either --truth or --truth-frame, not both")
    paths, truths = arguments.sources, arguments.ground_truth or [""]
    if len(truths) not in (1, len(paths)):
        raise ConstrainedCovError(
            f"--truth is given {len(truths)} times; give it once, or once for each SOURCE"
        )
    shared = {role: given[-1] for role in _TOPIC_OPTIONS if (given := getattr(arguments, role))}
    runs = []
    for source, truth in zip(paths, cycle(truths)):
        path, topic = path_and_topic(str(source)) or (source, "")
        for estimate in dict.fromkeys([topic] if topic else arguments.estimate or [""]):
            topics = {**shared, "estimate": estimate, "ground_truth": truth}
            runs.append(
                Sources(
                    path,
                    {role: name for role, name in topics.items() if name},
                    tuple(arguments.tf),
                    slam,
                    arguments.start,
                    arguments.duration,
                    align=arguments.align or "",
                    gives_convention="rotation_covariance" in monitor,
                    gives_window="sensor_window" in monitor,
                    sensors=tuple(getattr(arguments, "sensors", Sources.sensors)),
                )
            )
    return runs, monitor, limits
