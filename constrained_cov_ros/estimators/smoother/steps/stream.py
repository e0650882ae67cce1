"""One topic's readings, put in order and sorted into the laps of a clock that may restart."""

import math
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.timeline import REORDERING, Order, Timeline

_LONGEST_BACKLOG, _MOST_LAPS = 100_000, 100
SHORTEST_LAP = 3  # readings; fewer, before the clock goes back, were strays


class _Lap:
    def __init__(self) -> None:
        self.readings: deque[Any] = deque(maxlen=_LONGEST_BACKLOG)
        self.newest, self.count = -math.inf, 0


class Stream:
    def __init__(self, role: str, fault: Callable[[str, str], None]) -> None:
        self._role, self._fault = role, fault
        self._timeline = Timeline()
        self._undecided: deque[Any] = deque()
        self._laps = deque([_Lap()], maxlen=_MOST_LAPS)
        self._is_behind = False  # the run has restarted, and this stream has yet to

    @property
    def readings(self) -> deque[Any]:
        """The readings of the current lap, oldest first. The caller takes them out."""
        return deque() if self._is_behind else self._laps[0].readings

    @property
    def newest(self) -> float:
        """The latest stamp of the current lap."""
        return -math.inf if self._is_behind else self._laps[0].newest

    @property
    def has_restarted(self) -> bool:
        """Whether a later lap has begun, so that this one is complete."""
        return len(self._laps) > 1

    def has_reached(self, stamp: int) -> bool:
        """A first reading that lies far ahead does not count until others bear it out."""
        if self._laps[0].count < SHORTEST_LAP and self.newest > stamp + REORDERING:
            return self.has_restarted
        return self.has_restarted or self.newest >= stamp

    def __len__(self) -> int:
        return len(self._undecided) + sum(len(lap.readings) for lap in self._laps)

    def add(self, reading: Any) -> None:
        self._undecided.append(reading)
        self._file(self._timeline.add([reading.stamp]))

    def settle(self) -> None:
        """Stops waiting for the stamps that would tell a stray one from a jump."""
        self._file(self._timeline.settle())

    def follow_restart(self, first_stamp: int) -> None:
        """The run starts again at this time."""
        if self.has_restarted:
            self._laps.popleft()
        else:
            self._is_behind = self._laps[0].newest > first_stamp + REORDERING

    def rejoin(self, stamp: int) -> None:
        """Gives up on a restart that this stream alone made, or that it alone missed."""
        if self.has_restarted and stamp > self._laps[1].readings[0].stamp:
            if self._laps[0].newest < min(stamp, self._laps[1].newest):
                self._fault(f"the clock of {self._role} went back", "and that of odom did not")
                self._laps.popleft()
        elif self._is_behind and self._laps[0].newest - REORDERING < stamp:
            self._is_behind = False

    def _file(self, orders: Iterable[Order]) -> None:
        for order in orders:
            reading, lap = self._undecided.popleft(), self._laps[-1]
            if order is Order.STRAY:
                self._skip([reading], "far from its neighbours")
            elif order is Order.LATE and reading.stamp != lap.newest:
                self._skip([reading], "before the one that it follows")
            else:
                lap = self._next_lap() if order is Order.RESTART else lap
                while lap.readings and lap.readings[-1].stamp > reading.stamp:  # settled wrongly
                    self._skip([lap.readings.pop()], "far from its neighbours")
                lap.readings.append(reading)
                lap.newest, lap.count = reading.stamp, lap.count + 1

    def _next_lap(self) -> _Lap:
        if self._is_behind:
            self._laps.pop()
            self._is_behind = False
        elif self._laps[-1].count < SHORTEST_LAP:
            self._skip(self._laps.pop().readings, "far from its neighbours")
        self._laps.append(_Lap())
        return self._laps[-1]

    def _skip(self, readings: Iterable[Any], why: str) -> None:
        for reading in readings:
            self._fault(
                f"messages of {self._role} were skipped",
                f"one is stamped {reading.stamp / SECOND:.3f} s, {why}",
            )
