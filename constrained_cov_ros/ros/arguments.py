"""A node's command line, made fit for rcl, which reads only the strictest of parameter files."""

import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import rclpy

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.parameters.file import (
    Sections,
    read_parameter_file,
    write_parameter_file,
)

_FLAG = "--params-file"


def init_ros(arguments: Sequence[str] | None, **options: Any) -> None:
    """As rclpy.init. Bad arguments end the process with one line and status 2."""
    try:
        with fit_for_rcl(sys.argv if arguments is None else arguments) as fit:
            rclpy.init(args=fit, **options)
    except (ConstrainedCovError, RuntimeError) as error:  # rcl's refusals are RuntimeErrors
        cause = re.sub(r",? at \S+\.c(pp)?:\d+", "", str(error))
        print("error:", *cause.split(), file=sys.stderr)
        raise SystemExit(2) from None


@contextmanager
def fit_for_rcl(arguments: Sequence[str]) -> Iterator[list[str]]:
    """The arguments, with each parameter file replaced by a clean copy that lasts for the block."""
    given = iter(arguments)
    with ExitStack() as stack:
        fit, for_ros = [], False
        for argument in given:
            for_ros = argument == "--ros-args" or (for_ros and argument != "--")
            if argument != _FLAG:
                fit.append(argument)
            elif not for_ros or (name := next(given, None)) is None:
                raise ConstrainedCovError(f"a node takes a file as --ros-args {_FLAG} FILE")
            elif sections := _for_any_case(read_parameter_file(Path(name))):
                fit += [_FLAG, _copy(sections, stack)]
        yield fit


def _for_any_case(sections: Sections) -> Sections:
    """ROS would pass over Constrained_Cov in silence. It still serves a node of that very name."""
    return {
        spelling or "/**": values
        for node, values in sections.items()
        for spelling in (node, node.lower())
        if values and (spelling == node or spelling not in sections)
    }


def _copy(sections: Sections, stack: ExitStack) -> str:
    try:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "parameters.yaml"
        write_parameter_file(path, sections)
    except OSError as error:
        raise ConstrainedCovError(f"cannot write a temporary parameter file: {error}") from None
    return str(path)
