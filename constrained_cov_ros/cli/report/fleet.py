"""Many bags: a report for each, and one page over all."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from constrained_cov_ros.cli.report.job import Job, report_run
from constrained_cov_ros.cli.report.pooling import Contribution, convictions, pool
from constrained_cov_ros.cli.report.sources import Sources, sensor_estimator
from constrained_cov_ros.consistency.explain.words import clauses
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.exports import new_table
from constrained_cov_ros.io.trajectories.reader import is_trajectory_file
from constrained_cov_ros.parallel import parallel_map
from constrained_cov_ros.report.fleet_page import WORST_FIRST, Overlay, fleet_page
from constrained_cov_ros.report.page import write_report
from constrained_cov_ros.report.run_report import FIGURES

_TOTALS = ("estimates", "dropped", "rejected", "matched")
# The factor comes last, so that programs which count the columns of 0.2.0 keep working.
_COLUMNS = ("bag", "name", "verdict", *[*FIGURES][1:], "reason", "error", "factor")
OWN_FILES = ("report.html", "summary.json", "bags.csv")


@dataclass(frozen=True)
class _Outcome:
    entry: dict[str, Any]
    contribution: Contribution | None = None
    overlay: Overlay | None = None


def report_fleet(
    runs: Sequence[Sources], template: Job, *, jobs: int, scheduler: str | None, pools: bool = True
) -> dict[str, Any]:
    """Report each run as `template` says, in a folder of its own, and return the summary."""
    out = template.out.resolve()
    work = [
        replace(
            template,
            sources=replace(run, path=run.path.absolute(), folder=run.folder.absolute()),
            out=out / name,
            baseline=None,
        )
        for run, name in zip(runs, _folder_names(runs), strict=True)
    ]
    outcomes = parallel_map(
        _outcome,
        work,
        "bags",
        jobs=jobs,
        scheduler=scheduler,
        on_death=lambda job: _failure(job, "its process died, perhaps for lack of memory"),
    )
    entries = [outcome.entry for outcome in outcomes]
    for entry in entries:
        if not entry["error"] and not (out / entry["name"] / "report.html").exists():
            entry["warnings"].append(f"its report is on a worker that does not share {out}")
    contributions = [outcome.contribution if pools else None for outcome in outcomes]
    settings = MonitorSettings(**template.monitor)
    summary = _summary(entries, pool(entries, contributions, settings))
    if template.baseline:
        summary["baseline"] = template.baseline.compare(summary, settings)
    with new_table(out / "bags.csv", _COLUMNS) as table:
        for entry in entries:
            table.add(entry[column] for column in _COLUMNS)
        write_report(out, fleet_page(summary, [outcome.overlay for outcome in outcomes]), summary)
    return summary


def _folder_names(runs: Sequence[Sources]) -> list[str]:
    """Name each run's folder, so that all differ even where the file system ignores case."""
    names, taken = [], set(OWN_FILES)
    compares_topics = len({run.topics.get("estimate", "") for run in runs}) > 1
    for run in runs:
        path = run.path.resolve()
        stem = (path.name if path.is_dir() else path.stem) or "bag"
        if compares_topics and (topic := run.topics.get("estimate")):
            stem += "-" + re.sub(r"\W+", "_", topic.strip("/"))
        name, number = stem, 1
        while name.casefold() in taken:
            name = f"{stem}-{(number := number + 1)}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _outcome(job: Job) -> _Outcome:
    try:
        summary, run = report_run(job)
        estimator = "/" + summary["topics"].get("estimate", "").lstrip("/")
        if is_trajectory_file(job.sources.path):
            estimator = "trajectory files"
        elif "estimate" not in summary["topics"]:
            estimator = sensor_estimator().name
        entry = {"name": job.out.name, "error": None, **summary}
        return _Outcome(entry, Contribution.of(run, estimator), Overlay.of(run))
    except (ConstrainedCovError, OSError) as error:
        return _failure(job, " ".join(str(error).split()))
    except Exception as error:  # even a fault of ours must not cost the other bags
        return _failure(job, f"unexpected {error!r}")


def _failure(job: Job, cause: str) -> _Outcome:
    known = {
        "name": job.out.name,
        "bag": str(job.sources.path),
        "verdict": "unknown",
        "warnings": [],
    }
    return _Outcome({**dict.fromkeys(FIGURES), **known, "reason": cause, "error": cause})


def _summary(entries: Sequence[dict[str, Any]], pooled: list[dict[str, Any]]) -> dict[str, Any]:
    read = [entry for entry in entries if not entry["error"]]
    verdicts = Counter(entry["verdict"] for entry in read)
    parts = [f"{verdicts[verdict]} {verdict}" for verdict in WORST_FIRST if verdicts[verdict]]
    if len(read) < len(entries):
        parts.append(f"{len(entries) - len(read)} failed")
    totals = {key: sum(entry[key] for entry in read) for key in _TOTALS}
    placed = [entry for entry in read if entry["position_rmse"] >= 0]
    squares = sum(entry["matched"] * entry["position_rmse"] ** 2 for entry in placed)
    poses = sum(entry["matched"] for entry in placed)
    convicted = [found for found in convictions(pooled) if not verdicts[found["verdict"]]]
    reason = f"of {len(entries)} run{'s' if len(entries) > 1 else ''}, {', '.join(parts)}"
    return {
        **dict.fromkeys(FIGURES),  # an average over robots would hide the one that is off
        **totals,
        "position_rmse": math.sqrt(squares / poses) if poses else None,
        "position_max": max((entry["position_max"] for entry in placed), default=None),
        "verdict": min(
            (entry["verdict"] for entry in (*entries, *convicted)), key=WORST_FIRST.index
        ),
        "reason": clauses(reason, *(found["reason"] for found in convicted)),
        "pooled": pooled,
        "failed": len(entries) - len(read),
        "bags": list(entries),
    }
