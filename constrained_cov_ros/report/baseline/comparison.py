"""Tells whether a run, or a fleet, is worse than an earlier one by more than chance."""

import json
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError, LimitError, listing
from constrained_cov_ros.io.text import read_text
from constrained_cov_ros.report.baseline.chance import is_worse
from constrained_cov_ros.report.baseline.measures import (
    BOUND,
    COVERAGE,
    Measures,
    Summary,
    measures_of,
    number,
    pooled,
)
from constrained_cov_ros.report.baseline.words import ALL_RUNS, BETTER, SAME, UNKNOWN, WORSE, reason
from constrained_cov_ros.report.page import FORMAT_VERSION

FALSE_ALARM = 0.05  # that a whole comparison says "worse" of an estimator that has not changed
MOST_BYTES = 2**28


@dataclass(frozen=True)
class Baseline:
    path: Path
    runs: dict[str, Summary]  # by their names

    @classmethod
    def read(cls, path: Path) -> "Baseline":
        """Read a run's or a fleet's summary.json, or the folder that holds it."""
        path = path / "summary.json" if path.is_dir() else path
        if path.is_file() and path.stat().st_size > MOST_BYTES:
            raise LimitError(f"{path} has over {MOST_BYTES:,} bytes, which no summary has")
        try:
            summary = json.loads(read_text(path))
        except (json.JSONDecodeError, RecursionError) as error:
            raise ConstrainedCovError(
                f"{path} is not the summary.json of a report: {error}"
            ) from None
        if not isinstance(summary, dict) or not {"verdict", "matched"} <= summary.keys():
            raise ConstrainedCovError(f"{path} is not the summary.json of a report")
        if (version := summary.get("format_version")) != FORMAT_VERSION:
            raise ConstrainedCovError(f"{path} has format_version {version}, not {FORMAT_VERSION}")
        return cls(path, _runs_of(summary))

    def compare(self, summary: Summary, settings: MonitorSettings) -> dict[str, Any]:
        """Compare the runs that both have by name, and all runs together. All share one risk."""
        after = {name: measures_of(run) for name, run in _runs_of(summary).items()}
        together = pooled(list(after.values()))
        before = {
            name: measures_of(run, after.get(name, together)) for name, run in self.runs.items()
        }
        notes = self._notes(summary, settings)
        for name, run in self.runs.items():
            if number(run, "bound_probability") != settings.bound_probability:
                before[name].pop(BOUND, None)
        shared = [name for name in after if name in before]
        earlier = [before[name] for name in (shared if len(shared) == len(after) else before)]
        is_fleet = "bags" in summary
        pairs = [(ALL_RUNS * is_fleet, pooled(earlier), together)]
        pairs += [(name, before[name], after[name]) for name in shared if len(after) > 1]
        rows = []
        for place, (name, old, new) in enumerate(pairs):
            # All runs together get half of the risk, and the single runs share the rest.
            risk = FALSE_ALARM / (1 if len(pairs) == 1 else 2 * len(shared) if place else 2)
            rows += [{"run": name, **row} for row in _rows(old, new, risk, settings)]
        # Coverage can fail a run, but shows nothing about its errors.
        changes = {r["change"] for r in rows if r["figure"] != COVERAGE or r["change"] == WORSE}
        outcome = next((change for change in (WORSE, BETTER, SAME) if change in changes), UNKNOWN)
        found = {"outcome": outcome, "reason": reason(outcome, rows), "figures": rows}
        return {"path": str(self.path), **found, "notes": notes}

    def _notes(self, summary: Summary, settings: MonitorSettings) -> list[str]:
        notes, runs = [], _runs_of(summary)
        if any("intervals" not in run for run in self.runs.values()):
            notes.append(
                "The baseline is of an earlier release, so its intervals are estimated from its "
                "effective samples and from this run's."
            )
        probabilities = {number(run, "bound_probability") for run in self.runs.values()}
        if any(own > 0 and own != settings.bound_probability for own in probabilities):
            notes.append("The baseline has another bound_probability, so bounds are not compared.")
        if "bags" in summary and len(self.runs) > 1 and (gone := self.runs.keys() - runs.keys()):
            notes.append(f"Only the baseline has {listing('run', sorted(gone))}.")
        return notes


def _runs_of(summary: Summary) -> dict[str, Summary]:
    """Return the runs that could be read, under the names of their folders in a fleet."""
    if not isinstance(entries := summary.get("bags"), list):
        return {PurePath(str(summary.get("bag", ""))).stem: summary}
    return {str(e.get("name")): e for e in entries if isinstance(e, dict) and not e.get("error")}


def _rows(
    before: Measures, after: Measures, risk: float, settings: MonitorSettings
) -> list[dict[str, Any]]:
    tested, rows = (before.keys() & after.keys()) - {COVERAGE}, []
    for key, old in before.items():
        change, new = WORSE, after.get(key)  # A figure that can no longer be measured is worse.
        if new is None and key == "relative_position_rmse":
            continue  # Poses that come seldom have no steps of a second.
        if new and key == COVERAGE:
            was, is_now = (own.value >= settings.min_coverage for own in (old, new))
            change = SAME if was == is_now else BETTER if is_now else WORSE
        elif new:
            limit = risk / len(tested)
            worse, better = is_worse(key, before, after, limit), is_worse(key, after, before, limit)
            change = WORSE if worse else BETTER if better else SAME
        sides = {
            "before": old.value,
            "before_interval": old.interval,
            "after": new.value if new else None,
            "after_interval": new.interval if new else None,
        }
        rows.append({"figure": key, **sides, "change": change})
    return rows
