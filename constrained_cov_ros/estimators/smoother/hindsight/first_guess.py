"""A path to start the smoother from: dead reckoning, bent onto the fixes."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.consistency.sensors.signals import DeadReckoning, Signal

_SHORTEST_FIT = 16  # fixes
_CLEAR = 3  # times the fixes' scatter that the robot must travel to show its heading


def first_guess(stamps: Ints, reckoning: DeadReckoning, fix: Signal | None) -> Floats:
    """Return x, y and yaw at these times. Positions are complex numbers here."""
    nominal = reckoning.at(stamps)
    if fix is None:
        return nominal.xy_yaw
    reckoned = reckoning.at(fix.stamps).position @ [1, 1j]
    read = (fix.values - fix.values[0]) @ [1, 1j]
    width = _SHORTEST_FIT

    def mean(values: Floats) -> Floats:
        parts = (uniform_filter1d(part, width) for part in (values.real, values.imag))
        return next(parts) + 1j * next(parts)

    while True:
        ours, theirs = reckoned - mean(reckoned), read - mean(read)
        theirs = theirs / np.maximum(
            np.abs(theirs) / (_CLEAR * np.quantile(abs(theirs), 0.9) + 1e-9), 1
        )
        turns = np.unwrap(np.angle(mean(mean(theirs * ours.conj()))))
        scatter = np.median(np.abs(theirs - ours * np.exp(1j * turns)))
        if np.median(np.abs(ours)) > _CLEAR * scatter or width > 2 * len(fix):
            break
        width *= 2
    times, fix_times = ((own - stamps[0]).astype(float) for own in (stamps, fix.stamps))
    turn = np.interp(times, fix_times, turns)
    path = np.append(0, np.cumsum(np.diff(nominal.position @ [1, 1j]) * np.exp(1j * turn[1:])))
    path = path + np.interp(times, fix_times, mean(read - np.interp(fix_times, times, path)))
    path += fix.values[0] @ [1, 1j]
    return np.column_stack([path.real, path.imag, nominal.yaw + turn])
