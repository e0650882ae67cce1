"""How often the monitor raises an alarm, in seeded trials. The figures are in docs/verdict.md."""

import argparse
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.consistency.error_history import ErrorHistory
from constrained_cov_ros.consistency.monitor import Monitor, MonitorSettings

FIRST_SEED = 2000  # the thresholds were chosen on seeds below this
CORRELATION = 0.9
POSES_PER_LOOK = 5


def correlated_trial(seed: int, scale: float, count: int, axes: list[int]) -> tuple[bool, int]:
    """Whether the live verdict ever raised an alarm, and how often it changed after that."""
    shocks = np.random.default_rng(seed).normal(size=(count, len(axes)))
    shocks[1:] *= np.sqrt(1 - CORRELATION**2)
    errors, sigmas = np.zeros((2, count, 6))
    errors[:, axes], sigmas[:, axes] = scale * lfilter([1], [1, -CORRELATION], shocks, axis=0), 1
    settings, alarms = MonitorSettings(), [False]
    history = ErrorHistory(settings.sigma_tolerance, settings.verdict_memory)
    for rows in np.arange(count).reshape(-1, POSES_PER_LOOK):
        history.add(rows, errors[rows], sigmas[rows], errors[rows], np.full(len(rows), len(axes)))
        alarms.append(history.follow().verdict.alarming)
    return any(alarms), max(int(np.count_nonzero(np.diff(alarms))) - 1, 0)


def correlated() -> None:
    for scale, count, axes in [
        (1.0, 1000, [0, 1, 5]),
        (2.0, 200, [0, 1, 5]),
        (2.0, 200, [0]),
        (0.5, 500, [0, 1, 5]),
    ]:
        seeds = range(FIRST_SEED, FIRST_SEED + 300)
        flagged, changes = np.array([correlated_trial(s, scale, count, axes) for s in seeds]).T
        print(
            f"errors {scale} x sigma, {count} poses, {len(axes)} dof: flagged in {flagged.sum()} "
            f"of {len(seeds)} runs; at most {changes.max()} later changes",
            flush=True,
        )


def slam_trial(seed: int, wheel_axis: float) -> list[bool]:
    """Alarms by truth, cost and constraints: live at any time, then on the whole run."""
    recording = simulate(seed, robot=replace(ROBOT, wheel_axis=wheel_axis))
    settings = replace(ROBOT, estimate_period=2.0)
    slam, monitor = SlidingWindowSlam(settings), Monitor()
    for truth in recording.truth:
        monitor.add_truth(truth.stamp, truth.pose, truth.frame_id)
    judgements = []
    for estimate in filter(None, map(slam.add, steps_of(recording, settings))):
        monitor.solve(estimate)
        judgements += [assessment.judgement for assessment in monitor.assessments(flush=True)]
    alarms = [
        [finding.verdict.alarming for finding in (judgement, *judgement.tests)]
        for judgement in [*judgements, monitor.judge_run()]
    ]
    return [*np.any(alarms[:-1], axis=0), *alarms[-1]]


def slam() -> None:
    for wheel_axis, runs in [(0.0, 30), (0.08, 8), (0.3, 8), (0.5, 8)]:
        counts = np.sum([slam_trial(FIRST_SEED + run, wheel_axis) for run in range(runs)], axis=0)
        print(
            f"wheel axis off by {wheel_axis} rad, {runs} runs; alarms by truth, cost and "
            f"constraints: live {counts[:3]}, whole run {counts[3:]}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trials", choices=["correlated", "slam"])
    {"correlated": correlated, "slam": slam}[parser.parse_args().trials]()
