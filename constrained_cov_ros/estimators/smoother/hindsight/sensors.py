"""What a smoothed stretch says of each sensor: its noise, its residuals and its faults."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.explain.words import figure
from constrained_cov_ros.consistency.sensors.hindsight import Disagreement, SensorNoise, Trace
from constrained_cov_ros.consistency.sensors.signals import POSITION, Signal
from constrained_cov_ros.consistency.statistics.bursts import Burst, BurstFinder
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.consistency.verdict import Bounds
from constrained_cov_ros.estimators.smoother.hindsight.learning import (
    DECISIVE,
    Smoothed,
    deviance_of,
    misfits,
)
from constrained_cov_ros.estimators.smoother.hindsight.robot import STEP, Noise

_JITTER_SPREAD = 1.9  # over the root of the readings: the relative error of a jitter's sigma
_MOST_FAULTS = 5  # of one stretch, since each takes several solves
_DISCOUNTS = (5, 30, 300)  # of a suspect's sigma
_UNKNOWN = (math.nan, math.nan)


def axes_of(signal: Signal) -> tuple[str, ...]:
    return ("x", "y") if signal.quantity == POSITION else (signal.quantity,)


def noises(smoothed: Smoothed) -> Iterator[SensorNoise]:
    for number, source in enumerate(smoothed.robot.sources):
        if (signal := source.signal) is None:
            continue
        white, drift, time = smoothed.robot.noises[number]
        # Over a long time, a drift adds up as white noise of this variance does.
        effective = white + (drift / math.tanh(signal.period / (2 * time)) if drift else 0)
        spread = smoothed.spreads.get(number, 2 * _JITTER_SPREAD / signal.moving.sum() ** 0.5) / 2
        found = {
            name.rpartition("_")[2]: value
            for name, value in smoothed.calibration.items()
            if name.startswith(f"{number} ")
        }
        for axis, stated in zip(axes_of(signal), signal.variances.T, strict=True):
            stated = stated[np.isfinite(stated)]
            share = (
                1
                if source.is_rate or not len(stated)
                else np.median(stated) / np.nanmedian(signal.variances)
            )
            yield SensorNoise(
                signal.topic,
                axis,
                math.sqrt(np.median(stated)) if len(stated) else math.nan,
                math.sqrt(white * share),
                float(spread),
                math.sqrt(drift),
                time if drift else math.nan,
                math.sqrt(effective + white * (share - 1)),
                signal.period,
                found.get("scale", _UNKNOWN),
                found.get("bias", _UNKNOWN),
            )


def traces(smoothed: Smoothed, origin: int, since: int, until: int) -> dict[tuple[str, str], Trace]:
    """Return each reading less the smoothed motion, with its drift left in. A rate's is by step."""
    robot, found = smoothed.robot, {}
    steady = replace(robot, noises=[Noise(noise.variance) for noise in robot.noises])
    for number, (source, noise) in enumerate(zip(robot.sources, robot.noises, strict=True)):
        if source.signal is None:
            continue
        unit = SECOND / np.diff(source.stamps[:2])[0] if source.is_rate else 1.0
        errors = -unit * misfits(smoothed.window, steady, number)
        sigmas = unit * np.sqrt(source.sigmas(noise) ** 2 + noise.drift_variance)
        rows = (source.stamps > since) & (source.stamps <= until) & ~np.any(source.blind, axis=-1)
        for column, axis in enumerate(axes_of(source.signal)):
            trace = Trace(source.stamps - origin, errors[:, column], sigmas[:, column])
            found[source.signal.topic, axis] = trace[rows]
    return found


def faults(smoothed: Smoothed, origin: int, since: int, bounds: Bounds) -> list[Disagreement]:
    """Find the stretches of residuals that their noise cannot explain, and who is to blame."""
    bursts = [
        burst
        for number in range(len(smoothed.robot.sources))
        for burst in _bursts(smoothed, number, origin, bounds)
        if burst.end + origin > since and burst.poses > 1
    ]
    found: list[Disagreement] = []
    for burst in sorted(bursts, key=lambda burst: -burst.surprise):
        fault = Disagreement(
            burst.start - STEP, burst.end, (), f"by up to {figure(burst.peak)} sigma"
        )
        if len(found) < _MOST_FAULTS and not any(map(fault.overlaps, found)):
            suspects = _suspects(smoothed, fault.start + origin, fault.end + origin)
            found.append(replace(fault, suspects=suspects))
    return sorted(found, key=lambda fault: fault.start)


def _bursts(smoothed: Smoothed, number: int, origin: int, bounds: Bounds) -> list[Burst]:
    robot, source = smoothed.robot, smoothed.robot.sources[number]
    if source.signal is None:
        return []
    errors = misfits(smoothed.window, robot, number) / source.sigmas(robot.noises[number])
    ones, dof = np.ones_like(errors), np.full(len(errors), errors.shape[1])
    finder = BurstFinder(bounds.sigma_tolerance)
    times = source.stamps - origin
    finder.add(Residuals(source.stamps, times, errors, ones, ones, errors, dof, "", ()))
    risk = bounds.risk / len(robot.sources)
    return [burst for burst in finder.found if burst.chance(len(errors), 1) < risk]


def _suspects(smoothed: Smoothed, start: int, end: int) -> tuple[str, ...]:
    """Return the sensors of which a fault at this time would explain the readings about as well."""
    robot = smoothed.robot
    inside: list[Bools] = [(s.stamps > start) & (s.stamps <= end + STEP) for s in robot.sources]
    trusted = [np.where(rows, 1, own) for rows, own in zip(inside, robot.discounts, strict=True)]
    best: dict[str, float] = {}
    for suspect, source in enumerate(robot.sources):
        for size in _DISCOUNTS if source.signal and inside[suspect].any() else ():
            discounts: list[Floats] = list(trusted)
            discounts[suspect] = np.where(inside[suspect], size, trusted[suspect])
            value = deviance_of(replace(robot, discounts=discounts), smoothed.window)
            assert source.signal is not None
            best[source.signal.topic] = min(value, best.get(source.signal.topic, math.inf))
    # Two sensors alone cannot tell: one that is precise but wrong looks like a noisy one's fault.
    topics = {source.signal.topic for source in robot.sources if source.signal}
    limit = min(best.values()) + 2 * DECISIVE if len(topics) > 2 else math.inf
    return tuple(topic for topic, value in best.items() if value < limit)
