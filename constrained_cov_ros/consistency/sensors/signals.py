"""What a robot's sensors say of its motion in the plane, and the path that the rates add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.truth.jitter import white_sigmas
from constrained_cov_ros.geometry import SE2
from constrained_cov_ros.geometry.se2 import rotated
from constrained_cov_ros.table import Table

FORWARD, SIDEWAYS, TURN, POSITION, HEADING = "vx", "vy", "wz", "position", "yaw"
RATES = (FORWARD, SIDEWAYS, TURN)
FEWEST_READINGS = 12
FINEST = 1e-3  # m, rad, m/s or rad/s; a simulator's exact readings are given this sigma
_GAP = 5  # usual periods without a reading


@dataclass(frozen=True)
class Signal(Table):
    """One quantity that one sensor measures, at rising stamps.

    Attributes:
        values, variances: A column for each axis; a position has two. A variance is as stated,
            or NaN.
        frame: The world frame of a position or a heading. It is empty for an IMU's heading, which
            may start anywhere.
        lever: Where on the body a position is measured, or None if TF does not say.
    """

    stamps: Ints
    values: Floats
    variances: Floats
    topic: str
    quantity: str
    frame: str = ""
    lever: tuple[float, float] | None = (0.0, 0.0)

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.stamps))) / SECOND

    @property
    def moving(self) -> Bools:
        """Wheels at rest read exactly zero, which says nothing of their noise."""
        flags = np.count_nonzero(self.values, axis=1) > 0
        return flags if flags.sum() >= FEWEST_READINGS else np.ones(len(self), bool)

    def jitter(self, expected: Floats | float = 0.0) -> float:
        """Return the white noise of one reading, from how the readings scatter about a curve."""
        seconds, rows = (self.stamps - self.stamps[0]) / SECOND, self.moving
        sigmas = white_sigmas(seconds[rows], (self.values - expected)[rows])
        return max(float(np.sqrt(np.mean(sigmas**2))), FINEST)

    def integral(self, stamps: Ints) -> Floats:
        """Return the integral of a rate from its first reading up to each of these times."""
        seconds, wanted = ((times - self.stamps[0]) / SECOND for times in (self.stamps, stamps))
        rates = self.values[:, 0]
        sums = np.append(0, np.cumsum((rates[1:] + rates[:-1]) / 2 * np.diff(seconds)))
        row = np.maximum(np.searchsorted(seconds, wanted, "right") - 1, 0)
        mean = (rates[row] + np.interp(wanted, seconds, rates)) / 2
        return sums[row] + mean * (wanted - seconds[row])

    def covers(self, starts: Ints, ends: Ints) -> Bools:
        """Flag the stretches of time in which it never fell silent."""
        longest = round(_GAP * self.period * SECOND)
        gaps = np.append(0, np.cumsum(np.diff(self.stamps) > longest))
        first = np.searchsorted(self.stamps, starts, "right") - 1
        last = np.minimum(np.searchsorted(self.stamps, ends), len(self) - 1)
        is_inside = (starts >= self.stamps[0] - longest) & (ends <= self.stamps[-1] + longest)
        return is_inside & (gaps[np.maximum(first, 0)] == gaps[last])


def measuring(quantity: str, signals: Sequence[Signal]) -> list[Signal]:
    return [signal for signal in signals if signal.quantity == quantity]


class DeadReckoning:
    def __init__(self, forward: Signal, turn: Signal, sideways: Signal | None = None) -> None:
        self.forward, self.turn, self.sideways = forward, turn, sideways
        stamps = forward.stamps
        self._seconds = (stamps - stamps[0]) / SECOND
        left = sideways.integral(stamps) if sideways else np.zeros(len(stamps))
        legs = np.diff(np.column_stack([forward.integral(stamps), left]), axis=0)
        yaw = turn.integral(stamps)
        legs = rotated((yaw[1:] + yaw[:-1]) / 2, legs)
        self._positions = np.cumsum(np.vstack([np.zeros(2), legs]), axis=0)

    def at(self, stamps: Ints) -> SE2:
        seconds = (stamps - self.forward.stamps[0]) / SECOND
        position = [np.interp(seconds, self._seconds, column) for column in self._positions.T]
        return SE2.of(np.column_stack(position), self.turn.integral(stamps))

    @cached_property
    def white_noise(self) -> Floats:
        """The variances that the distance and the turn gain each second, by the rates' jitter."""
        return np.array([rate.jitter() ** 2 * rate.period for rate in (self.forward, self.turn)])

    def covers(self, starts: Ints, ends: Ints) -> Bools:
        return self.forward.covers(starts, ends) & self.turn.covers(starts, ends)


@dataclass(frozen=True)
class PlanarEstimates(Table):
    """The poses that are to be checked, with the covariance of their x, y and yaw."""

    stamps: Ints
    times: Ints  # nanoseconds since the run began
    xy_yaw: Floats
    covariances: Floats

    @property
    def poses(self) -> SE2:
        return SE2(self.xy_yaw)
