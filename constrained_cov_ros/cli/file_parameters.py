"""What a command takes from a parameter file, which may have been written for a whole robot."""

import difflib
import sys
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.io.parameters.file import FLAT, Sections, read_parameter_file
from constrained_cov_ros.io.parameters.values import as_setting
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.settings import check_settings

_OUR_NODES = ("constrained_cov", "estimator", FLAT)
_WILDCARDS = ("*", "**")
# Right in a node's file, and of no use to a command that lacks them.
_LIVE_ONLY = {
    *("use_sim_time", "start_type_description_service", "qos_overrides"),
    *("calibration_bag", "model"),
    *(entry.name for entry in fields(NodeSettings)),
}


def no_such_parameter(name: str, kinds: Iterable[Any]) -> str:
    close = difflib.get_close_matches(name[:80], _names(kinds), 1)
    return f"there is no parameter {name[:80]!r}" + "".join(f"; did you mean {c}?" for c in close)


def file_parameters(path: Path, kinds: Sequence[Any]) -> list[dict[str, Any]]:
    """The file's values for each of these settings classes."""
    sections = read_parameter_file(path)
    try:
        values = _merged(path, sections, kinds)
        return [_checked(kind, values) for kind in kinds]
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{path}: {error}") from None


def _names(kinds: Iterable[Any]) -> list[str]:
    return [entry.name for kind in kinds for entry in fields(kind)]


def _merged(path: Path, sections: Sections, kinds: Sequence[Any]) -> dict[str, Any]:
    known = _names(kinds)
    nodes = {section: section.rpartition("/")[2].lower() for section in sections}
    ours = [section for section, node in nodes.items() if node in _OUR_NODES + _WILDCARDS]
    if sections and not ours:
        raise ConstrainedCovError(
            f"it is for {listing('node', sections)}, not for constrained_cov, estimator or /**"
        )
    values: dict[str, Any] = {}
    sources: dict[str, str] = {}
    for section in sections:
        if section not in ours:
            if any(name in known for name in sections[section]):
                _warn(f"{path}: {section} is another node, and is ignored")
            continue
        for name, value in sections[section].items():
            if name in known:
                source = sources.get(name, section)
                if values.get(name, value) != value and _other_robots(source, section):
                    raise ConstrainedCovError(f"{source} and {section} differ in {name}; keep one")
                values[name], sources[name] = value, section
            elif name.partition(".")[0] not in _LIVE_ONLY:
                if nodes[section] not in _WILDCARDS:
                    raise ConstrainedCovError(no_such_parameter(name, kinds))
                _warn(f"{path}: ignored, since {no_such_parameter(name, kinds)}")
    return values


def _other_robots(first: str, second: str) -> bool:
    namespaces = {section.rpartition("/")[0] for section in (first, second)}
    return len(namespaces) == 2 and "/**" not in {first, second, *namespaces}


def _checked(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    own = {e.name: as_setting(values[e.name], e.default) for e in fields(kind) if e.name in values}
    # One by one: a value may fit only together with one from elsewhere.
    unchecked = object.__new__(kind)
    vars(unchecked).update(own)
    check_settings(unchecked)
    return own


def _warn(text: str) -> None:
    print(f"constrained-cov: warning: {text}", file=sys.stderr)
