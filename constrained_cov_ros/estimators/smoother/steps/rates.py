"""Integrates a speed or a yaw rate, each reading of which holds until the next."""

from collections import deque

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, YawRate


def integral(readings: deque[Speed | YawRate], start: int, end: int) -> tuple[float, float]:
    """Return the integral, and the factor from a reading's variance to the integral's."""
    total = squares = 0.0
    held = readings[0]
    for reading in readings:
        if reading.stamp >= end:
            break
        if reading.stamp > start:
            duration = (reading.stamp - start) / SECOND
            total, squares = total + held.value * duration, squares + duration**2
            start = reading.stamp
        held = reading
    duration = (end - start) / SECOND
    return total + held.value * duration, squares + duration**2


def forget_before(readings: deque, stamp: int) -> None:
    """Drop the readings before the one that holds at `stamp`."""
    while len(readings) > 1 and readings[1].stamp <= stamp:
        readings.popleft()
