"""How often each verdict is given, in seeded runs. The figures are in docs/verdict.md."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks import simulated_runs as runs
from benchmarks.simulated_runs import Recording, correlated
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.posterior.poses import Poses

FIRST_SEED = 2000  # the thresholds were chosen on seeds below this
# What a row must show: few convictions; those, and mostly `consistent`; hardly ever `consistent`.
HONEST, PROVEN, BAD = "honest", "honest, 50 samples", "bad"


def autoregressive(rng: Any, count: int, correlation: float, scale: float = 1.0) -> Recording:
    return Recording.of(scale * correlated(rng, count, correlation), rate=50, truth_rate=50)


def heavy_tailed(rng: Any, count: int, scale: float = 1.0) -> Recording:
    return Recording.of(scale * runs.student(rng, count))


ROWS: dict[str, tuple[str, Callable[[Any], Recording]]] = {
    "White, 50 poses": (PROVEN, partial(runs.white, count=50)),
    "White, 300 poses": (PROVEN, runs.white),
    "AR(0.99), 1,000 poses": (HONEST, partial(autoregressive, count=1000, correlation=0.99)),
    "AR(0.99), 5,000 poses": (PROVEN, partial(autoregressive, count=5000, correlation=0.99)),
    "Random walk, 600 poses": (HONEST, runs.random_walk),
    "Dead reckoning, 600 poses": (HONEST, partial(Recording.dead_reckoning, count=600)),
    "Student's t (5), 50 poses": (PROVEN, partial(heavy_tailed, count=50)),
    "Student's t (5), 1,000 poses": (PROVEN, partial(heavy_tailed, count=1000)),
    **{
        f"Truth: {fault}": (PROVEN, partial(runs.with_faulty_truth, fault=fault))
        for fault in runs.TRUTH_FAULTS
    },
    "Twice sigma: white, 50 poses": (BAD, partial(runs.white, count=50, scale=2)),
    "Twice sigma: AR(0.99), 1,000 poses": (
        BAD,
        partial(autoregressive, count=1000, correlation=0.99, scale=2),
    ),
    "Twice sigma on one axis: AR(0.9), 300 poses": (
        BAD,
        lambda rng: Recording.of(correlated(rng, 300, 0.9) * [2, 1, 1]),
    ),
    "Twice sigma: random walk, 600 poses": (BAD, partial(runs.random_walk, scale=2)),
    "Twice sigma: dead reckoning, 600 poses": (
        BAD,
        partial(Recording.dead_reckoning, count=600, noise=2),
    ),
    "Twice sigma: Student's t (5), 50 poses": (BAD, partial(heavy_tailed, count=50, scale=2)),
    "Truth stops at 6 s of 120": (BAD, runs.truth_stops),
    "Nine poses in ten are NaN": (BAD, runs.mostly_nan),
    "A steady 3.7 sigma in x": (BAD, runs.steady_offset),
    "10 sigma for 50 of 10,000 poses": (BAD, runs.brief_episode),
    "Twenty poses, AR(0.9)": (BAD, partial(autoregressive, count=20, correlation=0.9)),
    "1.7 by 0.14 sigma, white": (BAD, runs.wrong_shape),
    "1.7 by 0.14 sigma, AR(0.9)": (BAD, partial(runs.wrong_shape, correlation=0.9)),
}


def rates(seeds: range, only: str) -> bool:
    """Returns whether every row meets its bound."""
    print("| Errors | Is | Consistent | Unknown | Over | Under | Alarm at any time |")
    print("|---" * 7 + "|")
    all_met = True
    for name, (kind, make) in ROWS.items():
        if only not in name:
            continue
        found: Counter[Verdict] = Counter()
        flagged = 0
        for seed in seeds:
            run = make(np.random.default_rng(seed))
            found[run.played().outcome().judgement().verdict] += 1
            flagged += any(judgement.verdict.alarming for judgement in run.live)
        green = found[Verdict.CONSISTENT] / len(seeds)
        convicted = 1 - green - found[Verdict.UNKNOWN] / len(seeds)
        met = green <= 0.05 if kind == BAD else convicted <= 0.05 + 1e-9
        met &= kind != PROVEN or green >= 0.9
        all_met &= met
        order = (Verdict.CONSISTENT, Verdict.UNKNOWN, Verdict.OVERCONFIDENT, Verdict.UNDERCONFIDENT)
        cells = [name, kind, *(found[verdict] for verdict in order), flagged]
        print("|", " | ".join(map(str, cells)), "|" if met else "| MISSED", flush=True)
    return all_met


def slam_trial(seed: int, wheel_axis: float) -> list[bool]:
    """Alarms at any time by truth, cost and constraints; and whether the run is consistent."""
    recording = simulate(seed, robot=replace(ROBOT, wheel_axis=wheel_axis))
    settings = replace(ROBOT, estimate_period=2.0)
    slam, pipeline = SlidingWindowSlam(settings), Pipeline()
    stamps, poses = zip(*((true.stamp, true.pose) for true in recording.truth), strict=True)
    pipeline.truth.add(Poses.of(np.array(stamps), np.array(poses)))
    judgements = []
    for estimate in filter(None, map(slam.add, steps_of(recording, settings))):
        pipeline.serve(estimate, estimate.stamp)
        judgements += [part.judgements[0] for part in pipeline.assessments(flush=True)]
    alarms = [[finding.verdict.alarming for finding in (j, *j.tests)] for j in judgements]
    return [*np.any(alarms, axis=0), pipeline.outcome().judgement().verdict == Verdict.CONSISTENT]


def slam() -> None:
    for wheel_axis, count in [(0.0, 30), (0.08, 8), (0.3, 8), (0.5, 8)]:
        found = np.sum([slam_trial(FIRST_SEED + run, wheel_axis) for run in range(count)], axis=0)
        print(
            f"wheel axis off by {wheel_axis} rad, {count} runs; alarms by truth, cost and "
            f"constraints: {found[:3]}; consistent at the end: {found[3]}",
            flush=True,
        )


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.verdicts", description=__doc__)
    parser.add_argument("trials", choices=["rates", "slam"])
    parser.add_argument("--runs", type=int, default=200, help="of each row")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--only", default="", help="the rows whose name has this")
    arguments = parser.parse_args()
    if arguments.trials == "slam":
        slam()
        return 0
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    return not rates(seeds, arguments.only)


if __name__ == "__main__":
    sys.exit(main())
