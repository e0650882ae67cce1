"""How often sensors alone convict an estimator. The figures are in docs/sensors.md."""

import argparse
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks import simulated_robots as robots
from constrained_cov_ros.applications.simulated_robot.drive import Sensors, drive
from constrained_cov_ros.applications.simulated_robot.topics import ESTIMATE, FIX, START
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.estimators.smoother.hindsight.choice import choose
from constrained_cov_ros.estimators.smoother.hindsight.comparison import compared
from constrained_cov_ros.estimators.smoother.hindsight.learning import smooth

FIRST_SEED = 3000  # The method was chosen on seeds below this.
SECONDS = 240
SLIDE, SLIDE_AT = 0.3, 60.0  # m/s, and s


@dataclass(frozen=True)
class Row:
    sensors: Sensors
    outages: int = 0  # of the fix, 20 s each
    is_localiser: bool = False
    has_fix: bool = True


ROWS = {
    "A white fix": Row(Sensors()),
    "A fix that drifts over 15 s": Row(Sensors(fix=0.1, fix_drift=0.6)),
    "Three outages of 20 s": Row(Sensors(), outages=3),
    "A gyro bias of 0.01 rad/s": Row(Sensors(gyro_bias=0.01)),
    "Wheels that read 3 % high": Row(Sensors(wheel_scale=1.03)),
    "A localiser, with odometry alone": Row(Sensors(wheel_scale=1.03), 0, True, has_fix=False),
    "A localiser beside a poor fix": Row(Sensors(fix=0.5, fix_drift=1.5), is_localiser=True),
}


def estimators(row: Row, seed: int) -> Iterator[robots.Topics]:
    """Yield an honest estimator, and one whose position is three times worse than it claims."""
    rng = np.random.default_rng(seed)
    if row.is_localiser:
        for factor in (1, 3):
            topics = robots.localiser(np.random.default_rng(seed), SECONDS, row.sensors, factor)[1]
            yield topics if row.has_fix else robots.odometry_alone(topics)
        return
    run = drive(rng, SECONDS, row.sensors)
    for start in rng.uniform(20, SECONDS - 20, row.outages):
        run.fixes[(run.seconds > start) & (run.seconds < start + 20)] = np.nan
    yield robots.honest_filter(run, row.sensors)
    yield robots.naive_filter(run, row.sensors, factor=3)


def trial(row: Row, seed: int) -> list[dict[str, Any]]:
    """Return the summaries of both estimators. They share their sensors, and so their smoother."""
    summaries, smoothed = [], None
    for topics in estimators(row, seed):
        pipeline = robots.played(topics)
        stretch = pipeline.sensors.take(is_over=True)
        choice = choose(stretch.signals, stretch.frame_id, "auto")
        smoothed = smoothed or smooth(choice.signals, choice.reckoning)
        pipeline.run.agreement.add(compared(stretch, choice, smoothed, pipeline.settings))
        summaries.append(pipeline.run.agreement.summary())
    return summaries


def covered(summary: dict[str, Any], sensors: Sensors) -> list[bool]:
    """Flag the intervals that hold the true noise of the speed, the gyro and the fix."""
    true = {("/odom", "vx"): sensors.speed, ("/imu", "wz"): sensors.gyro, (FIX, "x"): sensors.fix}
    rows = {(row["topic"], row["axis"]): row["interval"] for row in summary["sensors"]}
    return [rows[key][0] <= sigma <= rows[key][1] for key, sigma in true.items() if key in rows]


def rates(seeds: range, only: str) -> bool:
    """Return whether every row meets its bounds."""
    print("| Robot | Honest, convicted | Factor 3, convicted | Its estimate | Noise covered |")
    print("|---" * 5 + "|")
    all_met = True
    for name, row in ROWS.items():
        if re.search(only, name):
            pairs = [trial(row, seed) for seed in seeds]
            honest, bad = np.sum(
                [[s["agreement"] == "disagrees" for s in p] for p in pairs], axis=0
            )
            factors = [factor for _, s in pairs if np.isfinite(factor := s["hindsight"]["factor"])]
            ends = "{:.1f} to {:.1f}".format(*np.quantile(factors, [0.05, 0.95])) if factors else ""
            shares = np.mean([covered(summary, row.sensors) for summary, _ in pairs], axis=0)
            met = honest <= 0.05 * len(seeds) and (row.is_localiser or bad >= 0.9 * len(seeds))
            all_met &= (met := met and 0.9 <= shares.mean() <= 0.99)
            cells = name, honest, bad, ends, ", ".join(f"{100 * share:.0f} %" for share in shares)
            print("|", " | ".join(map(str, cells)), "|" if met else "| MISSED", flush=True)
    return all_met


def sliding(rng: Any, seconds: float = SLIDE_AT + 20) -> robots.Topics:
    """Return a localiser that starts to slide, in any direction, and its odometry."""
    run, topics = robots.localiser(rng, seconds, Sensors(wheel_scale=1.01))
    direction, slid = rng.uniform(0, 2 * np.pi), SLIDE * np.maximum(run.seconds - SLIDE_AT, 0)
    topics[ESTIMATE].xyz_xyzw[:, :2] += np.outer(slid, [np.cos(direction), np.sin(direction)])
    return robots.odometry_alone(topics)


def alarm_delay(topics: robots.Topics) -> float:
    """Feed the messages as they come, and return how long after the slide the verdict turns."""
    pipeline, stream = robots.played({}), robots.messages_of(topics)
    cut = next(k for k, message in enumerate(stream) if message[1] >= START + SLIDE_AT * SECOND)
    for batch in [stream[:cut], *(stream[k : k + 2] for k in range(cut, len(stream), 2))]:
        for result in robots.feed(pipeline, batch):
            if any(j.verdict.alarming for j in getattr(result, "judgements", ())):
                return (batch[-1][1] - START) / SECOND - SLIDE_AT
    return np.inf


def slides(seeds: range, hours: int = 10) -> bool:
    delays = [alarm_delay(sliding(np.random.default_rng(seed))) for seed in seeds]
    late = sum(not 0 < delay <= 5 for delay in delays)
    print(f"Alarm after {np.median(delays):.1f} s, at most {max(delays):.1f} s; {late} not in 5 s")
    alarms = 0
    for hour in range(hours):
        rng = np.random.default_rng([seeds[0], hour])
        sensors = replace(Sensors(), wheel_scale=rng.uniform(0.97, 1.03))
        stream = robots.messages_of(robots.odometry_alone(robots.localiser(rng, 3600, sensors)[1]))
        pipeline, states = robots.played({}), [False]
        for start in range(0, len(stream), 100):
            for _ in robots.feed(pipeline, stream[start : start + 100]):
                live = pipeline.run.agreement.live
                states.append(bool(live and live.verdict.alarming))
        alarms += int(np.sum(np.diff(np.array(states, int)) > 0))
    print(f"False alarms in {hours} hours: {alarms}")
    return late == 0 and alarms <= 1


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.without_truth", description=__doc__)
    parser.add_argument("trials", choices=["rates", "slides"])
    parser.add_argument("--runs", type=int, default=200, help="of each row")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--only", default="", help="the rows whose name matches this pattern")
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    return not (slides(seeds) if arguments.trials == "slides" else rates(seeds, arguments.only))


if __name__ == "__main__":
    sys.exit(main())
