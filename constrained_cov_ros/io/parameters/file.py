"""ROS 2 parameter files, and flat YAML files of names and values."""

import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import yaml

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.parameters.indentation import indented
from constrained_cov_ros.io.parameters.values import Loader, fail, is_blank, node_value, with_spaces
from constrained_cov_ros.io.text import read_text

Sections: TypeAlias = dict[str, dict[str, Any]]  # by node, which may have wildcards, then by name

FLAT = ""  # the section of a file that names no node
_MARKER = "ros__parameters"
_PLAIN_NAME = re.compile(r"[a-z]+(_[a-z]+)+")  # never a word that YAML reads as a value
_NODE_NAME = re.compile(r"(/([A-Za-z_]\w*|\*\*?))+", re.ASCII)


def read_parameter_file(path: Path) -> Sections:
    """Names come in lower case, and lists as tuples of one type. As in ROS, a later value wins."""
    lines = indented([with_spaces(line) for line in read_text(path).rstrip("\x1a").split("\n")])
    if not "".join(lines).strip():
        raise ConstrainedCovError(f"{path} is empty")
    filled = [k for k, line in enumerate(lines) if line.strip()[:1] not in ("", "#")]
    if len(filled) > 1 and _is_title(lines[filled[0]].strip()):
        lines[filled[0]] = ""
    sections: Sections = {}
    try:
        for root in yaml.compose_all("\n".join(lines), Loader):
            flat = not _has_marker(root)
            for node, body in [(FLAT, root)] if flat else _sections(root, ""):
                sections.setdefault(node, {}).update(_parameters(body, "", flat))
    except yaml.MarkedYAMLError as error:
        raise ConstrainedCovError(f"{path}: {_syntax_fault(error, lines)}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        raise ConstrainedCovError(f"{path}: {str(error).splitlines()[0]}") from None
    except RecursionError:
        raise ConstrainedCovError(f"{path} is nested too deeply") from None
    return sections


def write_parameter_file(
    path: Path,
    sections: Sections,
    heading: Sequence[str] = (),
    comments: Mapping[str, str] | None = None,
) -> None:
    """`heading` and `comments`, which are by parameter, may hold any text."""
    lines = [line for paragraph in heading for line in commented(paragraph)]
    lines += parameter_lines(sections, comments)
    path.write_text("\n".join(lines or ["{}"]) + "\n", encoding="utf-8")


def parameter_lines(sections: Sections, comments: Mapping[str, str] | None = None) -> list[str]:
    lines = []
    for node, values in sections.items():
        lines += [f"{_flow(node)}:", f"  {_MARKER}:" + ("" if values else " {}")]
        for name, value in values.items():
            lines += commented((comments or {}).get(name, ""), "    ")
            lines.append(
                f"    {name if _PLAIN_NAME.fullmatch(name) else _flow(name)}: {_flow(value)}"
            )
    return lines


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True


# Text is quoted, or ROS would read a bag named 1e5 as a number.
_Dumper.add_representer(str, lambda d, text: d.represent_scalar("tag:yaml.org,2002:str", text, '"'))
# ROS cannot load an empty list, so [""] stands for one.
_Dumper.add_representer(tuple, lambda d, items: d.represent_list(items or [""]))


def _flow(value: Any) -> str:
    """On one line."""
    options: dict[str, Any] = {"allow_unicode": True, "default_flow_style": True, "width": 2**30}
    return yaml.dump([value], Dumper=_Dumper, **options).strip()[1:-1]


def commented(text: str, indent: str = "") -> list[str]:
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return textwrap.wrap(
        printable, 100, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# "
    )


def _is_title(line: str) -> bool:
    """Words, as opposed to a setting that lacks its colon."""
    words = re.split("[:=]", line)[0].split()
    if not words or not words[0][0].isalnum() or re.search("[_/]", words[0]):
        return False
    return (len(words) > 1 or words == [line]) and not re.fullmatch(r"[a-z]+( +\S+)?", line)


def _syntax_fault(error: yaml.MarkedYAMLError, lines: list[str]) -> str:
    marks = [mark.line for mark in (error.context_mark, error.problem_mark) if mark]
    # A missing colon or bracket is noticed only further down.
    at = marks[0] if re.search("scanning|flow", error.context or "") else marks[-1]
    shown = "".join(lines[at : at + 1]).strip()[:40]
    return f"line {at + 1} ({shown!r}) is not valid YAML: {error.problem}"


def _entries(node: yaml.Node) -> Iterator[tuple[str, yaml.Node]]:
    if not (isinstance(node, yaml.MappingNode) or is_blank(node)):
        fail(node, "expected lines of 'name: value', with a space after the colon")
    for key, value in node.value:
        if not (isinstance(key.value, str) and key.value.isprintable() and key.value.strip()):
            fail(key, "expected a name before the colon")
        yield key.value, value


def _has_marker(node: yaml.Node) -> bool:
    return isinstance(node, yaml.MappingNode) and any(
        name.lower() == _MARKER or _has_marker(value) for name, value in _entries(node)
    )


def _sections(node: yaml.Node, prefix: str) -> Iterator[tuple[str, yaml.Node]]:
    for name, value in _entries(node):
        if name.lower() == _MARKER:
            if not _NODE_NAME.fullmatch(prefix):
                fail(node, f"{_MARKER} must be under a node's name or /**, not {prefix!r}")
            yield prefix, value
        elif _has_marker(value):
            yield from _sections(value, f"{prefix}/{name.strip('/')}".rstrip("/"))
        elif prefix or not is_blank(value):
            fail(value, f"{name!r} is not indented under a line '{_MARKER}:'")


def _parameters(node: yaml.Node, prefix: str, flat: bool) -> Iterator[tuple[str, Any]]:
    for key, value in _entries(node):
        first, dot, rest = (prefix + key).partition(".")
        name = first.lower() + dot + rest  # the rest may name a topic
        if not isinstance(value, yaml.MappingNode):
            yield name, node_value(name, value)
        elif flat:
            fail(value, f"expected a line '{_MARKER}:', with two underscores, under {key!r}")
        else:
            yield from _parameters(value, f"{name}.", flat)
