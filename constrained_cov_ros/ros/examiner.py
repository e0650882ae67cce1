"""Examines the factors of the live node's latest estimate, as often as time allows."""

from typing import Any

from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.estimators.examination import Examination, can_examine, examine
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.ros.background import Background
from constrained_cov_ros.sparse import Limits


class Examiner:
    def __init__(self, logger: Any) -> None:
        self.examination: Examination | None = None  # replaced whole, so any thread may read it
        self.background = Background(logger)
        self._served = 0  # how many estimates had been, at the last look

    def follow(self, pipeline: Pipeline) -> None:
        """From the thread that owns the pipeline."""
        estimate, served = pipeline.latest, pipeline.run.counts.served
        if served == self._served or not self.background.is_free:
            return
        self._served, is_wanted = served, pipeline.settings.examine_factors
        if is_wanted and estimate and can_examine(estimate):
            self.background.start(self._examine, estimate, pipeline.limits)
        else:
            self.examination = None

    def _examine(self, estimate: Estimate, limits: Limits | None) -> None:
        found = None
        try:
            found = examine(estimate, limits)
        finally:  # an older finding must not stand for an estimate that could not be examined
            self.examination = found
