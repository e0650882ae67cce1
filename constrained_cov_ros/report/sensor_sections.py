"""What a report says of the robot's own sensors, on the page and on the terminal."""

import math
from collections.abc import Mapping
from typing import Any

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.reasons import UNITS
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.sensors.hindsight import ESTIMATE
from constrained_cov_ros.report.charts import BLUE, ORANGE, Chart, Panel, Series
from constrained_cov_ros.report.page import Section, table_section
from constrained_cov_ros.report.run_figures import TIME

_MOST_LISTED = 5


def sensor_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = [f"Disagreement: {one['text']}." for one in summary["disagreements"][:_MOST_LISTED]]
    if (more := len(summary["disagreements"]) - len(lines)) > 0:
        lines.append(f"The page lists {more} more disagreements.")
    for row in summary["sensors"]:
        stated = row["stated_sigma"]
        states = "no sigma" if math.isnan(stated) else figure(stated)
        lines.append(
            f"Sensor {row['topic']} {row['axis']}: states {states}, has {figure(row['sigma'])} "
            f"{_unit(row['axis'])} ({_interval(row)})"
            + (f", and a drift of {drift}." if (drift := _drift(row)) else ".")
        )
    return lines


def sensor_sections(run: Run, summary: Mapping[str, Any]) -> list[Section]:
    heading = ("Topic", "Axis", "Unit", "Stated", "Learnt", "95 % interval", "Drift", "Effective")
    noises = [
        (
            *(row["topic"], row["axis"], _unit(row["axis"]), row["stated_sigma"], row["sigma"]),
            *(_interval(row), _drift(row) or None, row["effective_sigma"]),
        )
        for row in summary["sensors"]
    ]
    about_noises = (
        "The sigma of one reading. The effective one also covers errors that last, and is what a "
        "filter that takes all noise for white must be told."
    )
    times = [(one["text"],) for one in summary["disagreements"]]
    about_times = "Where two sources are named, nothing else can tell which of them is wrong."
    about_estimate = (
        "The estimate less a smoother over the robot's own sensors. That is only a part of its "
        "error, so it should stay well inside the envelope."
    )
    about_readings = "Each reading less the smoothed motion. A rate's is the mean of half a second."
    return [
        *_traces(run, "The estimate against its sensors", about_estimate, of_estimate=True),
        *table_section("Disagreements", ("What, and when",), times, about_times),
        *table_section("Noise of the sensors", heading, noises, about_noises),
        *_traces(run, "Residuals of the sensors", about_readings, of_estimate=False),
    ]


def _traces(run: Run, title: str, text: str, *, of_estimate: bool) -> list[Section]:
    rows = []
    for (topic, axis), sample in run.agreement.traces.items():
        if sample.seen and (topic == ESTIMATE) == of_estimate:
            trace = sample.rows()
            seconds, bound = trace.times / SECOND, 3 * trace.sigmas
            band = Series("3 sigma", seconds, bound, BLUE, "band", -bound)
            label = axis if of_estimate else f"{topic} {axis}"
            residual = Series("residual", seconds, trace.values, ORANGE)
            rows.append([Panel(f"{label} ({_unit(axis)})", [band, residual], 115)])
    return [Section(title, text, chart=Chart(TIME, rows))] if rows else []


def _unit(axis: str) -> str:
    return UNITS.get(axis, "rad")


def _interval(row: Mapping[str, Any]) -> str:
    return " to ".join(f"{end:.3g}" for end in row["interval"])


def _drift(row: Mapping[str, Any]) -> str:
    sigma, time = row["drift_sigma"], row["drift_time"]
    return f"{figure(sigma)} {_unit(row['axis'])} over {figure(time)} s" if sigma else ""
