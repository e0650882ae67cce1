"""Options that several commands share."""

import argparse
import math
from collections.abc import Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli.file_parameters import file_parameters, no_such_parameter
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.parameters.values import as_setting, parse_value

Options = argparse._ActionsContainer  # a parser, or one of its groups


def non_negative(text: str) -> float:
    value = float(text)
    if not (math.isfinite(value) and value >= 0):
        raise argparse.ArgumentTypeError(f"must be zero or more, not {text}")
    return value


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="gets report.html and summary.json (default: %(default)s)",
    )


def add_storage(parser: Options) -> None:
    parser.add_argument(
        "--storage",
        choices=("mcap", "sqlite3"),
        default="mcap",
        help="of the bag that is written (default: mcap); Humble reads sqlite3 with no plugin",
    )


def add_start(parser: Options) -> None:
    parser.add_argument(
        "--start",
        type=non_negative,
        default=0.0,
        metavar="S",
        help="skip this much of the recording; --duration counts from there",
    )


def add_duration(parser: Options, meaning: str, default: float = 0.0) -> None:
    """0 stands for all of it."""
    parser.add_argument("--duration", type=non_negative, default=default, metavar="S", help=meaning)


def add_parallel(parser: Options) -> None:
    """The arguments of parallel_map."""
    parser.add_argument(
        "--jobs", type=int, default=0, metavar="N", help="local processes (default: one per core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def add_parameters(parser: argparse.ArgumentParser, *kinds: Any) -> None:
    """Of these settings classes."""
    parser.set_defaults(parameter_kinds=kinds)
    parser.add_argument(
        "-p",
        "--param",
        action="append",
        default=[],
        metavar="NAME:=VALUE",
        help="set a parameter, such as planar:=true",
    )
    parser.add_argument(
        "--params-file",
        action="append",
        dest="param",
        type=Path,
        metavar="FILE",
        help="a ROS parameter file, or flat YAML; -p wins over it",
    )


def sorted_parameters(
    given: Sequence[str | Path], *kinds: Any, not_from_files: Collection[str] = ()
) -> list[dict[str, Any]]:
    """The checked values that belong to each of these settings classes.

    `given` holds assignments and parameter files. Assignments win, and then the later file.
    """
    defaults = [{entry.name: entry.default for entry in fields(kind)} for kind in kinds]
    chosen: list[dict[str, Any]] = [{} for _ in kinds]
    for path in (item for item in given if isinstance(item, Path)):
        for values, found in zip(chosen, file_parameters(path, kinds), strict=True):
            values.update({name: found[name] for name in found if name not in not_from_files})
    for assignment in (item for item in given if isinstance(item, str)):
        name, equals, text = assignment.replace(":=", "=", 1).partition("=")
        name = name.strip().lower()
        if not equals:
            raise ConstrainedCovError(f"--param needs NAME:=VALUE, not {assignment!r}")
        owners = [i for i, known in enumerate(defaults) if name in known]
        if not owners:
            raise ConstrainedCovError(no_such_parameter(name, kinds))
        for owner in owners:
            chosen[owner][name] = _parsed(name, text, defaults[owner][name])
    for kind, values in zip(kinds, chosen, strict=True):
        kind(**values)
    return chosen


def _parsed(name: str, text: str, default: Any) -> Any:
    """Text needs no quotes here, even if it looks like a number: the shell has taken them."""
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    if isinstance(default, str) and not is_quoted:
        return text
    return as_setting(parse_value(name, text), default)
