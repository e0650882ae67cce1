"""A drive at changing speed, and what the robot's sensors read on it."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import SE2

_SPEED, _SPEED_CHANGE, _TURNING = 0.7, 0.25, 0.3  # m/s and rad/s
_MANOEUVRE = 1.5  # s


@dataclass(frozen=True)
class Sensors:
    """How the sensors really err. Sigmas are of one reading, in m, rad and s."""

    speed: float = 0.05
    wheel_yaw_rate: float = 0.05
    gyro: float = 0.02
    fix: float = 0.3
    fix_drift: float = 0.0
    fix_drift_time: float = 15.0
    gyro_bias: float = 0.0
    wheel_scale: float = 1.0
    rate: float = 10.0  # of the wheels and the gyro (Hz)
    fix_every: int = 5  # so many of their readings


@dataclass(frozen=True)
class Drive:
    seconds: Floats
    truth: SE2
    rates: Floats  # as read: the speed, the wheels' yaw rate, and the gyro's
    fixes: Floats  # NaN where there is none


def gauss_markov(rng: np.random.Generator, shape: tuple[int, ...], kept: float) -> Floats:
    """Return noise of unit variance, of which each row keeps this share of the one before."""
    shocks = rng.normal(size=shape)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1], [1, -kept], shocks, axis=0))


def drive(rng: np.random.Generator, seconds: float, sensors: Sensors) -> Drive:
    count, step = round(seconds * sensors.rate), 1 / sensors.rate
    wander = gaussian_filter1d(rng.normal(size=(count, 2)), _MANOEUVRE / step, axis=0, mode="wrap")
    speed, turn = (wander / wander.std(axis=0) * [_SPEED_CHANGE, _TURNING] + [_SPEED, 0]).T
    twists = np.column_stack([speed, 0 * speed, turn])
    truth = SE2(np.zeros(3)).followed_by(SE2.exp((twists[1:] + twists[:-1]) / 2 * step))
    rates = np.column_stack([sensors.wheel_scale * speed, turn, turn + sensors.gyro_bias])
    rates += rng.normal(size=(count, 3)) * [sensors.speed, sensors.wheel_yaw_rate, sensors.gyro]
    drift = sensors.fix_drift * gauss_markov(
        rng, (count, 2), np.exp(-step / sensors.fix_drift_time)
    )
    fixes = truth.position + drift + sensors.fix * rng.normal(size=(count, 2))
    fixes[np.arange(count) % sensors.fix_every != sensors.fix_every - 1] = np.nan
    return Drive(np.arange(count) * step, truth, rates, fixes)
