"""Slow jobs beside the worker, which must not stall."""

import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.terminal_text import printable

_SHORTEST_REST, _DUTY = 2.0, 0.05  # s; and the share of time that its jobs may take


class Background:
    """Runs one job at a time, and rests after each."""

    def __init__(self, logger: Any) -> None:
        self._logger = logger
        self._rested_at = 0.0
        self._thread: threading.Thread | None = None

    @property
    def is_working(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    @property
    def is_free(self) -> bool:
        return not self.is_working and time.monotonic() >= self._rested_at

    def start(self, job: Callable[..., None], *arguments: Any) -> None:
        self._thread = threading.Thread(target=self._run, args=(job, arguments), daemon=True)
        self._thread.start()

    def _run(self, job: Callable[..., None], arguments: tuple[Any, ...]) -> None:
        started = time.thread_time()  # Time spent waiting for a busy processor is no work.
        guarded(self._logger, job, *arguments)
        rest = (time.thread_time() - started) / _DUTY
        self._rested_at = time.monotonic() + max(_SHORTEST_REST, rest)


def guarded(logger: Any, job: Callable[..., None], *arguments: Any) -> None:
    try:
        job(*arguments)
    except ConstrainedCovError as error:
        logger.warning(printable(str(error)), throttle_duration_sec=5)
    except Exception:  # the robot still needs the next estimate served
        logger.error(traceback.format_exc(), throttle_duration_sec=5)
