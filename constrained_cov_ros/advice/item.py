"""One piece of advice."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Advice:
    cause: str  # such as "time", "frame" or "placeholder"
    text: str
    parameter: str | None = None
    value: Any = None

    @classmethod
    def to_set(cls, cause: str, finding: str, parameter: str, value: Any) -> "Advice":
        shown = f"[{', '.join(map(str, value))}]" if isinstance(value, list) else value
        return cls(cause, f"{finding}: set {parameter} to {shown}", parameter, value)
