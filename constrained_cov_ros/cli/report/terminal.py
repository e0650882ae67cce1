"""What `report` prints. A figure that is not known is left out."""

import math
from collections.abc import Mapping
from typing import Any

from constrained_cov_ros.report.fix_types import fix_type_lines
from constrained_cov_ros.report.run_report import advice_lines, applies, twist_lines, verdict_line
from constrained_cov_ros.report.sensor_sections import sensor_lines

_ERRORS = {
    "position_rmse": "position RMSE {:.4g} m",
    "position_median": "median {:.4g} m",
    "position_max": "largest {:.4g} m",
    "rotation_rmse": "rotation RMSE {:.4g} rad ({degrees:.3g} deg)",
}
_CONSISTENCY = {
    "nees_per_dof": "NEES per dof {:.3g}",
    "d_maha": "d_maha {:.3g}",
    "off_manifold_rms": "off-manifold error {:.3g}",
}
_RELATIVE = {"position_rmse": "{:.3g} m", "rotation_rmse": "{degrees:.3g} deg"}


def run_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = [
        verdict_line(summary),
        *twist_lines(summary),
        *fix_type_lines(summary),
        *advice_lines(summary),
        *sensor_lines(summary),
        *summary["notes"],
    ]
    lines.append("{estimates} estimates, {dropped} dropped, {rejected} rejected.".format(**summary))
    if summary["matched"]:
        lines.append(f"{summary['matched']} poses compared: {_known(_ERRORS, summary)}.")
        lines.append(f"Poses scored: {100 * summary['coverage']:.3g} %.")
    spans = [(span["span"], _known(_RELATIVE, span)) for span in summary["drift"]]
    if relative := [f"over {length:g} s {errors}" for length, errors in spans if errors]:
        lines.append(f"Relative RMSE: {'; '.join(relative)}.")
    if consistency := _known(
        {k: v for k, v in _CONSISTENCY.items() if applies(k, summary)}, summary
    ):
        lines.append(f"{consistency}.")
    return lines


def fleet_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    for entry in summary["bags"]:
        if entry["error"]:
            lines.append(f"{entry['name']}: Failed: {entry['error']}")
            continue
        lines.append(f"{entry['name']}: {verdict_line(entry)}")
        if errors := _known(_ERRORS, entry):
            lines.append(f"  {errors}.")
    return lines + [f"Pooled: {verdict_line(found)}" for found in summary["pooled"]]


def _known(formats: Mapping[str, str], figures: Mapping[str, Any]) -> str:
    return ", ".join(
        text.format(figures[key], degrees=math.degrees(figures[key]))
        for key, text in formats.items()
        if not math.isnan(figures[key])
    )
