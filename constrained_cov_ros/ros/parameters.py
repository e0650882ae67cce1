"""Declares a settings dataclass as a node's parameters."""

import array
import math
from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from constrained_cov_ros.io.parameters.values import as_setting

Settings = TypeVar("Settings")


def declare(
    node: Node, kind: type[Settings], defaults: Mapping[str, Any] | None = None
) -> Settings:
    """They are read once, at start. The dataclass refuses a bad value by name."""
    values = {}
    for entry in fields(kind):  # type: ignore[arg-type]
        default = (defaults or {}).get(entry.name, entry.default)
        descriptor = ParameterDescriptor(
            description=entry.metadata["description"],
            additional_constraints=_constraints(entry),
            read_only=True,
            dynamic_typing=True,  # so that 1 passes for 1.0
        )
        declared = (list(default) or [""]) if isinstance(default, tuple) else default
        value = node.declare_parameter(entry.name, declared, descriptor).value
        if isinstance(entry.default, tuple) and isinstance(value, list | array.array | None):
            value = tuple(value or ())
        values[entry.name] = as_setting(value, entry.default)
    return kind(**values)


def warn_of_unknown(node: Node) -> None:
    """A misspelt name would otherwise pass in silence."""
    for name in getattr(node, "_parameter_overrides", {}):
        if not node.has_parameter(name):
            node.get_logger().warning(
                f"parameter '{name}' is not one of this node's, and is ignored"
            )


def _constraints(entry: Field[Any]) -> str:
    rule = entry.metadata
    if rule["choices"]:
        return "one of " + ", ".join(rule["choices"])
    return f"from {rule['low']:g} to {rule['high']:g}" if math.isfinite(rule["low"]) else ""
