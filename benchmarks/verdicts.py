"""How often each verdict is given, in seeded runs. The figures are in docs/verdict.md."""

import argparse
import re
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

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
# What a row must show: few convictions; those, and mostly `consistent`; hardly ever `consistent`;
# seldom `consistent`; nothing.
HONEST, PROVEN, BAD, BIASED, SHOWN = "honest", "honest, 50 samples", "bad", "biased", "reported"
_MOST_GREEN = {BAD: 0.05, BIASED: 0.1}
_COVERED = (0.9, 0.99)


class Row(NamedTuple):
    kind: str
    make: Callable[[Any], Recording]
    factors: Any = None  # the true ones of x, y and yaw, if the run has ten independent samples


def autoregressive(rng: Any, count: int, correlation: float, scale: float = 1.0) -> Recording:
    return Recording.of(scale * correlated(rng, count, correlation), rate=50, truth_rate=50)


def heavy_tailed(rng: Any, count: int, scale: float = 1.0) -> Recording:
    return Recording.of(scale * runs.student(rng, count))


def scaled(rng: Any, count: int, correlation: float, scales: Any) -> Recording:
    return Recording.of(correlated(rng, count, correlation) * scales)


ROWS = {
    "White, 50 poses": Row(PROVEN, partial(runs.white, count=50), 1),
    "White, 300 poses": Row(PROVEN, runs.white, 1),
    "AR(0.99), 1,000 poses": Row(HONEST, partial(autoregressive, count=1000, correlation=0.99), 1),
    "AR(0.99), 5,000 poses": Row(PROVEN, partial(autoregressive, count=5000, correlation=0.99), 1),
    "Random walk, 600 poses": Row(HONEST, runs.random_walk),
    "Dead reckoning, 600 poses": Row(HONEST, partial(Recording.dead_reckoning, count=600)),
    "Student's t (5), 50 poses": Row(PROVEN, partial(heavy_tailed, count=50), 1),
    "Student's t (5), 1,000 poses": Row(PROVEN, partial(heavy_tailed, count=1000), 1),
    "Student's t (5) and AR(0.9), 1,200 poses": Row(
        PROVEN, lambda rng: Recording.of(runs.correlated_student(rng, 1200, 0.9)), 1
    ),
    "Start-up at a variance of 1e-9, noisy truth": Row(PROVEN, runs.starting_up, 1),
    **{
        f"{scale} sigma: {name}, {count:,} poses": Row(
            HONEST, partial(scaled, count=count, correlation=correlation, scales=scale), scale
        )
        for scale in (1.1, 1.2)
        for name, count, correlation in (("white", 5000, 0), ("AR(0.9)", 1200, 0.9))
    },
    **{
        f"Truth: {fault}": Row(PROVEN, partial(runs.with_faulty_truth, fault=fault), 1)
        for fault in runs.TRUTH_FAULTS
    },
    "1.5 sigma on one axis: AR(0.9), 1,200 poses": Row(
        SHOWN, partial(scaled, count=1200, correlation=0.9, scales=[1.5, 1, 1]), [1.5, 1, 1]
    ),
    "Dead reckoning with a gyro bias, 2,000 poses": Row(
        BIASED, partial(Recording.dead_reckoning, count=2000, gyro=0.02, bias=0.002)
    ),
    "Twice sigma: white, 50 poses": Row(BAD, partial(runs.white, count=50, scale=2), 2),
    "Twice sigma: AR(0.99), 1,000 poses": Row(
        BAD, partial(autoregressive, count=1000, correlation=0.99, scale=2), 2
    ),
    "Twice sigma on one axis: AR(0.9), 300 poses": Row(
        BAD, partial(scaled, count=300, correlation=0.9, scales=[2, 1, 1]), [2, 1, 1]
    ),
    "Twice sigma: random walk, 600 poses": Row(BAD, partial(runs.random_walk, scale=2)),
    "Twice sigma: dead reckoning, 600 poses": Row(
        BAD, partial(Recording.dead_reckoning, count=600, noise=2)
    ),
    "Twice sigma: Student's t (5), 50 poses": Row(BAD, partial(heavy_tailed, count=50, scale=2), 2),
    "Truth stops at 6 s of 120": Row(BAD, runs.truth_stops, 1),
    "Nine poses in ten are NaN": Row(BAD, runs.mostly_nan, 1),
    "A steady 3.7 sigma in x": Row(BAD, runs.steady_offset),
    "10 sigma for 50 of 10,000 poses": Row(BAD, runs.brief_episode),
    "Twenty poses, AR(0.9)": Row(BAD, partial(autoregressive, count=20, correlation=0.9)),
    "1.7 by 0.14 sigma, white": Row(BAD, runs.wrong_shape, [1.206, 1.206, 1]),
    "1.7 by 0.14 sigma, AR(0.9)": Row(
        BAD, partial(runs.wrong_shape, correlation=0.9), [1.206, 1.206, 1]
    ),
}


@dataclass
class Rates:
    verdicts: Counter[Verdict] = field(default_factory=Counter)
    flagged: int = 0  # runs with a live alarm at any time
    covered: list[bool] = field(
        default_factory=list
    )  # for each interval: the whole's and the axes'

    @classmethod
    def of(cls, row: Row, seeds: range) -> "Rates":
        rates = cls()
        for seed in seeds:
            run = row.make(np.random.default_rng(seed))
            judgement = run.played().outcome().judgement()
            rates.verdicts[judgement.verdict] += 1
            rates.flagged += any(live.verdict.alarming for live in run.live)
            if row.factors is not None:
                true = np.broadcast_to(row.factors, 3)[: len(judgement.axes)]
                true = [np.sqrt(np.mean(true**2)), *true]
                intervals = [finding.interval for finding in (judgement, *judgement.axes)]
                pairs = zip(intervals, true, strict=True)
                rates.covered += [low <= factor <= high for (low, high), factor in pairs]
        return rates

    def meet(self, kind: str) -> bool:
        count = self.verdicts.total()
        green = self.verdicts[Verdict.CONSISTENT] / count
        convicted = sum(n for verdict, n in self.verdicts.items() if verdict.alarming) / count
        if self.covered and not _COVERED[0] <= np.mean(self.covered) <= _COVERED[1]:
            return False
        if kind in (HONEST, PROVEN):
            return convicted <= 0.05 and (kind == HONEST or green >= 0.9)
        return green <= _MOST_GREEN.get(kind, 1)


def rates(seeds: range, only: str) -> bool:
    """Returns whether every row meets its bound."""
    print("| Errors | Is | Consistent | Unknown | Over | Under | Alarm at any time | Covered |")
    print("|---" * 8 + "|")
    all_met = True
    for name, row in ROWS.items():
        if re.search(only, name):
            found = Rates.of(row, seeds)
            all_met &= (met := found.meet(row.kind))
            order = (
                Verdict.CONSISTENT,
                Verdict.UNKNOWN,
                Verdict.OVERCONFIDENT,
                Verdict.UNDERCONFIDENT,
            )
            covered = f"{100 * np.mean(found.covered):.1f} %" if found.covered else ""
            cells = [
                name,
                row.kind,
                *map(found.verdicts.__getitem__, order),
                found.flagged,
                covered,
            ]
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
    parser.add_argument("--only", default="", help="the rows whose name matches this pattern")
    arguments = parser.parse_args()
    if arguments.trials == "slam":
        slam()
        return 0
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    return not rates(seeds, arguments.only)


if __name__ == "__main__":
    sys.exit(main())
