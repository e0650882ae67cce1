"""Works out the noise that a filter of constant velocity, such as robot_localization's, needs.

Such a filter has no state for a scale, a bias or a lag. So its noise is learnt by a smoother that
has none either, in which those errors show as more noise.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors.hindsight import SensorNoise
from constrained_cov_ros.consistency.sensors.signals import (
    POSITION,
    RATES,
    Signal,
    measuring,
)
from constrained_cov_ros.consistency.truth.alignment import laid_onto
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.hindsight import sensors
from constrained_cov_ros.estimators.smoother.hindsight.choice import choose
from constrained_cov_ros.estimators.smoother.hindsight.comparison import TWO_EXPLANATIONS
from constrained_cov_ros.estimators.smoother.hindsight.learning import NO_SLIP, Smoothed, smooth
from constrained_cov_ros.estimators.smoother.hindsight.robot import STEP

_LAGS = (1, 2, 4)  # steps over which a velocity's change is measured
_LEAST_ACCELERATION = 1e-4  # of the process noise, which no robot that moves is below
_SHORTEST_DRIVE = 5.0  # m


@dataclass(frozen=True)
class Tuning:
    """Attributes:
    noises: Of each axis of each sensor. Its `effective_sigma` is what the driver should state.
    slip: The variance that the position gains sideways each second.
    accelerations: The variances that vx, vy and wz gain each second.
    limits: What the recordings cannot determine, and what was left out.
    """

    noises: list[SensorNoise]
    slip: float
    accelerations: Floats
    limits: list[str]


def tuning(
    stretches: Iterable[Sequence[Signal]], truth: str = "", side_slip: str = "auto"
) -> Tuning:
    """Learn the noise from stretches of signals. Those of the topic `truth` serve as fixes."""
    noises: dict[tuple[str, str], list[SensorNoise]] = defaultdict(list)
    slips, accelerations, limits, driven, has_fix = [], [], list[str](), 0.0, False
    for signals in stretches:
        true = next((s for s in measuring(POSITION, signals) if s.topic == truth), None)
        unseen = {s.topic for s in signals if s.quantity not in RATES}
        unseen -= {s.topic for s in signals if true and s.frame == true.frame}
        signals = _in_frame_of(true, signals) if true else signals
        if (choice := choose(signals, true.frame if true else "", side_slip)) is None:
            continue
        full, plain = (
            smooth(choice.signals, choice.reckoning, side_slip, calibrates=calibrates)
            for calibrates in (True, False)
        )
        for own, told in zip(sensors.noises(full), sensors.noises(plain), strict=True):
            if own.topic != truth:
                effective = told.effective_sigma
                if own.axis not in RATES and own.topic in unseen:
                    limits.append(_UNSEEN)
                    effective = float(np.fmax(effective, own.stated_sigma))
                noises[own.topic, own.axis].append(replace(own, effective_sigma=effective))
        slips.append(
            plain.robot.noises[-1].variance if plain.reckoning.sideways is None else NO_SLIP
        )
        accelerations.append(_accelerations(plain))
        limits += choice.notes + [TWO_EXPLANATIONS] * bool(plain.rivals)
        has_fix |= bool(measuring(POSITION, choice.signals))
        driven += float(np.linalg.norm(np.diff(full.window.poses[:, :2], axis=0), axis=1).sum())
    if not noises:
        raise ConstrainedCovError(
            "the sensors give no speed and yaw rate over several seconds; record the wheel "
            "odometry, or a twist, while the robot drives"
        )
    limits += [_NO_FIX] * (not has_fix) + [_PARKED] * (driven < _SHORTEST_DRIVE) + [_PLANAR]
    pooled = [SensorNoise.pooled(own) for own in noises.values()]
    return Tuning(
        pooled, float(np.mean(slips)), np.mean(accelerations, axis=0), [*dict.fromkeys(limits)]
    )


_UNSEEN = (
    "An error of a fix that lasts as long as the recording cannot be seen without truth in its "
    "own frame, so no such fix is given less variance than it states."
)
_NO_FIX = (
    "With no fix and no truth, the wheels' scale and slip cannot be seen, nor a bias that wheels "
    "and gyro share. These numbers cover white noise alone, and are the least that can be right."
)
_PARKED = "The robot hardly moves, so these numbers say little of how it errs when it drives."
_PLANAR = "Height, roll, pitch and accelerations are not looked at."


def _in_frame_of(true: Signal, signals: Sequence[Signal]) -> list[Signal]:
    """Thin truth to one pose a step, and lay the fixes of other frames onto it."""
    placed, origin = {}, true.stamps[0]
    for fix in measuring(POSITION, signals):
        if fix.frame != true.frame and fix.frame not in placed:
            inside = true.covers(fix.stamps, fix.stamps)
            targets = [
                np.interp(fix.stamps[inside] - origin, true.stamps - origin, c)
                for c in true.values.T
            ]
            if inside.any():
                placed[fix.frame] = laid_onto(fix.values[inside], np.column_stack(targets))
    found = []
    for signal in signals:
        if signal.topic == true.topic:
            signal = signal[np.diff(signal.stamps // STEP, prepend=-1) > 0]
            signal = replace(signal, lever=None)  # Nothing says where its marker is.
        elif place := placed.get(signal.frame):
            is_position = signal.quantity == POSITION
            values = place.apply(signal.values) if is_position else signal.values + place.yaw
            signal = replace(signal, values=values, frame=true.frame)
        found.append(signal)
    return sorted(found, key=lambda signal: signal.topic != true.topic)


def _accelerations(smoothed: Smoothed) -> Floats:
    """Return the variances per second of random walks that change as fast as the velocities do."""
    stamps, reckoning = smoothed.window.measurements.stamps, smoothed.reckoning
    step, found = float(stamps[1] - stamps[0]) / SECOND, []
    for signal in (reckoning.forward, reckoning.sideways, reckoning.turn):
        rates = np.diff(signal.integral(stamps)) / step if signal else np.zeros(len(stamps))
        changes = [np.mean((rates[lag:] - rates[:-lag]) ** 2) / (lag * step) for lag in _LAGS]
        found.append(max(*changes, _LEAST_ACCELERATION))
    return np.array(found)
