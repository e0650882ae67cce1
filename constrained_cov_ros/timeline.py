"""Tells a stray stamp from a restart of the clock, by the stamps that follow it."""

import operator
from collections import deque
from collections.abc import Iterable
from enum import IntEnum
from itertools import islice

from constrained_cov_ros.clock import SECOND

# Filters that take in a late measurement, and busy drivers, publish this far out of order.
REORDERING = SECOND // 2
# A jump is real once this many messages, spread over REORDERING, have stayed with it.
_FEWEST_WITNESSES, _MOST_WITNESSES = 3, 200
_LATEST_MESSAGE = 5 * SECOND
_LONGEST_FIRST_STEP = 100 * SECOND
_LEAP = 3  # a step forward is a jump if it is this many times the step before


class Order(IntEnum):
    NEXT = 0
    LATE = 1  # a little out of order
    STRAY = 2  # far from its neighbours, which carry on without it
    RESTART = 3  # the first of a new lap, as when a bag loops or a simulation is reset
    REPEAT = 4  # the latest stamp again


class Timeline:
    """Gives each stamp of one stream its Order, in turn, however they are cut into batches."""

    def __init__(self) -> None:
        self._undecided: deque[int] = deque()
        self._guessed = 0  # how many of those `settle` has answered for
        self._restart_is_owed = False
        self._first = self._latest = self._step = 0
        self._started = False

    @property
    def is_holding(self) -> bool:
        return len(self._undecided) > self._guessed

    @property
    def is_far_back(self) -> bool:
        """Whether the stream has just jumped further back than a late message would."""
        return bool(self._undecided) and self._undecided[0] < self._latest - _LATEST_MESSAGE

    def add(self, stamps: Iterable[int]) -> list[Order]:
        """The orders of the oldest stamps that have none yet. After a jump they are held back."""
        stamps = list(stamps)
        if self._started and not self._undecided and not self._restart_is_owed and len(stamps) > 1:
            steps = list(map(operator.sub, stamps, [self._latest, *stamps]))
            if min(steps) > 0 and max(steps) <= REORDERING:  # as nearly every batch is
                self._latest, self._step = stamps[-1], steps[-1]
                return [Order.NEXT] * len(stamps)
        self._undecided.extend(stamps)
        return self._decide()

    def settle(self, *, clock_was_reset: bool = False) -> list[Order]:
        """Guesses the orders that are held back, for a caller who cannot wait for more.

        A jump back is taken for a restart if it lands where the lap began, or if the caller has
        seen other streams jump too.
        """
        orders = self._decide(forced=True, clock_was_reset=clock_was_reset)
        if held := len(self._undecided) - self._guessed:
            orders += [Order.NEXT if self._undecided[0] > self._latest else Order.STRAY] * held
            self._guessed += held
        return orders

    def _decide(self, *, forced: bool = False, clock_was_reset: bool = False) -> list[Order]:
        orders = []
        while self._undecided:
            stamp = self._undecided[0]
            step = stamp - self._latest
            order: Order | None = Order.NEXT
            if not self._started:
                order = self._at_the_start(forced)
                self._first, self._started, step = stamp, order is Order.NEXT, 0
            elif step < -REORDERING:
                order = self._after_jump_back()
                replays_the_lap = abs(stamp - self._first) <= REORDERING
                if order is None and forced and (replays_the_lap or clock_was_reset):
                    order = Order.RESTART
            elif step <= 0:
                order = Order.LATE if step else Order.REPEAT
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

    def _at_the_start(self, forced: bool) -> Order | None:
        """A node that has no clock yet stamps its first messages 0."""
        if self._undecided[0] != 0:
            return Order.NEXT
        following = next((stamp for stamp in islice(self._undecided, _MOST_WITNESSES) if stamp), 0)
        if following == 0 and not forced and len(self._undecided) < _MOST_WITNESSES:
            return None
        return Order.STRAY if following > _LONGEST_FIRST_STEP else Order.NEXT

    def _after_jump_back(self) -> Order | None:
        start = self._undecided[0]
        for count, stamp in enumerate(islice(self._undecided, _MOST_WITNESSES), 1):
            if stamp > self._latest:
                return Order.STRAY
            if stamp < start or (count == 2 and stamp == start == 0):  # 0 is a stamp left unset
                return Order.STRAY
            if _is_witnessed(count, stamp - start):
                return Order.RESTART if stamp > start else Order.STRAY
        return None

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
