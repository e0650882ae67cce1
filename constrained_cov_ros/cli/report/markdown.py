"""--markdown: the findings, short enough for a pull request or a job's summary."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from constrained_cov_ros.cli.report.gate import Check
from constrained_cov_ros.report.baseline.words import baseline_lines, baseline_table
from constrained_cov_ros.report.fix_types import fix_type_table
from constrained_cov_ros.report.fleet_page import WORST_FIRST
from constrained_cov_ros.report.page import Section, cell_text, table_section
from constrained_cov_ros.report.run_report import FIGURES, advice_lines, twist_lines, verdict_line
from constrained_cov_ros.terminal_text import printable

_SHOWN = ("factor", "position_rmse", "position_max", "rotation_rmse", "within_bound", "coverage")
_MOST_ROWS = 50  # A comment on GitHub holds 65,536 characters.
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}


def markdown_text(title: str, summary: Mapping[str, Any], checks: Sequence[Check]) -> str:
    """Return the findings as Markdown. `checks` are those of --fail-on."""
    is_fleet = "bags" in summary
    runs = sorted(summary.get("bags", [summary]), key=lambda run: WORST_FIRST.index(run["verdict"]))
    figures = [(run.get("name"), run["verdict"], *(run[key] for key in _SHOWN)) for run in runs]
    heading = ("Run", "Verdict", *(FIGURES[key][0] for key in _SHOWN))
    items = [
        f"Failed {check.name}: {check.prefix}{check.breach}" for check in checks if check.breach
    ]
    for run in runs:
        lines = (
            [f"Failed: {run['error']}."]
            if run.get("error")
            else twist_lines(run) + advice_lines(run)
        )
        lines += [f"Warning: {warning}." for warning in run["warnings"]]
        items += [f"{run['name']}: {line}" if is_fleet else line for line in lines]
    blocks = [
        f"### {_text(title)}",
        f"**{_text(verdict_line(summary))}**",
        *map(_text, baseline_lines(summary)),
        *map(_table, baseline_table(summary) + table_section("", heading, figures)),
        *map(_table, fix_type_table(summary)),
        _first([f"- {_text(item)}" for item in items]),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _table(section: Section) -> str:
    heading, *rows = (
        f"| {' | '.join(_text(cell_text(c)) for c in row)} |" for row in section.table
    )
    return f"{heading}\n{'|---' * len(section.table[0])}|\n{_first(rows)}"


def _first(lines: list[str]) -> str:
    more = f"\n\nThe report has {len(lines) - _MOST_ROWS} more." if len(lines) > _MOST_ROWS else ""
    return "\n".join(lines[:_MOST_ROWS]) + more


def _text(text: str) -> str:
    """Keep names from becoming markup, HTML, links, or mentions of people and issues."""
    text = " ".join(printable(text).split())
    text = re.sub(r"[&<>]", lambda found: _ENTITIES[found[0]], text)
    text = re.sub(r"[\\`*\[\]|~$#!]|(?<![^\W_])_|_(?![^\W_])|^[-+=]", r"\\\g<0>", text)
    text = re.sub(r"^(\d+)([.)])(?= )", r"\1\\\2", text)
    # Hosts find these after the escapes are gone, so an invisible character parts them.
    return re.sub(
        r"@|#(?=\d)|:(?=[/\w]*[/:])|www(?=\.)", r"\g<0>&#8288;", text, flags=re.IGNORECASE
    )
