"""A receiver's findings for each type of fix, since it may be honest in one and not in another."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.channels.pose import pose_residuals
from constrained_cov_ros.consistency.explain.reasons import judge
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.record.accuracy import Mean
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.statistics.evidence import Evidence
from constrained_cov_ros.posterior.poses import NO_FIX
from constrained_cov_ros.report.page import Section, table_section

_MOST_TYPES = 16  # A column with more values than this holds something else.
_KEYS = ("verdict", "reason", "factor", "factor_interval", "nees_per_dof", "axes")


class FixTypes:
    def __init__(self, stamps: Ints, types: NDArray[np.object_]) -> None:
        """Take the stamp and the type of every fix of the estimate."""
        rows = np.flatnonzero(types != NO_FIX) if len(set(types)) <= _MOST_TYPES else stamps[:0]
        rows = rows[np.argsort(stamps[rows], kind="stable")]
        self._stamps, self._types = stamps[rows], types[rows]
        self._poses: Counter[str] = Counter()
        self._squares: dict[str, Mean] = defaultdict(Mean)
        self._evidence: dict[str, Evidence] = defaultdict(Evidence)

    def add(self, assessment: Assessment) -> None:
        if len(self._stamps) == 0:
            return
        samples, is_new = assessment.samples, np.isin(assessment.rows, assessment.samples.rows)
        stamps = assessment.posterior.variables.stamps[assessment.rows[is_new]]
        residuals = pose_residuals(stamps, stamps, assessment.comparison[is_new])
        of_samples, of_residuals = self._at(samples.stamps), self._at(stamps)
        self._poses.update(of_samples.tolist())
        for name in set(of_samples):
            self._squares[name].add_squares(samples.position_errors[of_samples == name])
            self._evidence[name].add(residuals[of_residuals == name])

    def findings(self, run: Run) -> list[dict[str, Any]]:
        """Judge each type as a run of its own. The types share one risk of a false alarm."""
        bounds, rows = run.settings.bounds, []
        for name, poses in self._poses.most_common():
            squares, risk = self._squares[name], bounds.risk / len(self._poses)
            coverage = squares.weight / poses
            judged = judge(
                self._evidence[name], replace(bounds, risk=risk), coverage, (), run.doubt
            )
            found = {key: value for key, value in judged.as_dict().items() if key in _KEYS}
            sizes = {"poses": poses, "matched": int(squares.weight), "position_rmse": squares.root}
            rows.append({"fix_type": name, **sizes, **found})
        return rows

    def _at(self, stamps: Ints) -> NDArray[np.object_]:
        return self._types[np.minimum(np.searchsorted(self._stamps, stamps), len(self._types) - 1)]


def fix_type_warnings(rows: list[dict[str, Any]], run: Run) -> list[str]:
    """Roomy sigmas in one type can hide another's from the verdict of the whole."""
    hidden = [row for row in rows if row["verdict"] == "overconfident"]
    if not hidden or str(run.judgement().verdict) == "overconfident":
        return []
    return [f"the fixes of type {r['fix_type']} are overconfident: {r['reason']}" for r in hidden]


def fix_type_lines(summary: Mapping[str, Any]) -> list[str]:
    lines = []
    for row in summary.get("fix_types", []):
        parts = [f"{row['poses']} poses"]
        parts += [f"position RMSE {row['position_rmse']:.3g} m"] * bool(row["matched"])
        finding = f"; {row['verdict']}: {row['reason']}" if row["axes"] else ""
        lines.append(f"Fix type {row['fix_type']}: {', '.join(parts)}{finding}.")
    return lines


def fix_type_table(summary: Mapping[str, Any]) -> list[Section]:
    heading = ("Type", "Poses", "Position RMSE (m)", "Verdict", "Error / sigma", "95 % interval")
    rows = [
        (
            *(row[key] for key in ("fix_type", "poses", "position_rmse", "verdict", "factor")),
            " to ".join(map(figure, row["factor_interval"])) if row["axes"] else None,
        )
        for row in summary.get("fix_types", [])
    ]
    return table_section("By type of fix", heading, rows)
