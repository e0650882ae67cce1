"""Steps that a body's own recent motion does not explain."""

from functools import lru_cache

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints

# Medians over this many steps give the velocity, and the usual departure from it.
_VELOCITY_STEPS, _USUAL_STEPS = 5, 25
CONTEXT = 2 * _USUAL_STEPS + 1  # earlier samples that a step is measured against
_UNUSUAL = 10  # times the median: white noise of any dimension stays below it


def _medians_before(values: Floats, count: int) -> Floats:
    """Return the median of the `count` values before each. Near the start, values repeat."""
    windows = values.T.take(_rows_before(1 << len(values).bit_length(), count)[: len(values)], -1)
    windows.sort()  # on so few numbers, faster than a partition
    return windows[..., count // 2].T


@lru_cache(maxsize=8)
def _rows_before(length: int, count: int) -> Ints:
    rows = np.arange(length)[:, None] - 1 - np.arange(count)
    rows[:count] %= np.maximum(np.arange(len(rows[:count])), 1)[:, None]
    return rows


def departures(stamps: Ints, steps: Floats) -> tuple[Floats, Floats, Floats]:
    """Return, for each step between `stamps`, its departure from steady motion, the most that is
    usual, and the velocity that it was expected to have (per nanosecond)."""
    durations = np.maximum(np.diff(stamps), 1)[:, None]
    rates = steps / durations
    velocities = _medians_before(rates, _VELOCITY_STEPS)
    # Jumps in quick succession would pass for a velocity.
    speeds = _medians_before(np.linalg.norm(rates, axis=1), _USUAL_STEPS)
    velocities[np.linalg.norm(velocities, axis=1) > _UNUSUAL * speeds] = 0
    sizes = np.linalg.norm(steps - velocities * durations, axis=1)
    usual = _medians_before(sizes, _USUAL_STEPS)
    # A longer step leaves more time to accelerate.
    stretch = np.maximum(durations / _medians_before(durations, _VELOCITY_STEPS), 1)[:, 0]
    return sizes, _UNUSUAL * usual * stretch**2, velocities
