"""Tells a stray stamp from a restart of the clock, by the stamps that follow it."""

from collections import deque
from collections.abc import Iterable
from enum import IntEnum
from itertools import islice

from constrained_cov_ros.consistency.estimate import SECOND

# Filters that take in a late measurement, and busy drivers, publish this far out of order.
REORDERING = SECOND // 2
# A jump is real once this many messages, spread over REORDERING, have stayed with it.
_FEWEST_WITNESSES, _MOST_WITNESSES = 3, 200
_LEAP = 3  # a step forward is a jump if it is this many times the step before


class Order(IntEnum):
    NEXT = 0
    LATE = 1  # repeated, or a little out of order
    STRAY = 2  # far from its neighbours, which carry on without it
    RESTART = 3  # the first of a new lap, as when a bag loops or a simulation is reset


class Timeline:
    """Gives each stamp of one stream its Order, in turn, however they are cut into batches."""

    def __init__(self) -> None:
        self._undecided: deque[int] = deque()
        self._guessed = 0  # how many of those `settle` has answered for
        self._restart_is_owed = False
        self._first = self._latest = self._step = 0
        self._started = False

    def add(self, stamps: Iterable[int]) -> list[Order]:
        """The orders of the oldest stamps that have none yet. After a jump they are held back."""
        self._undecided.extend(stamps)
        return self._decide(forced=False)

    def settle(self) -> list[Order]:
        """Guesses the orders that are held back, for a caller who cannot wait for more."""
        orders = self._decide(forced=True)
        if held := len(self._undecided) - self._guessed:
            orders += [Order.NEXT if self._undecided[0] > self._latest else Order.STRAY] * held
            self._guessed += held
        return orders

    def _decide(self, *, forced: bool) -> list[Order]:
        orders = []
        while self._undecided:
            stamp = self._undecided[0]
            step = stamp - self._latest
            order: Order | None = Order.NEXT
            if not self._started:
                self._first, self._started, step = stamp, True, 0
            elif step < -REORDERING:
                order = self._after_jump_back(forced)
            elif step <= 0:
                order = Order.LATE
            elif step > REORDERING and step > _LEAP * self._step > 0:
                order = self._after_jump_forward()
            if order is None:
                break
            self._undecided.popleft()
            if order is Order.NEXT:
                self._latest, self._step = stamp, step
            elif order is Order.RESTART:
                self._first = self._latest = stamp
            if self._guessed:
                self._guessed -= 1
                self._restart_is_owed |= order is Order.RESTART
            elif self._restart_is_owed and order is Order.NEXT:
                self._restart_is_owed = False
                orders.append(Order.RESTART)
            else:
                orders.append(order)
        return orders

    def _after_jump_back(self, forced: bool) -> Order | None:
        start = self._undecided[0]
        replays_the_lap = abs(start - self._first) <= REORDERING
        for count, stamp in enumerate(islice(self._undecided, _MOST_WITNESSES), 1):
            if stamp > self._latest:
                return Order.STRAY
            if stamp < start or (count == 2 and stamp == start == 0):  # 0 is a stamp left unset
                return Order.STRAY
            if _is_witnessed(count, stamp - start):
                return Order.RESTART if stamp > start else Order.STRAY
        return Order.RESTART if forced and replays_the_lap else None

    def _after_jump_forward(self) -> Order | None:
        start = self._undecided[0]
        for count, stamp in enumerate(islice(self._undecided, _MOST_WITNESSES), 1):
            if self._latest < stamp < start - REORDERING / 2:
                return Order.STRAY
            if _is_witnessed(count, abs(stamp - start)):
                return Order.NEXT
        return None


def _is_witnessed(count: int, span: int) -> bool:
    return count == _MOST_WITNESSES or (count >= _FEWEST_WITNESSES and span >= REORDERING)
