"""Holds an estimate f against the smoother s of its own sensors.

If s has seen all that f has, its error is independent of f - s, and so

    mean square error of f = mean square of (f - s) + covariance of s.

The first term is the floor. If f may know more than s, their difference may be the error of s, and
its covariance then counts as the noise of a reference does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Floats, diagonals
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.sensors.check import Stretch
from constrained_cov_ros.consistency.sensors.hindsight import (
    ESTIMATE,
    FLOOR,
    HEADING_FLOOR,
    Hindsight,
    Trace,
)
from constrained_cov_ros.consistency.sensors.signals import (
    FEWEST_READINGS,
    POSITION,
    PlanarEstimates,
    measuring,
)
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.truth.alignment import laid_onto
from constrained_cov_ros.consistency.truth.dependence import follows
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.factors.fixes import Between
from constrained_cov_ros.estimators.smoother.hindsight import sensors
from constrained_cov_ros.estimators.smoother.hindsight.choice import Choice, choose
from constrained_cov_ros.estimators.smoother.hindsight.learning import Smoothed, smooth
from constrained_cov_ros.estimators.smoother.hindsight.robot import WHEEL_AXIS_SIGMA
from constrained_cov_ros.geometry import SE2, wrap
from constrained_cov_ros.geometry.se2 import rotation_matrices

NO_WHEELS = (
    "The sensors give no speed and yaw rate at the estimate's times, so they cannot check it. "
    "That takes wheel odometry, or a twist."
)
TWO_EXPLANATIONS = (
    "The readings cannot tell a fix that drifts from odometry that is noisier than its jitter. A "
    "longer recording can."
)
_NO_FIX = "No sensor gives a position, so only the estimate's motion is checked."
_KNOWS_MORE = (
    "The estimate may know more than the sensors that were read, so the smoother's own "
    "uncertainty counts in its favour."
)
OFFLINE_WINDOW = 900.0  # s; a report can wait, and a longer stretch shows slower drifts


def smooth_what_is_due(pipeline: Pipeline, *, is_over: bool = False) -> None:
    """Work through the stretches that wait, on the pipeline's own thread."""
    while stretch := pipeline.sensors.take(is_over=is_over):
        pipeline.run.agreement.add(in_hindsight(stretch, pipeline.settings))


def in_hindsight(stretch: Stretch, settings: MonitorSettings) -> Hindsight:
    choice = choose(stretch.signals, stretch.frame_id, settings.side_slip)
    if choice is None or stretch.new.stop == stretch.new.start:
        return Hindsight(notes=[NO_WHEELS] if choice is None else [])
    try:
        smoothed = smooth(choice.signals, choice.reckoning, settings.side_slip)
    except (ConstrainedCovError, np.linalg.LinAlgError, RuntimeError) as error:
        return Hindsight(notes=[f"A stretch of the sensors could not be smoothed: {error}."])
    return compared(stretch, choice, smoothed, settings)


def compared(
    stretch: Stretch, choice: Choice, smoothed: Smoothed, settings: MonitorSettings
) -> Hindsight:
    estimates, stamps = stretch.estimates, smoothed.window.measurements.stamps
    origin = int(estimates.stamps[0] - estimates.times[0])
    since, until = estimates.stamps[stretch.new][[0, -1]].tolist()
    of_sensors = Hindsight(
        noises=list(sensors.noises(smoothed)),
        disagreements=sensors.faults(smoothed, origin, since, settings.bounds),
        traces=sensors.traces(smoothed, origin, since - 1, until),
        notes=choice.notes + [TWO_EXPLANATIONS] * bool(smoothed.rivals),
    )
    if not (fixes := measuring(POSITION, choice.signals)):
        return replace(of_sensors, notes=[*of_sensors.notes, _NO_FIX])
    usable = (estimates.stamps >= stamps[0]) & (estimates.stamps <= stamps[-1])
    estimates = estimates[usable & choice.reckoning.covers(estimates.stamps, estimates.stamps)]
    if len(estimates) < FEWEST_READINGS:
        return of_sensors
    is_new = (estimates.stamps >= since) & (estimates.stamps <= until)

    # Of the paths that the readings allow, the estimate is held against the nearest.
    is_placed, explanations = fixes[0].frame == stretch.frame_id, (smoothed, *smoothed.rivals)
    paths = [path for own in explanations for path in _beside(estimates, own, is_placed)]
    poses, covariances = min(paths, key=lambda path: _misfit(estimates, path[0], paths[0][1]))
    ours, theirs = estimates.covariances[:, :2, :2], covariances[:, :2, :2]

    # The smoother has seen all that the estimator has if that fuses a fix, and nothing was left
    # out. But at first the estimator also knows where it starts, until its variance is the usual.
    variances = diagonals(ours).mean(axis=1)
    own_path = estimates.stamps, estimates.poses.position, float(np.median(variances)) ** 0.5
    fused = [fix.topic for fix in fixes if follows(*own_path, fix.stamps, fix.values)]
    is_seen = bool(fused) and not choice.notes and all(fix.lever for fix in fixes)
    knows_more, is_drawn = np.full(len(estimates), not is_seen), is_new.copy()
    if is_seen and stretch.is_first:
        grown = np.maximum.accumulate(variances) / np.median(variances)
        knows_more = grown < 1
        is_new &= grown > 1 / 2  # Before that, the difference is mostly the smoother's error.

    noise = theirs * knows_more[:, None, None] + _within_a_step(smoothed) * np.eye(2)
    errors, times = poses.xy_yaw - estimates.xy_yaw, (estimates.stamps, estimates.times)
    position = Residuals.of(FLOOR, ("x", "y"), *times, errors[:, :2], ours, noise)[is_new]
    yaw = wrap(errors[:, 2:]), estimates.covariances[:, 2:, 2:]
    yaw_noise = covariances[:, 2:, 2:] + WHEEL_AXIS_SIGMA**2
    unseen = diagonals(np.linalg.pinv(ours, hermitian=True) @ theirs).mean(axis=1)
    traces = {
        (ESTIMATE, axis): Trace(
            position.times, -position.errors[:, k], position.variances[:, k] ** 0.5
        )
        for k, axis in enumerate(position.axes)
    }
    return replace(
        of_sensors,
        residuals=[
            position,
            Residuals.of(HEADING_FLOOR, ("yaw",), *times, *yaw, yaw_noise)[is_new],
        ],
        unseen=unseen[is_new & ~knows_more],
        path=Trace(estimates.times, poses.position, np.sqrt(diagonals(theirs)))[is_drawn],
        traces=of_sensors.traces | traces,
        notes=[*of_sensors.notes, *[_KNOWS_MORE] * (not is_seen)],
        fused=fused + [choice.reckoning.forward.topic] * bool(fused),
    )


def _beside(
    estimates: PlanarEstimates, smoothed: Smoothed, is_placed: bool
) -> Iterator[tuple[SE2, Floats]]:
    """Yield the smoothed poses and covariances in the estimate's frame, by each sensor's clock."""
    window, turn = smoothed.window, np.eye(3)
    times = Between.of(estimates.stamps, window.measurements.stamps, smoothed.reckoning)
    covariances = times.blended(smoothed.covariances[times.poses])
    lags = [value for name, (value, _) in smoothed.calibration.items() if name.endswith(" lag")]
    for lag in (0.0, *lags):
        path = times.of_path(window.poses, lag)
        if not is_placed:
            weights = _weights(estimates, covariances)
            placement = laid_onto(path.position, estimates.poses.position, weights)
            path, turn[:2, :2] = placement @ path, rotation_matrices(float(placement.yaw))
        yield path, turn @ covariances @ turn.T


def _weights(estimates: PlanarEstimates, covariances: Floats) -> Floats:
    return 1 / diagonals(estimates.covariances + covariances)[:, :2].sum(axis=1)


def _misfit(estimates: PlanarEstimates, path: SE2, covariances: Floats) -> float:
    squares = np.sum((path.position - estimates.poses.position) ** 2, axis=1)
    return float(_weights(estimates, covariances) @ squares)


def _within_a_step(smoothed: Smoothed) -> float:
    """Return the variance of dead reckoning half-way between two poses, which no fix corrects."""
    robot = smoothed.robot
    speeds = zip(robot.sources, robot.noises, strict=True)
    wheels = smoothed.reckoning.forward
    return next(n.variance * float(s.shares[0, 0]) / 4 for s, n in speeds if s.signal is wheels)
