"""The words beside the robot."""

import textwrap
from dataclasses import dataclass
from enum import IntEnum

_LINE, _MOST_LINES = 46, 7


class Level(IntEnum):
    """The numbers are those of Integrity.msg."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Caption:
    """Attributes:
    reason: What is wrong, worst first, and then the verdict.
    bound: The horizontal bound, in words.
    is_proven: Whether truth has borne the covariance out.
    """

    level: Level = Level.ERROR
    reason: str = ""
    bound: str = ""
    is_stale: bool = False
    is_proven: bool = False

    @property
    def headline(self) -> str:
        if self.level == Level.ERROR:
            return "STALE: do not trust it" if self.is_stale else "ERROR: do not trust it"
        if self.level == Level.WARN:
            return "WARN: take care"
        return "OK: truth agrees" if self.is_proven else "No fault seen, but unproven"

    @property
    def colour(self) -> str:
        """Only truth earns green."""
        healthy = "inside" if self.is_proven else "unchecked"
        return (healthy, "doubtful", "outside")[self.level]

    @property
    def details(self) -> str:
        lines = [
            line
            for part in filter(None, (self.reason, self.bound))
            for line in textwrap.wrap(
                f"{part[0].upper()}{part[1:]}.", _LINE, max_lines=_MOST_LINES, placeholder=" ..."
            )
        ]
        return "\n".join(lines)
