"""Plays truth from one recording into another, by their stamps: their own clocks may differ."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, takewhile
from typing import TypeAlias

from constrained_cov_ros.io.bags.playback import TRUTH_MARGIN
from constrained_cov_ros.io.inputs import Message
from constrained_cov_ros.timeline import Order, Timeline

_Time: TypeAlias = tuple[int, float]  # the lap, and the latest stamp in it
_UNKNOWN: _Time = (0, -math.inf)
_KEPT_BEFORE = 4  # samples of slow truth that its interpolation needs


@dataclass(frozen=True)
class Stream:
    messages: Iterable[Message]
    stamp_of: Callable[[Message], int | None]  # None for a message that does not set the pace
    is_sorted: bool = False  # each message arrives at its stamp, which saves following the clock


def merged(
    main: Stream, truth: Stream, offset: int, *, cut_start: bool, cut_end: bool
) -> Iterator[Message]:
    """Truth keeps one sample ahead, and takes its arrivals from `main`.

    `offset` is added to truth's stamps. At an end where `main` was cut, so is truth.
    """
    pending = (((lap, stamp + offset), message) for (lap, stamp), message in _timed(truth))
    waiting: deque[tuple[_Time, Message]] = deque(maxlen=_KEPT_BEFORE)
    time = reached = _UNKNOWN
    arrival, overlaps = 0, False
    for time, message in _timed(main):
        arrival = message[1]
        if cut_start and time != _UNKNOWN:
            cut_start = False
            for early in pending:
                waiting.append(early)
                if early[0] >= (0, time[1] - TRUTH_MARGIN):
                    break
        while time != _UNKNOWN and reached <= time:
            if not (upcoming := waiting.popleft() if waiting else next(pending, None)):
                break
            if upcoming[0][0] > time[0]:
                waiting.appendleft(upcoming)
                break
            reached, (source, _, data) = upcoming
            overlaps = overlaps or reached <= time
            yield source, arrival, data
        yield message
    # Truth on another clock is given whole, so that the report can say how far off it is.
    last = (time[0], time[1] + TRUTH_MARGIN if cut_end and overlaps else math.inf)
    for _, (source, _, data) in takewhile(lambda rest: rest[0] <= last, chain(waiting, pending)):
        yield source, arrival, data


def _timed(stream: Stream) -> Iterator[tuple[_Time, Message]]:
    """A stray stamp moves no time on, and so cannot pull the other stream along."""
    if stream.is_sorted:
        yield from (((0, message[1]), message) for message in stream.messages)
        return
    timeline, time = Timeline(), _UNKNOWN
    held: deque[tuple[int | None, Message]] = deque()
    orders: deque[Order] = deque()
    for message in chain(stream.messages, [None]):
        if message is None:
            orders += timeline.settle()
        else:
            held.append((stamp := stream.stamp_of(message), message))
            if stamp is not None:
                orders += timeline.add([stamp])
        while held and (held[0][0] is None or orders):
            stamp, ready = held.popleft()
            if stamp is not None and (order := orders.popleft()) in (Order.NEXT, Order.RESTART):
                time = (time[0] + (order == Order.RESTART), stamp)
            yield time, ready
