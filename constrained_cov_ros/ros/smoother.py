"""Smooths the live node's sensors beside the worker, as often as time allows."""

from collections import deque
from typing import Any

from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.sensors.check import Stretch
from constrained_cov_ros.consistency.sensors.hindsight import Hindsight, Trace
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.estimators.smoother.hindsight.comparison import (
    in_hindsight,
    smooth_what_is_due,
)
from constrained_cov_ros.ros.background import Background

_LEAST_NEW = 0.03  # share of a window that must be new for another solve


class Smoother:
    def __init__(self, logger: Any) -> None:
        self.background = Background(logger)
        self._found: deque[Hindsight] = deque()

    def follow(self, pipeline: Pipeline) -> list[Trace]:
        """Start on the next stretch, from the worker's thread. Returns the paths that are new."""
        if self.background.is_free and (stretch := pipeline.sensors.take(_LEAST_NEW)):
            self.background.start(self._smooth, stretch, pipeline.settings)
        return self._hand_over(pipeline)

    def finish(self, pipeline: Pipeline) -> None:
        """Smooth the end of the run, once the worker has stopped."""
        self._hand_over(pipeline)
        smooth_what_is_due(pipeline, is_over=True)

    def _hand_over(self, pipeline: Pipeline) -> list[Trace]:
        found = [self._found.popleft() for _ in range(len(self._found))]
        for hindsight in found:
            pipeline.run.agreement.add(hindsight)
        return [hindsight.path for hindsight in found if hindsight.path]

    def _smooth(self, stretch: Stretch, settings: MonitorSettings) -> None:
        self._found.append(in_hindsight(stretch, settings))
