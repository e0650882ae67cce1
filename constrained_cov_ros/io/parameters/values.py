"""The value of a parameter, read alike from a file and from NAME:=VALUE."""

import re
from typing import Any, NoReturn

import yaml

from constrained_cov_ros.errors import ConstrainedCovError

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_REAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_QUOTED_OR_GAP = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*')|[\t\u00a0]""")


class BadValueError(ConstrainedCovError):
    cause = ""  # the message, without its line number


class Loader(yaml.BaseLoader):
    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        return ""  # so that an explicit !!str shows

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            fail(self.peek_event(), "ROS reads no aliases; write the value out")
        return super().compose_node(parent, index)


def parse_value(name: str, text: str) -> Any:
    """What the line `name: text` of a file would give."""
    try:
        node = yaml.compose(with_spaces(text).strip() or "!!null", Loader)
        if node is None or isinstance(node, yaml.MappingNode):
            raise ValueError
        return node_value(name, node)
    except BadValueError as error:
        raise ConstrainedCovError(error.cause) from None
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError):
        raise ConstrainedCovError(f"{name} cannot be {text[:80]!r}") from None


def node_value(name: str, node: yaml.Node) -> Any:
    """A list comes as a tuple of one type."""
    if isinstance(node, yaml.SequenceNode):
        return _list(name, node)
    return _scalar(name, node, {**_TRUTHS, "y": True, "n": False})


def as_setting(value: Any, default: Any) -> Any:
    """1 passes for 1.0, alone and in a list. ROS has no empty list, so [""] stands for one."""
    if isinstance(default, tuple) and isinstance(value, tuple | list):
        return tuple(float(item) if type(item) is int else item for item in value if item != "")
    return float(value) if isinstance(default, float) and type(value) is int else value


def with_spaces(line: str) -> str:
    """YAML allows neither tabs nor the no-break spaces of text copied from a web page.

    Tabs in the indent stay, as their width depends on the other lines.
    """
    body = line.lstrip(" \t\u00a0")
    indent = line[: len(line) - len(body)].replace("\u00a0", " ")
    return indent + _QUOTED_OR_GAP.sub(lambda found: found[1] or " ", body)


def fail(where: Any, cause: str) -> NoReturn:
    error = BadValueError(f"line {where.start_mark.line + 1}: {cause}")
    error.cause = cause
    raise error


def is_blank(node: yaml.Node) -> bool:
    return node.value == "" and not getattr(node, "style", None)


def _list(name: str, node: yaml.Node) -> tuple[Any, ...]:
    items = [_scalar(name, item, _TRUTHS) for item in node.value]  # here y is an axis
    types = set(map(type, items))
    if types == {int, float}:
        return tuple(map(float, items))
    if len(types) > 1:
        fail(node, f"{name} mixes numbers, text or true and false in one list")
    return () if items == [""] else tuple(items)


def _scalar(name: str, node: Any, truths: dict[str, bool]) -> Any:
    if not isinstance(node, yaml.ScalarNode):
        fail(node, f"{name} must be one flat list")
    if is_blank(node):
        fail(node, f'{name} has no value; write "" for empty text')
    text = node.value
    if re.search("[\0\ud800-\udfff\ufffd]", text):
        fail(node, f"{name} has an unreadable character; save the file as UTF-8")
    if node.style or node.tag.endswith(":str"):
        return text
    if re.fullmatch(r"[+-]?(\d{1,18}|0x[\da-f]{1,15})", text, re.ASCII | re.IGNORECASE):
        return int(text, 16 if "x" in text.lower() else 10)
    if _REAL.fullmatch(text):
        return float(text)
    if re.fullmatch(r"[+-]?\.(inf|nan)", text.lower()):
        return float(text.replace(".", ""))
    return truths.get(text.lower(), text)
