"""Settings are dataclass fields with a description and bounds. Nodes declare them as parameters."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import field, fields
from numbers import Integral, Real
from typing import Any, TypeVar

from constrained_cov_ros.errors import ConstrainedCovError

Value = TypeVar("Value")


def setting(
    default: Value,
    description: str,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    choices: Sequence[str] = (),
) -> Value:
    """A field whose type is its default's: bool, int, float, str, or a tuple for a list."""
    metadata = {"description": description, "low": low, "high": high, "choices": choices}
    return field(default=default, metadata=metadata)


def described(entries: Iterable[Any]) -> str:
    """Return a line for each of these fields, with its default."""
    return "\n".join(
        f"  {entry.name} ({json.dumps(entry.default)}): {entry.metadata['description']}"
        for entry in entries
    )


def check_settings(settings: Any) -> None:
    for entry in fields(settings):
        value = getattr(settings, entry.name)
        expected = _unmet_expectation(value, entry.default, entry.metadata)
        if expected:
            raise ConstrainedCovError(f"{entry.name} must be {expected}, not {value!r}")


def _unmet_expectation(value: Any, default: Any, rule: Mapping[str, Any]) -> str:
    if isinstance(default, bool):
        return "" if isinstance(value, bool) else "true or false"
    if isinstance(default, str):
        if rule["choices"] and value not in rule["choices"]:
            return "one of " + ", ".join(rule["choices"])
        return "" if isinstance(value, str) else "text"
    if isinstance(default, tuple):
        return "" if isinstance(value, tuple | list) else "a list"
    number, noun = (Integral, "an integer") if isinstance(default, int) else (Real, "a number")
    if isinstance(value, bool) or not isinstance(value, number) or not math.isfinite(value):
        return noun
    if not rule["low"] <= value <= rule["high"]:
        return f"{noun} from {rule['low']:g} to {rule['high']:g}"
    return ""
