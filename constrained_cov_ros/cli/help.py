"""--help, which fits a screen, and --help TOPIC for the rest.

A command's topics are its groups of options, and the groups of its parameters.
"""

import argparse
import textwrap
from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NoReturn

from constrained_cov_ros.settings import described

_OWN_GROUPS = 2  # argparse's, of the positional arguments and of the options
# The parameters of the monitor that have a topic of their own, by how their names begin.
_MONITOR_TOPICS = {
    "truth": ("truth_",),
    "calibration": ("sigma_scales", "sigma_floors", "calibration_", "bound_"),
    "constraints": ("planar", "fixed_", "constraint_"),
}
_KIND_TOPICS = {"MonitorSettings": "monitor", "Limits": "limits", "NodeSettings": "node"}


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(add_help=False, **options)
        self.add_argument("-h", "--help", action=_Help, nargs="?", help=argparse.SUPPRESS)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")

    def format_help(self) -> str:
        topics = self._action_groups[_OWN_GROUPS:]
        if not topics and not self._parameters():
            return super().format_help()
        formatter = self._formatter()
        needed = [action for action in self._actions if action.required]
        formatter.add_usage(None, needed, [], "usage: ")
        formatter.add_text(self.description)
        formatter.start_section("arguments")
        formatter.add_arguments(
            [a for own in self._action_groups[:_OWN_GROUPS] for a in own._group_actions]
        )
        formatter.end_section()
        lines = ["--help TOPIC, or --help all, explains these:"]
        for group in topics:
            flags = " ".join(action.option_strings[-1] for action in group._group_actions)
            lines += textwrap.wrap(f"  {group.title:<10}  {flags}", 79, subsequent_indent=" " * 14)
        if parameters := self._parameters():
            lines.append(f"  {'parameters':<10}  or: {' '.join(parameters)}")
        return formatter.format_help() + "\n" + "\n".join(lines) + "\n"

    def topics(self) -> dict[str, str]:
        """Return the text of each topic."""
        found = {}
        for group in self._action_groups[_OWN_GROUPS:]:
            (formatter := self._formatter()).start_section(group.title)
            formatter.add_text(group.description)
            formatter.add_arguments(group._group_actions)
            formatter.end_section()
            found[str(group.title)] = formatter.format_help()
        parameters = {
            topic: f"parameters of {topic}, for -p, and their defaults:\n{described(entries)}\n"
            for topic, entries in self._parameters().items()
        }
        whole = {"all": "\n".join([self.format_help(), *found.values(), *parameters.values()])}
        whole |= {"parameters": "\n".join(parameters.values())} if parameters else {}
        return found | parameters | whole

    def _formatter(self) -> argparse.HelpFormatter:
        return argparse.HelpFormatter(self.prog, max_help_position=23)

    def _parameters(self) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {}
        for kind in self.get_default("parameter_kinds") or ():
            for entry in fields(kind):
                topic = _KIND_TOPICS.get(kind.__name__, "estimator")
                own = (t for t, starts in _MONITOR_TOPICS.items() if entry.name.startswith(starts))
                found.setdefault(next(own, topic) if topic == "monitor" else topic, []).append(
                    entry
                )
        return found


class _Help(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: str | Sequence[Any] | None,
        option_string: str | None = None,
    ) -> None:
        assert isinstance(parser, Parser)
        # What follows --help may be any argument, and then gets the help that lists the topics.
        print(parser.topics().get(str(values).lower(), parser.format_help()), end="")
        parser.exit()
