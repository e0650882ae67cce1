"""The conditions of --fail-on."""

import math
import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from constrained_cov_ros.cli.report.pooling import convictions
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.report.baseline.words import UNKNOWN, WORSE, baseline_lines
from constrained_cov_ros.report.run_report import FIGURES, verdict_line

_VERDICTS = {
    "overconfident": {"overconfident"},
    "underconfident": {"underconfident"},
    "inconsistent": {"overconfident", "underconfident"},
    "unknown": {"unknown"},
}
_WORDS = (*_VERDICTS, "warning", WORSE)
_BOUNDED = (*FIGURES, "episodes")
_RELATIONS = {">": operator.gt, "<": operator.lt, ">=": operator.ge, "<=": operator.le}


@dataclass(frozen=True)
class Condition:
    subject: str  # a word, or a figure that has a relation and a bound
    relation: str = ""
    bound: float = math.nan

    def __str__(self) -> str:
        return f"{self.subject}{self.relation}{self.bound:g}" if self.relation else self.subject

    def breach(self, summary: Mapping[str, Any]) -> str:
        """Say why the run fails this condition, or return "" if it passes."""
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


@dataclass(frozen=True)
class Check:
    """One condition, held against one run, one pool of runs, or the baseline.

    Attributes:
        prefix: Names the run, where there are several.
        breach: Why it failed. It is empty if it passed.
        is_undecided: Whether it passed only because the run has no verdict.
    """

    run: str
    prefix: str
    name: str
    breach: str
    finding: str
    is_error: bool = False
    is_undecided: bool = False


def usual_conditions(summary: Mapping[str, Any]) -> list[Condition]:
    """Return what a test report shows if --fail-on names nothing."""
    return parse_conditions(["inconsistent", *[WORSE] * ("baseline" in summary)])


def checks_of(
    conditions: Sequence[Condition], summary: Mapping[str, Any], name: str
) -> list[Check]:
    """Hold each run and pool against the conditions. A bag that could not be read passes none."""
    checks, by_text = [], {str(condition): condition for condition in conditions}
    for entry in summary.get("bags", [summary]):
        run = entry.get("name", name)
        prefix, line = f"{run}: " * ("bags" in summary), verdict_line(entry)
        if entry.get("error"):
            checks += [Check(run, prefix, "readable", entry["error"], line, True)] * bool(
                conditions
            )
            continue
        for text, condition in by_text.items():
            if condition.subject != WORSE:
                is_undecided = text in _VERDICTS and entry["verdict"] == "unknown"
                breach = condition.breach(entry)
                checks.append(Check(run, prefix, text, breach, line, is_undecided=is_undecided))
    for found in convictions(summary.get("pooled", [])):
        for text in (text for text in by_text if text in _VERDICTS):
            run = f"pool of {found['estimator']}"
            checks.append(Check(run, "", text, by_text[text].breach(found), verdict_line(found)))
    if WORSE in by_text:
        line, fails = baseline_lines(summary)[0], summary["baseline"]["outcome"] in (WORSE, UNKNOWN)
        checks.append(Check(name, "", WORSE, line * fails, line))
    return checks
