"""Works out advice for the live node, on a copy of the run."""

import copy
import time
from typing import Any

from constrained_cov_ros.advice import Advice, advise
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.ros.background import Background

_GROWTH, _PAUSE = 1.5, 1.0  # it is renewed when the run has grown by half, or has paused (s)
_FEWEST_POSES = 10


class Adviser:
    def __init__(self, logger: Any) -> None:
        self.advice: list[Advice] = []  # replaced whole, so any thread may read it
        self.background = Background(logger)
        self._advised_on = self._seen = 0
        self._grown_at = 0.0
        self._verdict = Verdict.UNKNOWN

    def follow(self, pipeline: Pipeline, judgement: Judgement) -> None:
        """From the thread that owns the pipeline."""
        now, poses = time.monotonic(), pipeline.run.record.even.seen
        if poses != self._seen:
            self._seen, self._grown_at = poses, now
        is_needless = judgement.verdict == Verdict.CONSISTENT or poses < _FEWEST_POSES
        if is_needless or not self.background.is_free:
            return
        has_paused = poses > self._advised_on and now > self._grown_at + _PAUSE
        if poses >= _GROWTH * self._advised_on or has_paused or judgement.verdict != self._verdict:
            self._advised_on, self._verdict = poses, judgement.verdict
            self.background.start(self._advise, pipeline.outcome(), copy.deepcopy(pipeline.matcher))

    def _advise(self, run: Run, matcher: Matcher | None) -> None:
        self.advice = advise(run, matcher)
