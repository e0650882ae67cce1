"""The conditions of --fail-on."""

import math
import operator
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.report.run_report import FIGURES, verdict_line

_VERDICTS = {
    "overconfident": {"overconfident"},
    "underconfident": {"underconfident"},
    "inconsistent": {"overconfident", "underconfident"},
    "unknown": {"unknown"},
}
_WORDS = (*_VERDICTS, "warning")
_BOUNDED = (*FIGURES, "episodes")
_RELATIONS = {">": operator.gt, "<": operator.lt, ">=": operator.ge, "<=": operator.le}


@dataclass(frozen=True)
class Condition:
    subject: str  # a word, or a figure that has a relation and a bound
    relation: str = ""
    bound: float = math.nan

    def breach(self, summary: Mapping[str, Any]) -> str:
        """Empty if the run passes."""
        if self.subject == "warning":
            return "; ".join(summary["warnings"])
        if self.subject in _VERDICTS:
            return verdict_line(summary) if summary["verdict"] in _VERDICTS[self.subject] else ""
        value = summary[self.subject]
        if isinstance(value, list):
            value = len(value)
        if value is None or math.isnan(value):
            return f"{self.subject} is unknown"
        if _RELATIONS[self.relation](value, self.bound):
            return f"{self.subject} is {value:g} {self.relation} {self.bound:g}"
        return ""


def parse_conditions(texts: Iterable[str]) -> list[Condition]:
    return [_parse("".join(part.lower().split())) for text in texts for part in text.split(",")]


def _parse(text: str) -> Condition:
    if text in _WORDS:
        return Condition(text)
    match = re.fullmatch(r"(\w+)([<>]=?)([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)", text)
    if match and match[1] in _BOUNDED:
        return Condition(match[1], match[2], float(match[3]))
    raise ConstrainedCovError(
        f"--fail-on cannot be {text!r}; it takes {', '.join(_WORDS)}, or a quoted bound such as "
        f"'position_rmse>0.1' on one of {', '.join(_BOUNDED)}"
    )


def verdict_conditions(conditions: Iterable[Condition]) -> list[Condition]:
    return [condition for condition in conditions if condition.subject in _VERDICTS]


def breaches(conditions: Iterable[Condition], summary: Mapping[str, Any]) -> list[str]:
    """A bag that could not be read passes no condition."""
    found = (summary.get("error") or condition.breach(summary) for condition in conditions)
    return [breach for breach in dict.fromkeys(found) if breach]
