"""The entry point, and the one place where errors become exit codes."""

import argparse
import gc
import signal
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout

from constrained_cov_ros import __version__
from constrained_cov_ros.cli.commands import COMMANDS, Commands, load
from constrained_cov_ros.cli.help import Parser
from constrained_cov_ros.errors import ConstrainedCovError, lacking
from constrained_cov_ros.terminal_text import PrintableStream

_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # a bag's messages make millions, and hardly any cycles


def _add_commands(parser: argparse.ArgumentParser, table: Commands, argv: Sequence[str]) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, (target, purpose) in table.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if name not in argv[:1]:
            continue
        if isinstance(target, dict):
            _add_commands(command, target, argv[1:])
        else:
            module = load(target)
            module.add_arguments(command)
            command.set_defaults(run=module.run)


def main(argv: Sequence[str] | None = None) -> int:
    with redirect_stdout(PrintableStream(sys.stdout)), redirect_stderr(PrintableStream(sys.stderr)):
        return _run(sys.argv[1:] if argv is None else argv)


def _run(argv: Sequence[str]) -> int:
    parser = Parser(
        prog="constrained-cov",
        description="How uncertain a constrained estimate is, and whether that can be believed.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that clean-up runs
    try:
        _add_commands(parser, COMMANDS, argv)
        arguments = parser.parse_args(argv)
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        return arguments.run(arguments) or 0
    except (ConstrainedCovError, OSError) as error:
        print("constrained-cov: error:", *str(error).split(), file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        print("constrained-cov: error:", lacking(error), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("constrained-cov: interrupted", file=sys.stderr)
        return 130


if __name__ == "__main__":
    sys.exit(main())
