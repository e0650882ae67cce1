"""constrained-cov tune"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.report.source_options import add_sensor_option
from constrained_cov_ros.cli.tune import drivers
from constrained_cov_ros.cli.tune.readings import TRUTH, stretches
from constrained_cov_ros.consistency.sensors.signals import Signal
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.hindsight.tuning import Tuning, tuning
from constrained_cov_ros.io.bags.playback import require_start_within
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.bags.sensor_topics import sensor_roles
from constrained_cov_ros.io.bags.topics import NO_TOPIC, find_truth, named_truth
from constrained_cov_ros.io.files import require_writable_folder, staged
from constrained_cov_ros.io.inputs import types_for
from constrained_cov_ros.io.parameters.file import commented, parameter_lines
from constrained_cov_ros.io.parameters.process_noise import PROCESS_NOISE, FilterFile, process_noise
from constrained_cov_ros.io.text import is_text, read_lines
from constrained_cov_ros.parallel import one_blas_thread

_MARK = "Written by constrained-cov tune."
_FILTER_NODE = "ekf_filter_node"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sources", nargs="+", type=Path, metavar="SOURCE", help="bags of one robot")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the file to write")
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help="robot_localization's parameters; --out is then a copy with its process noise set",
    )
    add_sensor_option(parser)
    parser.add_argument("--truth", metavar="TOPIC", help="a pose topic, or 'none'; found by name")
    parser.add_argument("--tf", action="append", default=[], metavar="TOPIC", help="a TF topic")
    parser.add_argument(
        "--side-slip",
        choices=("auto", "never", "free"),
        default="auto",
        help="whether the robot can move sideways (default: as the readings show)",
    )
    options.add_start(parser)
    options.add_duration(parser, "read only this long")


def run(arguments: argparse.Namespace) -> None:
    config, out = arguments.config and FilterFile(arguments.config), arguments.out
    _require_replaceable(out, arguments.config)
    types: dict[str, str] = {}
    read: list[str] = []
    with one_blas_thread():
        found = tuning(_stretches(arguments, types, read), TRUTH, arguments.side_slip)
    settings, variances = drivers.driver_settings(found, types), drivers.process_variances(found)
    remarks = [*drivers.calibration_advice(found), *_filter_advice(found, config), *found.limits]
    listed = ", ".join(f"{state} {variance:g}" for state, variance in variances.items())
    about_filter = f"The filter's process noise, per second: {listed}."
    snippets = [
        line
        for own in settings
        for line in parameter_lines({own.node: {own.name: own.value}}, {own.name: own.comment})
    ]
    heading = [line for text in (_MARK, *read, *remarks) for line in commented(text)]
    if config:
        heading += ["# The numbers below hold only if the sensors' drivers state these:"]
        heading += [f"#   {line}" for line in snippets]
        text = "\n".join([*heading, config.with_process_noise(variances)])
    else:
        sections: dict[str, dict[str, tuple[float, ...]]] = {}
        for own in settings:
            sections.setdefault(own.node, {})[own.name] = own.value
        sections[_FILTER_NODE] = {PROCESS_NOISE: tuple(process_noise(variances).ravel().tolist())}
        heading += [line for own in settings for line in commented(own.comment)]
        text = "\n".join([*heading, *parameter_lines(sections, {PROCESS_NOISE: about_filter}), ""])
    with staged(out) as draft:
        draft.write_text(text, encoding="utf-8")
    print(*read, *snippets, about_filter, *remarks, f"Parameters: {out}", sep="\n")


def _stretches(
    arguments: argparse.Namespace, types: dict[str, str], read: list[str]
) -> Iterator[list[Signal]]:
    """Yield the signals of every source, and note their topics' `types` and what was `read`."""
    for path in arguments.sources:
        with open_bag(path, _warn) as bag:
            require_start_within(arguments.start, bag.seconds, path)
            truth = named_truth(bag)
            if arguments.truth:
                truth = "" if arguments.truth == NO_TOPIC else find_truth(bag, arguments.truth)
            if truth and bag.types[truth] not in types_for("ground_truth"):
                raise ConstrainedCovError(f"the poses of {truth} have no stamps; pass --truth none")
            roles = sensor_roles(bag, "", arguments.sensors, [truth], arguments.tf)
            if not (topics := [topic for topic, role in roles.items() if role != "tf_static"]):
                raise ConstrainedCovError(
                    f"{path} has no odometry, twist, IMU or fix; --sensor names their topics"
                )
            types |= bag.types
            against = f"with the truth of {truth}" if truth else "without truth"
            read.append(f"{path.resolve().name}: {', '.join(topics)}, {against}.")
            roles |= {truth: "ground_truth"} if truth else {}
            yield from stretches(bag, roles, arguments.start, arguments.duration, _warn)


def _filter_advice(found: Tuning, config: FilterFile | None) -> Iterator[str]:
    if not any(noise.axis == "vy" for noise in found.noises) and (not config or config.lacks("vy")):
        yield (
            "The robot does not move sideways, and these numbers need the filter to know that: "
            "fuse the odometry's vy, the eighth flag of its configuration."
        )
    if config and config.scales_noise_by_speed:
        yield f"Set dynamic_{PROCESS_NOISE} to false, or the filter rescales these numbers."


def _require_replaceable(out: Path, config: Path | None) -> None:
    if config and out.exists() and out.samefile(config):
        raise ConstrainedCovError(f"--out would replace {config}; give the copy another name")
    is_ours = out.is_file() and is_text(out) and _MARK in next(read_lines(out), _MARK)
    if out.exists() and not is_ours:
        raise ConstrainedCovError(
            f"{out} exists, and `tune` did not write it; choose another --out"
        )
    require_writable_folder(out.parent)


def _warn(text: str) -> None:
    print(f"constrained-cov: warning: {text}", file=sys.stderr)
