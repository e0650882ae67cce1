"""Several runs of one estimator, judged together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from constrained_cov_ros.consistency.channels.pose import POSE
from constrained_cov_ros.consistency.explain.reasons import judge
from constrained_cov_ros.consistency.explain.words import clauses
from constrained_cov_ros.consistency.record.coverage import SCORED
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.evidence import Evidence

# Of a run's errors that another has too, at the same stamps. A copy that was cut, or saved with
# fewer digits, still shares far more than this, and an independent run next to none.
_SHARED = 0.2


@dataclass(frozen=True)
class Contribution:
    """What a run brings to its pool."""

    estimator: str
    evidence: Evidence
    poses: tuple[int, int]  # that were scored, and that were offered
    lacks_only_samples: bool
    is_fitted: bool
    errors: frozenset[tuple[int, str]]  # some, by their stamps, which tell the recording

    @classmethod
    def of(cls, run: Run, estimator: str) -> "Contribution | None":
        if run.evidence.findings(POSE) is None or run.doubt:
            return None
        samples, judgement = run.record.with_peaks(), run.judgement()
        samples = samples[~np.isnan(samples.nees)]
        sizes = (f"{size:.2e}" for size in np.nansum(np.abs(samples.errors), axis=1))
        errors = frozenset(zip(samples.stamps.tolist(), sizes, strict=True))
        is_fitted = bool(run.offsets.fitted)
        poses = run.ledger.poses[SCORED], run.ledger.offered
        return cls(
            estimator, run.evidence, poses, judgement.lacking == "samples", is_fitted, errors
        )


def pool(
    entries: Sequence[dict[str, Any]],
    contributions: Sequence[Contribution | None],
    settings: MonitorSettings,
) -> list[dict[str, Any]]:
    """Judge each estimator's runs together. Entries that lack only samples take that verdict."""
    groups = defaultdict(list)
    for entry, contribution in zip(entries, contributions, strict=True):
        if contribution:
            groups[contribution.estimator].append((entry, contribution))
    pools = []
    for estimator, runs in groups.items():
        if len(distinct := _distinct(runs)) < 2:
            continue
        evidence = Evidence.pooled([own.evidence for _, own in distinct])
        scored, offered = np.sum([own.poses for _, own in distinct], axis=0).tolist()
        judgement = judge(evidence, settings.bounds, scored / offered)
        is_fitted = any(own.is_fitted for _, own in distinct)
        reason = clauses(
            f"over {len(distinct)} runs ({estimator}) together, {judgement.reason}",
            "truth's offsets were fitted to each run" if is_fitted else "",
        )
        found = replace(judgement, reason=reason).as_dict()
        del found["tests"], found["offsets"]
        names = [entry["name"] for entry, _ in distinct]
        pools.append({"estimator": estimator, "runs": names, **found})
        for entry, own in runs:
            if own.lacks_only_samples:
                alone = {key: entry[key] for key in ("verdict", "reason")}
                entry.update(verdict=found["verdict"], reason=reason, alone=alone)
    return pools


def convictions(pools: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    return [found for found in pools if found["verdict"] in ("overconfident", "underconfident")]


def _distinct(
    runs: list[tuple[dict[str, Any], Contribution]],
) -> list[tuple[dict[str, Any], Contribution]]:
    """Keep the longest of the runs that repeat one recording, and give the others a warning."""
    owners: dict[tuple[int, str], int] = {}
    kept = []
    for number in sorted(range(len(runs)), key=lambda number: -runs[number][1].poses[0]):
        entry, own = runs[number]
        shared = np.bincount([owners[key] for key in own.errors if key in owners], minlength=1)
        if shared.max() > _SHARED * len(own.errors):
            original = runs[int(shared.argmax())][0]["name"]
            entry["warnings"].append(f"it repeats {original}, and adds no evidence")
        else:
            owners.update(dict.fromkeys(own.errors, number))
            kept.append(number)
    return [runs[number] for number in sorted(kept)]
