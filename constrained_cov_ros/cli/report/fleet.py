"""Many bags: a report for each, and one page over all."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from constrained_cov_ros.cli.report.job import Job, report_run
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.exports import new_table
from constrained_cov_ros.parallel import parallel_map
from constrained_cov_ros.report.page import Link, Page, Section, write_report
from constrained_cov_ros.report.run_report import FIGURES

_WORST_FIRST = ("overconfident", "underconfident", "unknown", "consistent")
_TOTALS = ("estimates", "dropped", "rejected", "matched")
_SHOWN = ("nees_per_dof", "d_maha", "off_manifold_rms", "position_rmse", "matched")
_COLUMNS = ("bag", "name", "verdict", *FIGURES, "reason", "error")
_OWN_FILES = ("report.html", "summary.json", "bags.csv")


def report_fleet(
    bags: Sequence[Path], template: Job, *, jobs: int, scheduler: str | None
) -> dict[str, Any]:
    """Each bag is treated as `template` says, in a folder of its own. Returns the summary."""
    out = template.out.resolve()
    work = [
        replace(template, sources=replace(template.sources, path=bag.absolute()), out=out / name)
        for bag, name in zip(bags, _folder_names(bags), strict=True)
    ]
    entries = parallel_map(
        _entry,
        work,
        "bags",
        jobs=jobs,
        scheduler=scheduler,
        on_death=lambda job: _failure(job, "its process died, perhaps for lack of memory"),
    )
    for entry in entries:
        if not entry["error"] and not (out / entry["name"] / "report.html").exists():
            entry["warnings"].append(f"its report is on a worker that does not share {out}")
    summary = _summary(entries)
    with new_table(out / "bags.csv", _COLUMNS) as table:
        for entry in entries:
            table.add(entry[column] for column in _COLUMNS)
        write_report(out, _page(summary), summary)
    return summary


def _folder_names(bags: Sequence[Path]) -> list[str]:
    """Distinct even where the file system ignores case."""
    names, taken = [], set(_OWN_FILES)
    for bag in map(Path.resolve, bags):
        name = stem = (bag.name if bag.is_dir() else bag.stem) or "bag"
        number = 1
        while name.casefold() in taken:
            name = f"{stem}-{(number := number + 1)}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _entry(job: Job) -> dict[str, Any]:
    try:
        return {"name": job.out.name, "error": None, **report_run(job)[0]}
    except (ConstrainedCovError, OSError) as error:
        return _failure(job, " ".join(str(error).split()))
    except Exception as error:  # even a fault of ours must not cost the other bags
        return _failure(job, f"unexpected {error!r}")


def _failure(job: Job, cause: str) -> dict[str, Any]:
    known = {
        "name": job.out.name,
        "bag": str(job.sources.path),
        "verdict": "unknown",
        "warnings": [],
    }
    return {**dict.fromkeys(FIGURES), **known, "reason": cause, "error": cause}


def _summary(entries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    read = [entry for entry in entries if not entry["error"]]
    verdicts = Counter(entry["verdict"] for entry in read)
    parts = [f"{verdicts[verdict]} {verdict}" for verdict in _WORST_FIRST if verdicts[verdict]]
    parts += [f"{len(entries) - len(read)} failed"] * (len(read) < len(entries))
    totals = {key: sum(entry[key] for entry in read) for key in _TOTALS}
    squares = sum(e["matched"] * e["position_rmse"] ** 2 for e in read if e["matched"])
    return {
        **dict.fromkeys(FIGURES),  # an average over robots would hide the one that is off
        **totals,
        "position_rmse": math.sqrt(squares / totals["matched"]) if totals["matched"] else None,
        "verdict": min((entry["verdict"] for entry in entries), key=_WORST_FIRST.index),
        "reason": f"of {len(entries)} bag{'s' * (len(entries) > 1)}, {', '.join(parts)}",
        "failed": len(entries) - len(read),
        "bags": list(entries),
    }


def _page(summary: dict[str, Any]) -> Page:
    entries = sorted(summary["bags"], key=lambda entry: _WORST_FIRST.index(entry["verdict"]))
    rows = [
        (Link(e["name"], f"{e['name']}/report.html"), e["verdict"], *(e[key] for key in _SHOWN))
        for e in entries
        if not e["error"]
    ]
    tables: dict[str, tuple[Any, list[Any]]] = {
        "Failed": (("Bag", "Cause"), [(e["name"], e["error"]) for e in entries if e["error"]]),
        "Bags, worst first": (("Bag", "Verdict", *(FIGURES[key][0] for key in _SHOWN)), rows),
        "Reasons": (
            ("Bag", "Reason"),
            [(e["name"], e["reason"]) for e in entries if not e["error"]],
        ),
        "Warnings": (("Bag", "Warning"), [(e["name"], w) for e in entries for w in e["warnings"]]),
    }
    sections = [Section(title, table=[top, *body]) for title, (top, body) in tables.items() if body]
    headline = f"O{summary['reason'][1:]}."
    return Page("Can the uncertainty be believed?", headline, sections, tone=summary["verdict"])
