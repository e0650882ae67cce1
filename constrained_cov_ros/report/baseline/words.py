"""A comparison with a baseline, as a sentence and as a table."""

from collections.abc import Mapping, Sequence
from typing import Any

from constrained_cov_ros.consistency.explain.words import clauses
from constrained_cov_ros.report.page import Section, table_section

WORSE, BETTER, SAME, UNKNOWN = "worse", "better", "same", "unknown"
ALL_RUNS = "all runs"
_NAMES = {
    "position_rmse": "position RMSE (m)",
    "rotation_rmse": "rotation RMSE (rad)",
    "relative_position_rmse": "relative position RMSE (m)",
    "factor": "error / sigma",
    "within_bound": "share within the bound",
    "coverage": "share of poses scored",
}
_OUTCOMES = {
    WORSE: "Worse than the baseline",
    BETTER: "Better than the baseline",
    SAME: "No change from the baseline beyond chance",
    UNKNOWN: "Not comparable with the baseline",
}
_MOST_NAMED = 4


def reason(outcome: str, rows: Sequence[Mapping[str, Any]]) -> str:
    if outcome == UNKNOWN:
        return "the baseline has no errors against truth"
    rows = [row for row in rows if row["change"] == outcome][: 1 if outcome == SAME else None]
    parts = [
        f"{_NAMES[row['figure']]}{' of ' + row['run'] if row['run'] else ''} went from "
        f"{_side(row, 'before')} to {_side(row, 'after')}"
        for row in rows[:_MOST_NAMED]
    ]
    return clauses(*parts, f"and {len(rows) - _MOST_NAMED} more" * (len(rows) > _MOST_NAMED))


def baseline_lines(summary: Mapping[str, Any]) -> list[str]:
    """Return the outcome, and then the notes on it. There are none without a baseline."""
    found = summary.get("baseline")
    return [f"{_OUTCOMES[found['outcome']]}: {found['reason']}.", *found["notes"]] if found else []


def baseline_table(summary: Mapping[str, Any]) -> list[Section]:
    if not (found := summary.get("baseline")):
        return []
    rows = [
        (
            row["run"] or None,
            _NAMES[row["figure"]],
            *(_side(row, side) for side in ("before", "after")),
            "within chance" if row["change"] == SAME and row["after_interval"] else row["change"],
        )
        for row in found["figures"]
    ]
    text = f"The baseline is {found['path']}. In brackets are 95 % intervals."
    return table_section(
        "Before and after", ("Run", "Figure", "Before", "After", "Change"), rows, text
    )


def _side(row: Mapping[str, Any], side: str) -> str:
    if row[side] is None:
        return "unknown"
    interval = row[f"{side}_interval"]
    return f"{row[side]:.3g}" + (" ({:.3g} to {:.3g})".format(*interval) if interval else "")
