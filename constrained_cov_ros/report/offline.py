"""Gives a bag's messages to the estimator and the monitor, as the nodes do live."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from constrained_cov_ros.applications.range_slam import sensors
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.smoother import SlidingWindowSlam
from constrained_cov_ros.applications.range_slam.steps import StepBuilder
from constrained_cov_ros.consistency.estimate import SECOND
from constrained_cov_ros.consistency.monitor import Assessment, Monitor
from constrained_cov_ros.consistency.statistics import Counts
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.topics import Topics
from constrained_cov_ros.report.record import RunRecord

_READERS = (*sensors.TABLE, sensors.TRUTH)
_LATEST_SENSOR = 10 * SECOND  # a stream this far behind the odometry is taken to be silent


class OfflineRun:
    def __init__(
        self, bag: Bag, topics: Topics, monitor: Monitor, slam: SlamSettings | None
    ) -> None:
        self.monitor, self.counts, self.record = monitor, Counts(), RunRecord()
        # Gets an estimate's recording time, its assessment, and the samples of its new poses.
        self.on_assessment: Callable[[int, Assessment, Any], None] = lambda *_: None
        self._bag = bag
        self._roles = {topic: role for role, topic in topics.roles.items()}
        self._roles |= dict.fromkeys(topics.transforms, "transforms")
        self._slam = (StepBuilder(slam), SlidingWindowSlam(slam)) if slam else None
        self._now, self._sequence, self._restarts = bag.start, 0, 0
        self._waiting_times: deque[int] = deque()
        self._faults: Counter[str] = Counter()
        self._first_fault: dict[str, str] = {}
        if "ground_truth" in topics.roles or monitor.settings.truth_frame:
            monitor.expect_truth()

    @property
    def warnings(self) -> list[str]:
        found = [
            f"{what} ({count} in all), first {self._first_fault[what]}"
            for what, count in self._faults.items()
        ]
        if self._restarts:
            found.append(
                f"time jumps back in the estimates ({self._restarts} in all), and the verdict "
                "covers only what follows the last jump"
            )
        return found

    def play(self, duration: float, progress: Any) -> None:
        """`duration` 0 is all of it."""
        played = 0.0
        for topic, time, data in self._bag.raw_messages(self._roles):
            seconds = (time - self._bag.start) / SECOND
            if seconds > (duration or math.inf):
                break
            self._now = time
            self._take(topic, data)
            self._score()
            progress.update(seconds - played)
            played = seconds
        self._estimate(math.inf)
        self._score(flush=True)

    def _take(self, topic: str, data: bytes) -> None:
        role, complete_until = self._roles[topic], -math.inf
        is_estimate = role == "estimate"
        with self._noting(
            "estimates were rejected" if is_estimate else f"{topic} has bad messages"
        ):
            if is_estimate:
                with self._counting():
                    self._serve(self._read_estimate(self._bag.decode(topic, data)))
                return
            message = self._bag.decode(topic, data)
            if role == "transforms":
                messages.feed_transforms(self.monitor, message, static=topic.endswith("tf_static"))
            elif role == "landmark_truth":
                self.monitor.set_landmark_truth(*messages.read_landmarks(message))
            elif role == "ground_truth":
                messages.feed_truth(self.monitor, message)
            if self._slam and role in _READERS:
                self._slam[0].add(reading := sensors.read_message(role, message))
                if role == "odom":
                    complete_until = reading.stamp - _LATEST_SENSOR
        self._estimate(complete_until)

    def _read_estimate(self, message: Any) -> Any:
        sequence = getattr(message, "sequence", 0)
        if 0 < self._sequence < sequence < self._sequence + 2**32:
            self.counts.lost += sequence - self._sequence - 1
        self._sequence = sequence
        return messages.read_any_estimate(message)

    def _estimate(self, complete_until: float) -> None:
        if self._slam is None:
            return
        builder, estimator = self._slam
        for step in builder.steps(complete_until):
            with self._noting("range SLAM gave no estimate"):
                if estimate := estimator.add(step, builder.frame_id):
                    with self._noting("estimates were rejected"), self._counting():
                        self._serve(estimate)
            self._score()

    def _serve(self, estimate: Any) -> None:
        if restarts := self.monitor.jumps_back(estimate):
            self._score(flush=True)
        self.monitor.solve(estimate)
        self._waiting_times.append(self._now)
        if restarts:
            self._restarts += 1
            self.record = RunRecord()

    def _score(self, *, flush: bool = False) -> None:
        for assessment in self.monitor.assessments(flush=flush):
            self.record.add(assessment)
            self.on_assessment(self._waiting_times.popleft(), assessment, self.record.added)

    @contextmanager
    def _counting(self) -> Iterator[None]:
        try:
            yield
        except ConstrainedCovError:
            self.counts.rejected += 1
            raise
        self.counts.served += 1

    @contextmanager
    def _noting(self, what: str) -> Iterator[None]:
        """One bad message does not end the run."""
        try:
            yield
        except ConstrainedCovError as error:
            self._faults[what] += 1
            seconds = (self._now - self._bag.start) / SECOND
            self._first_fault.setdefault(what, f"at {seconds:.1f} s: {error}")
