"""The summary and the page of a monitored run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.advice import Advice
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.estimators.examination import Examination
from constrained_cov_ros.report.baseline.comparison import Baseline
from constrained_cov_ros.report.baseline.words import baseline_lines, baseline_table
from constrained_cov_ros.report.fix_types import fix_type_table
from constrained_cov_ros.report.page import Page, Section, table_section, write_report
from constrained_cov_ros.report.run_figures import run_figures
from constrained_cov_ros.report.run_tables import event_tables, finding_tables
from constrained_cov_ros.report.sensor_sections import sensor_sections

FIGURES = {
    "factor": ("Error / sigma", "What the sigmas must be multiplied by; 1 is right."),
    "nees_per_dof": ("NEES per dof", "Squared error of each pose over its covariance; 1 is right."),
    "d_maha": ("d_maha", "Error of all variables together, in sigmas; 1 is right."),
    "off_manifold_rms": (
        "Off-manifold error",
        "Error that the constraints rule out, per estimate.",
    ),
    "within_3_sigma": ("Within 3 sigma", "Share of errors, axis by axis; 0.997 is right."),
    "within_bound": (
        "Within the bound",
        "Share of horizontal errors; see Error against its bound.",
    ),
    "position_rmse": ("Position RMSE (m)", "Of each pose as it was first estimated."),
    "position_median": ("Position error, median (m)", "Half of the poses are nearer to truth."),
    "position_max": ("Position error, largest (m)", "See the worst moments."),
    "rotation_rmse": ("Rotation RMSE (rad)", "Of the angle between estimate and truth."),
    "relative_position_rmse": ("Relative position RMSE (m)", "Of the motion over one second."),
    "relative_rotation_rmse": ("Relative rotation RMSE (rad)", "Of the turn over one second."),
    "coverage": ("Share of poses scored", "The others are listed under Set aside."),
    "matched": ("Poses compared", "Those with truth at their time."),
    "effective_samples": ("Effective samples", "What they are worth, being correlated in time."),
    "estimates": ("Estimates", "Those that were given a covariance."),
    "dropped": ("Dropped", "Skipped for a newer one, or lost on the way."),
    "rejected": ("Rejected", "Refused as bad input."),
}
_KEY_FIGURES = (
    "factor",
    "coverage",
    "position_rmse",
    "position_max",
    "rotation_rmse",
    "matched",
)
_MOST_ALERTS = 4  # above the errors, which must stay on the first screen
_IN_PLAIN_WORDS = {
    "consistent": "The errors fit the reported uncertainty.",
    "overconfident": "The estimator is less accurate than it claims.",
    "underconfident": "The estimator is more accurate than it claims.",
    "unknown": "This run cannot tell whether the reported uncertainty is right.",
}


def verdict_line(summary: Mapping[str, Any]) -> str:
    return f"{summary['verdict'].capitalize()}: {summary['reason']}."


def twist_lines(summary: Mapping[str, Any]) -> list[str]:
    verdict, reason = summary["twist_verdict"], summary["twist_reason"]
    return [f"Twist: {verdict}: {reason}."] if reason else []


def applies(key: str, summary: Mapping[str, Any]) -> bool:
    """Say whether a figure is known and adds anything. A lone pose's d_maha is only its factor."""
    if key in ("d_maha", "off_manifold_rms") and summary["plain_poses"]:
        return key == "off_manifold_rms" and summary[key] > 0 and summary["constrained"]
    if key in ("coverage", "matched") and not summary["matched"]:
        return False
    return not np.isnan(summary[key])


def advice_lines(summary: Mapping[str, Any]) -> list[str]:
    return [f"Advice: {item['text']}." for item in summary["advice"]]


def write_run_report(
    folder: Path,
    run: Run,
    advice: Sequence[Advice],
    *,
    examination: Examination | None = None,
    name: str = "",
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
    appendix: Sequence[Section] = (),
    baseline: Baseline | None = None,
) -> dict[str, Any]:
    """Write the page and the summary. Returns the summary, which `details` extend."""
    alarms = examination.alarms(run.settings.sigma_tolerance) if examination else []
    summary = {
        **run.summary(),
        "plain_poses": run.has_plain_poses,
        "constrained": not run.has_plain_poses or bool(run.settings.pose_constraints.names),
        "noise": examination.as_dict() if examination else None,
        "advice": [asdict(item) for item in advice],
        "notes": [*notes, *run.notes()],
        "warnings": [*warnings, *run.warnings(), *alarms],
        **(details or {}),
    }
    second: dict[str, Any] = next((span for span in summary["drift"] if span["span"] == 1), {})
    for key in ("position_rmse", "rotation_rmse"):
        summary[f"relative_{key}"] = second.get(key, np.nan)
    if baseline:
        summary["baseline"] = baseline.compare(summary, run.settings)
    figures = run_figures(run)
    by_sensors = sensor_sections(run, summary)
    place = int(bool(run.accuracy.matched) or not by_sensors)  # Without truth, they come first.
    figures[place:place] = by_sensors
    write_report(folder, _page(name, summary, figures, appendix), summary)
    return summary


def _page(
    name: str, summary: Mapping[str, Any], figures: list[Section], appendix: Sequence[Section]
) -> Page:
    known = [key for key in FIGURES if applies(key, summary)]
    table = [(FIGURES[key][0], summary[key], FIGURES[key][1]) for key in known]
    warnings = [f"Warning: {warning}." for warning in summary["warnings"]]
    alerts = [*baseline_lines(summary), *advice_lines(summary), *warnings]
    notes = [*twist_lines(summary), *summary["notes"]]
    later = alerts[_MOST_ALERTS:]
    sections = [
        *baseline_table(summary),
        *figures[:1],
        *fix_type_table(summary),
        *event_tables(summary),
        *([Section("Notes", notes=[*later, *notes])] if later or notes else []),
        *figures[1:],
        *table_section("Figures", ("", "Value", "Meaning"), table),
        *finding_tables(summary),
        *appendix,
    ]
    verdict = summary["verdict"]
    headline = f"{verdict_line(summary)} {_IN_PLAIN_WORDS[verdict]}"
    if verdict == "consistent" and any(
        t["verdict"].endswith("confident") for t in summary["tests"]
    ):
        headline += " But a test that needs no truth disagrees; see below."
    shown = [*alerts[:_MOST_ALERTS], f"{len(later)} more under Notes."] if later else alerts
    keys = [key for key in _KEY_FIGURES if key in known] if summary["matched"] else []
    headings = [(FIGURES[key][0], summary[key]) for key in keys]
    return Page(title_of(name), headline, sections, shown, verdict, headings)


def title_of(name: str) -> str:
    return (
        f"{name}: can the uncertainty be believed?" if name else "Can the uncertainty be believed?"
    )
