"""Bounded queues from the executor's thread to the worker's."""

import heapq
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from constrained_cov_ros.io.inputs import Input, Message

_MOST_POSES, _MOST_OTHERS, _MOST_JOBS = 20_000, 200_000, 1000
# The executor would take the interpreter from the worker at each call into the engine.
_RIGHT_OF_WAY = 0.01  # s
_SMALL_ESTIMATE, _MOST_AT_ONCE = 4000, 32  # bytes; so many are solved in a twentieth of a second


@dataclass(frozen=True)
class Delivery:
    messages: list[Message]
    jobs: list[Callable[[], None]]
    skipped: int  # estimates that were pushed out, all older than these messages
    overflowed: int  # other messages that were


class Inbox:
    """A whole estimate may be slow to solve, so few wait. Plain poses are taken many at a time."""

    def __init__(self, queue_size: int) -> None:
        self._lock = threading.Lock()
        self._estimates: deque[Message] = deque(maxlen=queue_size)
        self._poses: deque[Message] = deque(maxlen=_MOST_POSES)
        self._others: deque[Message] = deque(maxlen=_MOST_OTHERS)
        self._jobs: deque[Callable[[], None]] = deque()
        self._overtaken: deque[Message] = deque(maxlen=_MOST_POSES)  # a graph's, still needed
        self._skipped = self._overflowed = 0
        self.estimates_received = self.estimates_lost = 0
        self.last_estimate_at: float | None = None
        self.awaits_truth = False  # if not, truth does not wake the worker
        self.has_work = threading.Event()
        self.is_answered = threading.Event()  # the latest whole estimate's covariances are out
        self.is_urgent = threading.Event()  # the work should not wait for more to gather

    def put(self, source: Input, data: Any) -> None:
        with self._lock:
            now, queue = time.monotonic_ns(), self._others
            if source.role == "estimate":
                queue = self._poses if source.is_batched else self._estimates
                self.estimates_received += 1
                self.last_estimate_at = now / 1e9
                self._skipped += len(queue) == queue.maxlen
                if len(queue) == queue.maxlen and queue[0][0].is_graph:
                    self._overtaken.append(queue[0])
            else:
                self._overflowed += len(queue) == queue.maxlen
            queue.append((source, now, data))
            if queue is not self._others or self.awaits_truth:
                self._announce(urgent=queue is self._estimates)
            if queue is self._estimates:
                self.is_answered.clear()
            may_gather = _is_small((source, now, data)) and len(queue) != queue.maxlen
        if queue is self._estimates and not may_gather:
            self.is_answered.wait(_RIGHT_OF_WAY)

    def call(self, job: Callable[[], None]) -> bool:
        """False if too many wait already."""
        with self._lock:
            if accepted := len(self._jobs) < _MOST_JOBS:
                self._jobs.append(job)
                self._announce(urgent=True)
        return accepted

    def interrupt(self) -> None:
        """Skips the whole estimates that wait, and wakes the worker."""
        with self._lock:
            self._skipped += len(self._estimates)
            self._estimates.clear()
            self._announce(urgent=True)

    def take(self) -> Delivery:
        """Up to the first slow estimate, since a newer one may yet overtake the others."""
        with self._lock:
            first: list[Message] = []
            while self._estimates and len(first) < _MOST_AT_ONCE:
                first.append(self._estimates.popleft())
                if not _is_small(first[-1]):
                    break
            until = first[-1][1] if self._estimates else time.monotonic_ns()
            streams = [first, _taken(self._poses, until), _taken(self._others, until)]
            jobs, self._jobs = list(self._jobs), deque()
            jobs += [
                partial(old.pass_over, data) for old, _, data in _taken(self._overtaken, until)
            ]
            lost, self._skipped, self._overflowed = (self._skipped, self._overflowed), 0, 0
            if not self._estimates:
                self.has_work.clear()
                self.is_urgent.clear()
        return Delivery(list(heapq.merge(*streams, key=lambda message: message[1])), jobs, *lost)

    def _announce(self, *, urgent: bool) -> None:
        if not self.has_work.is_set():
            self.has_work.set()
        if urgent:
            self.is_urgent.set()


def _is_small(message: Message) -> bool:
    source, _, data = message
    return not source.is_graph and len(data) < _SMALL_ESTIMATE


def _taken(queue: deque[Message], until: int) -> list[Message]:
    taken = []
    while queue and queue[0][1] <= until:
        taken.append(queue.popleft())
    return taken
