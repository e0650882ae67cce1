"""Works out advice for the live node, on a copy and beside the worker, which must not stall."""

import copy
import threading
import time
import traceback
from typing import Any

from constrained_cov_ros.consistency.advice import Advice, advise
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.verdict import Judgement, Verdict

# It is renewed when the run has grown by half, or has paused, and takes at most this share of time.
_GROWTH, _PAUSE, _SHORTEST_REST, _DUTY = 1.5, 1.0, 2.0, 0.05
_FEWEST_POSES = 10


class Adviser:
    def __init__(self, logger: Any) -> None:
        self.advice: list[Advice] = []  # replaced whole, so any thread may read it
        self._logger = logger
        self._advised_on = self._seen = 0
        self._grown_at = self._rested_at = 0.0
        self._verdict = Verdict.UNKNOWN
        self._thread: threading.Thread | None = None

    def follow(self, pipeline: Pipeline, judgement: Judgement) -> None:
        """From the thread that owns the pipeline."""
        now, poses = time.monotonic(), pipeline.run.record.even.seen
        if poses != self._seen:
            self._seen, self._grown_at = poses, now
        is_busy = now < self._rested_at or (self._thread is not None and self._thread.is_alive())
        if is_busy or judgement.verdict == Verdict.CONSISTENT or poses < _FEWEST_POSES:
            return
        has_paused = poses > self._advised_on and now > self._grown_at + _PAUSE
        if poses >= _GROWTH * self._advised_on or has_paused or judgement.verdict != self._verdict:
            self._advised_on, self._verdict = poses, judgement.verdict
            arguments = pipeline.outcome(), copy.deepcopy(pipeline.matcher)
            self._thread = threading.Thread(target=self._advise, args=arguments, daemon=True)
            self._thread.start()

    def _advise(self, run: Run, matcher: Matcher | None) -> None:
        started = time.monotonic()
        try:
            self.advice = advise(run, matcher)
        except Exception:  # the verdict stands without it
            self._logger.error(traceback.format_exc(), throttle_duration_sec=60)
        now = time.monotonic()
        self._rested_at = now + max(_SHORTEST_REST, (now - started) / _DUTY)
