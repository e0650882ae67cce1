"""One page over several runs, with their errors and paths overlaid."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, thinned
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.report import charts
from constrained_cov_ros.report.baseline.words import baseline_lines, baseline_table
from constrained_cov_ros.report.charts import Chart, Panel, Series
from constrained_cov_ros.report.page import Link, Page, Section, table_section
from constrained_cov_ros.report.run_figures import TIME, map_axes
from constrained_cov_ros.report.run_report import FIGURES, title_of, verdict_line

WORST_FIRST = ("overconfident", "underconfident", "unknown", "consistent")
_SHOWN = (
    *("nees_per_dof", "d_maha", "off_manifold_rms", "position_rmse", "position_max"),
    *("rotation_rmse", "coverage", "matched"),
)
_COLOURS = (
    charts.ORANGE,
    charts.BLUE,
    charts.GREEN,
    charts.PURPLE,
    charts.AMBER,
    charts.SKY,
    charts.GREY,
)
_STRETCHES, _MOST_NAMED = 400, 3


@dataclass(frozen=True)
class Overlay:
    """A few poses of a run. Paths are in truth's frame, which is what estimators share."""

    seconds: Floats
    distances: Floats
    nees_per_dof: Floats
    path: Floats
    true_path: Floats

    @classmethod
    def of(cls, run: Run) -> "Overlay | None":
        if not run.record:
            return None
        samples = run.record.with_peaks()
        even = thinned(len(samples), _STRETCHES)
        peaks = [
            start + int(np.argmax(part))
            for values in (samples.position_errors, samples.nees)
            for start, part in zip(even, np.split(np.nan_to_num(values), even[1:]), strict=True)
        ]
        samples, back = samples[np.union1d(even, peaks)], run.offsets.frame.inverse()
        return cls(
            samples.times / SECOND,
            samples.position_errors,
            samples.nees / np.maximum(samples.dof, 1),
            back.apply(samples.world.poses.position),
            back.apply(samples.truth[:, :3]),
        )


def fleet_page(summary: Mapping[str, Any], overlays: Sequence[Overlay | None]) -> Page:
    """`overlays` are in the order of the summary's runs."""
    names = [entry["name"] for entry in summary["bags"]]
    entries = sorted(summary["bags"], key=lambda entry: WORST_FIRST.index(entry["verdict"]))
    read = [entry for entry in entries if not entry["error"]]
    rows = [
        (Link(e["name"], f"{e['name']}/report.html"), e["verdict"], *(e[key] for key in _SHOWN))
        for e in read
    ]
    by_name = dict(zip(names, overlays, strict=True))
    drawn = {e["name"]: overlay for e in read if (overlay := by_name[e["name"]])}
    failed = [(e["name"], e["error"]) for e in entries if e["error"]]
    reasons = [(e["name"], e["reason"], e.get("alone", {}).get("verdict")) for e in read]
    advice = [(e["name"], item["text"]) for e in read for item in e["advice"] if "alone" not in e]
    warnings = [(e["name"], warning) for e in entries for warning in e["warnings"]]
    sections = [
        *baseline_table(summary),
        *table_section("Failed", ("Run", "Cause"), failed),
        *table_section(
            "Runs, worst first", ("Run", "Verdict", *(FIGURES[k][0] for k in _SHOWN)), rows
        ),
        *(_overlaid(drawn) if drawn else []),
        *table_section("Reasons", ("Run", "Reason", "By itself"), reasons),
        *table_section("Advice", ("Run", "Advice"), advice),
        *table_section("Warnings", ("Run", "Warning"), warnings),
    ]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    notes = baseline_lines(summary) + [
        f"Pooled: {verdict_line(found)}" for found in summary["pooled"]
    ]
    title = title_of(", ".join(names[:_MOST_NAMED]) + more)
    return Page(title, verdict_line(summary), sections, notes, summary["verdict"])


def _overlaid(runs: Mapping[str, Overlay]) -> list[Section]:
    shown = list(zip(runs.items(), _COLOURS, strict=False))
    axes = map_axes(shown[0][0][1].path)
    distances, nees, paths, truths = [], [], [], []
    for (name, run), colour in shown:
        distances.append(Series(name, run.seconds, run.distances, colour))
        nees.append(Series(name, run.seconds, np.maximum(run.nees_per_dof, 1e-6), colour))
        paths.append(Series.through(name, run.path[:, axes], colour))
        truths.append(Series.through("truth", run.true_path[:, axes], charts.BLACK))
    panels = (
        Panel("position error (m)", distances, 170),
        Panel("NEES per dof", nees, 170, is_log=True),
    )
    x_label, y_label = (f"{AXES[axis]} (m)" for axis in axes)
    text = "Click a name to hide that run, and double-click it to see it alone."
    if len(shown) < len(runs):
        text += f" These are the first {len(shown)} of the table."
    sections = [
        Section("Errors", text, chart=Chart(TIME, [[panel] for panel in panels])),
        Section(
            "Paths",
            "In truth's frame.",
            chart=Chart(x_label, [[Panel(y_label, paths + truths, 520)]], is_map=True),
        ),
    ]
    return [section for section in sections if section.chart and section.chart.rows]
