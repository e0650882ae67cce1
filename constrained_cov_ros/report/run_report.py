"""The summary and the page of a monitored run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.consistency.advice import Advice
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.report.page import Page, Section, write_report
from constrained_cov_ros.report.run_figures import run_figures

FIGURES = {
    "nees_per_dof": ("NEES per dof", "Squared error of each pose over its covariance; 1 is right."),
    "d_maha": ("d_maha", "Error of all variables together, in sigmas; 1 is right."),
    "off_manifold_rms": (
        "Off-manifold error",
        "Error that the constraints rule out, per estimate.",
    ),
    "within_3_sigma": ("Within 3 sigma", "Share of errors, axis by axis; 0.997 is right."),
    "position_rmse": ("Position RMSE (m)", "Of each pose as it was first estimated."),
    "position_median": ("Position error, median (m)", "Half of the poses are nearer to truth."),
    "position_max": ("Position error, largest (m)", "See the worst moments."),
    "rotation_rmse": ("Rotation RMSE (rad)", "Of the angle between estimate and truth."),
    "relative_position_rmse": ("Relative position RMSE (m)", "Of the motion over one second."),
    "relative_rotation_rmse": ("Relative rotation RMSE (rad)", "Of the turn over one second."),
    "coverage": ("Coverage", "Share of the run's poses that were scored."),
    "matched": ("Poses compared", "Those with truth at their time."),
    "effective_samples": ("Effective samples", "What they are worth, being correlated in time."),
    "estimates": ("Estimates", "Those that were given a covariance."),
    "dropped": ("Dropped", "Skipped for a newer one, or lost on the way."),
    "rejected": ("Rejected", "Refused as bad input."),
}
_IN_PLAIN_WORDS = {
    "consistent": "The errors fit the reported uncertainty.",
    "overconfident": "The estimator is less accurate than it claims.",
    "underconfident": "The estimator is more accurate than it claims.",
    "unknown": "This run cannot tell whether the reported uncertainty is right.",
}


def verdict_line(summary: Mapping[str, Any]) -> str:
    return f"{summary['verdict'].capitalize()}: {summary['reason']}."


def advice_lines(summary: Mapping[str, Any]) -> list[str]:
    return [f"Advice: {item['text']}." for item in summary["advice"]]


def write_run_report(
    folder: Path,
    run: Run,
    advice: Sequence[Advice],
    *,
    name: str = "",
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
    appendix: Sequence[Section] = (),
) -> dict[str, Any]:
    """Returns the summary, which `details` extend."""
    summary = {
        **run.summary(),
        "advice": [asdict(item) for item in advice],
        "notes": [*notes, *run.notes()],
        "warnings": [*warnings, *run.warnings()],
        **(details or {}),
    }
    second: dict[str, Any] = next((span for span in summary["drift"] if span["span"] == 1), {})
    for key in ("position_rmse", "rotation_rmse"):
        summary[f"relative_{key}"] = second.get(key, np.nan)
    table = [(label, summary[key], meaning) for key, (label, meaning) in FIGURES.items()]
    sections = [
        Section("Figures", table=[("", "Value", "Meaning"), *table]),
        *_axis_section(summary["axes"]),
        *_test_section(summary["tests"]),
        *_offset_section(summary["offsets"]),
        *run_figures(run),
        *appendix,
    ]
    verdict = summary["verdict"]
    headline = f"{verdict_line(summary)} {_IN_PLAIN_WORDS[verdict]}"
    if verdict == "consistent" and any(
        t["verdict"].endswith("confident") for t in summary["tests"]
    ):
        headline += " But a test that needs no truth disagrees; see below."
    remarks = [
        *advice_lines(summary),
        *(f"Warning: {warning}." for warning in summary["warnings"]),
        *summary["notes"],
    ]
    title = "Can the uncertainty be believed?"
    page = Page(f"{name}: {title.lower()}" if name else title, headline, sections, remarks, verdict)
    write_report(folder, page, summary)
    return summary


def _axis_section(findings: Sequence[Mapping[str, Any]]) -> list[Section]:
    heading = ("Axis", "Verdict", "Error / sigma", "Bias", "Spread", "Mean error", "Cause", "Since")
    rows = [
        (
            *(finding[key] for key in ("axis", "verdict", "factor", "bias", "spread")),
            f"{finding['mean_error']:+.3g} {'m' if finding['axis'] in AXES[:3] else 'rad'}",
            finding["cause"] if finding["verdict"] == "overconfident" else "",
            "" if finding["since"] is None else f"{finding['since_start']:.1f} s into the run",
        )
        for finding in findings
    ]
    text = "Bias and spread are in sigmas, and their squares add up to that of error / sigma."
    return [Section("Axis by axis", text, [heading, *rows])] if rows else []


def _test_section(tests: Sequence[Mapping[str, Any]]) -> list[Section]:
    heading = ("Test", "Verdict", "Statistic per dof", "Finding")
    rows = [[test[key] for key in ("name", "verdict", "ratio", "text")] for test in tests]
    text = "These use only what the estimator publishes. A statistic of 1 per dof is right."
    return [Section("Tests that need no truth", text, [heading, *rows])] if rows else []


def _offset_section(offsets: Mapping[str, Any] | None) -> list[Section]:
    if not offsets:
        return []
    labels = {
        "frame": "Truth's frame in the estimate's",
        "marker": "Marker on the body",
        "time": "Added to truth's stamps (s)",
    }
    rows = [
        (
            label,
            ", ".join(f"{value + 0:g}" for value in np.round(np.atleast_1d(offsets[key]), 4)),
            "fitted to this run" if key in offsets["fitted"] else "given",
        )
        for key, label in labels.items()
        if np.any(offsets[key]) or key in offsets["fitted"]
    ]
    text = "Poses are x, y, z (m), roll, pitch, yaw (rad)."
    text += " A fit absorbs any real error of the same shape." * bool(offsets["fitted"])
    return [Section("Offsets of truth", text, [("", "Value", "Source"), *rows])] if rows else []
