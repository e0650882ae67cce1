"""The tables of a run's page. One with no rows is left out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from constrained_cov_ros.consistency.explain.reasons import UNITS
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.report.page import Section, table_section

_MOST_EPISODES = 20


def event_tables(summary: Mapping[str, Any]) -> list[Section]:
    """Where to look in the run."""
    worst = sorted(summary["episodes"], key=lambda episode: -episode["peak"])[:_MOST_EPISODES]
    episodes = [
        (f"{e['start']:.2f}", f"{e['duration']:.2f}", e["poses"], e["peak"])
        for e in sorted(worst, key=lambda episode: episode["start"])
    ]
    about_episodes = "Stretches in which the estimator was overconfident."
    if len(worst) < len(summary["episodes"]):
        about_episodes += f" These are the worst of {len(summary['episodes'])}."
    moments = [
        (
            f"{m['time']:.2f}",
            f"{m['stamp']:.3f}",
            m["sigmas"],
            m["position_error"],
            m["rotation_error"],
        )
        for m in summary["worst_moments"]
    ]
    keys = ("span", "pairs", "position_rmse", "rotation_rmse", "nees_per_dof")
    spans = [
        (*(span[key] for key in keys), span["covariance"] and span["verdict"], span["covariance"])
        for span in summary["drift"]
    ]
    aside = [(f"Poses: {cause}", count) for cause, count in summary["set_aside"]["poses"].items()]
    if glitches := summary["set_aside"]["truth_samples"]:
        aside.append(("Samples of truth: glitches", glitches))
    return [
        *table_section(
            "Worst moments",
            ("Time (s)", "Stamp (s)", "Sigmas", "Position error (m)", "Rotation error (rad)"),
            moments,
        ),
        *table_section(
            "Episodes",
            ("Start (s)", "Length (s)", "Poses", "Peak (sigmas)"),
            episodes,
            about_episodes,
        ),
        *table_section(
            "Drift by span",
            (
                "Span (s)",
                "Pairs",
                "Position RMSE (m)",
                "Rotation RMSE (rad)",
                "NEES per dof",
                "Verdict",
                "Covariance",
            ),
            spans,
            "Errors of the motion over each span, which need no alignment.",
        ),
        *table_section("Set aside", ("What", "Count"), aside, "These were not scored."),
    ]


def finding_tables(summary: Mapping[str, Any]) -> list[Section]:
    return [
        *_axes(summary["axes"] + summary["twist_axes"]),
        *_tests(summary["tests"]),
        *_noise(summary["noise"]),
        *_offsets(summary["offsets"]),
    ]


def _axes(findings: Sequence[Mapping[str, Any]]) -> list[Section]:
    heading = ("Axis", "Verdict", "Error / sigma", "95 % interval", "Bias", "Spread", "Mean error")
    rows = [
        (
            *(finding[key] for key in ("axis", "verdict", "factor")),
            " to ".join(map(figure, finding["interval"])),
            *(finding[key] for key in ("bias", "spread")),
            f"{finding['mean_error']:+.3g} {UNITS.get(finding['axis'], 'rad')}",
            None if finding["since"] is None else f"{finding['since_start']:.1f} s into the run",
        )
        for finding in findings
    ]
    text = "Bias and spread are the mean and the standard deviation of the errors, in sigmas."
    return table_section("Axis by axis", (*heading, "Off since"), rows, text)


def _tests(tests: Sequence[Mapping[str, Any]]) -> list[Section]:
    heading = ("Test", "Verdict", "Statistic per dof", "Finding")
    rows = [[test[key] for key in ("name", "verdict", "ratio", "text")] for test in tests]
    text = "These use only what the estimator publishes. A statistic of 1 per dof is right."
    return table_section("Tests that need no truth", heading, rows, text)


def _noise(noise: Mapping[str, Any] | None) -> list[Section]:
    if not noise:
        return []
    heading = ("Group", "Scale", "At least", "At most", "Correlation in time", "Not judged, since")
    rows = [
        (group["name"], None, None, None, None, group["doubt"])
        if group["doubt"]
        else (group["name"], group["scale"], *group["interval"], group["correlation"], None)
        for group in noise["groups"]
    ]
    text = "From the residuals of the last estimate. Multiply each group's sigmas by its scale."
    suspects = [(name,) for name in noise["suspects"]]
    return [
        *table_section("Noise by group", heading, rows, text),
        *table_section("Suspects", ("Factor",), suspects, "The others contradict these."),
    ]


def _offsets(offsets: Mapping[str, Any] | None) -> list[Section]:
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
    if offsets["fitted"]:
        text += " A fit absorbs any real error of the same shape."
    return table_section("Offsets of truth", ("", "Value", "Source"), rows, text)
