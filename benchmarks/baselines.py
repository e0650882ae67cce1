"""How often --fail-on worse fires, in seeded pairs. The figures are in docs/baselines.md."""

import argparse
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import simulated_runs as runs
from benchmarks.simulated_runs import Recording, correlated
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.report.baseline.comparison import Baseline
from constrained_cov_ros.report.baseline.intervals import Intervals

FIRST_SEED = 2000  # The method was chosen on seeds below this.
MOST_FALSE, LEAST_POWER = 0.05, 0.9
SETTINGS = MonitorSettings()
Summary = dict[str, Any]


def bare_positions(rng: Any, scale: float) -> Recording:
    run = runs.white(rng, 50, scale)
    estimates = replace(run.estimates, covariances=0 * run.estimates.covariances)
    return replace(run, estimates=estimates.as_positions())


def bare_drift(rng: Any, scale: float) -> Recording:
    run = Recording.dead_reckoning(rng, 300, scale)
    return replace(run, estimates=replace(run.estimates, covariances=0 * run.estimates.covariances))


def drawn_offset(rng: Any, scale: float) -> Recording:
    """Each run has an offset of its own, as large as its noise."""
    return Recording.of(scale * (rng.normal(size=3) + correlated(rng, 300)))


def rare_bursts(rng: Any, scale: float) -> Recording:
    """Half of the runs have a second of errors that are five times as large."""
    sizes = np.ones((300, 1))
    sizes[(start := rng.integers(600)) : start + 10] = 5
    return Recording.of(scale * sizes * correlated(rng, 300))


# Each makes a run whose errors are `scale` times the usual. True marks 50 independent samples.
ROWS: dict[str, tuple[Callable[[Any, float], Recording], bool]] = {
    "White, 50 poses": (lambda rng, scale: runs.white(rng, 50, scale), True),
    "The same, positions without covariance": (bare_positions, True),
    "The same, sigmas 3 times too large": (lambda rng, s: runs.white(rng, 50, s / 3), True),
    "The same, sigmas 3 times too small": (lambda rng, s: runs.white(rng, 50, s * 3), True),
    "AR(0.9), 500 poses": (lambda rng, s: Recording.of(s * correlated(rng, 500, 0.9)), True),
    "Student's t (5), 50 poses": (lambda rng, s: Recording.of(s * runs.student(rng, 50)), False),
    "AR(0.99), 300 poses": (lambda rng, s: Recording.of(s * correlated(rng, 300, 0.99)), False),
    "Dead reckoning, 600 poses": (lambda rng, s: Recording.dead_reckoning(rng, 600, s), False),
    "Dead reckoning without covariance, 300 poses": (bare_drift, False),
    "White and an offset drawn for each run, 300 poses": (drawn_offset, False),
    "A burst in half of the runs, 300 poses": (rare_bursts, False),
}


def summary_of(recording: Recording) -> Summary:
    """Return what `report` would put in summary.json, as far as a comparison reads it."""
    run, intervals = recording.played().outcome(), Intervals(SETTINGS.error_bound)
    for assessment in recording.assessments:
        intervals.add(assessment.samples)
    summary = {**run.summary(), "intervals": intervals.of(run)}
    steps = [span["position_rmse"] for span in summary["drift"] if span["span"] == 1]
    return {**summary, "relative_position_rmse": steps[0] if steps else None}


def as_released(summary: Summary) -> Summary:
    """Keep only the keys that 0.1.0 wrote."""
    keys = ("matched", "position_rmse", "nees_per_dof", "effective_samples", "axes")
    return {key: summary[key] for key in keys}


def share_worse(before: Sequence[Summary], after: Sequence[Summary], shifts: int = 10) -> float:
    """Pair each earlier run with several later ones, none of which has its seed."""
    outcomes = [
        Baseline(Path(), {"": old}).compare(after[(k + shift) % len(after)], SETTINGS)["outcome"]
        for k, old in enumerate(before)
        for shift in range(1, min(shifts + 1, len(after)))
    ]
    return outcomes.count("worse") / len(outcomes)


def summaries(name: str, seeds: range, scale: float) -> list[Summary]:
    return [summary_of(ROWS[name][0](np.random.default_rng(seed), scale)) for seed in seeds]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.baselines", description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="of each size of error, in a row")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments, is_missed = parser.parse_args(), False
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    print("| Errors | Unchanged | 1.5 times | Unchanged, from 0.1.0 | 1.5 times, from 0.1.0 |")
    for name, (_, has_samples) in ROWS.items():
        usual, larger = map(partial(summaries, name, seeds), (1.0, 1.5))
        earlier = usual, list(map(as_released, usual))
        shares = [share_worse(before, after) for before in earlier for after in (usual, larger)]
        print(f"| {name} | {' | '.join(f'{100 * share:.1f} %' for share in shares)} |", flush=True)
        is_missed |= shares[0] > MOST_FALSE or (has_samples and shares[1] < LEAST_POWER)
    return is_missed


if __name__ == "__main__":
    sys.exit(main())
