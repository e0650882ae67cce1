"""Whether the robot may act on its pose: the one level behind ~/integrity and /diagnostics."""

import math
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from rclpy.node import Node

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.explain.words import clauses, figure, percent
from constrained_cov_ros.consistency.record.coverage import Counts
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.consistency.watch import Newest
from constrained_cov_ros.ros.estimate_topic import EstimateTopic
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.view.caption import Caption, Level
from constrained_cov_ros.ros.worker import Status, Worker

PERIOD = 0.1  # s between checks
_REMEMBERED = 15  # checks for which a rejection or a loss is told of, so that diagnostics see it
# After a jump, nothing but truth can say which side of it was right.
_JUMP_ERROR, _JUMP_WARNING = 5.0, 60.0  # s
_LONGEST_CLAUSE = 600


class Input(Protocol):
    problem: str  # empty if there is none


@dataclass(frozen=True)
class Health:
    status: Status
    caption: Caption
    bounds: Floats
    age: float


class HealthCheck:
    """It runs on the executor's thread and only reads the worker's, so no solve holds it up."""

    def __init__(
        self,
        node: Node,
        worker: Worker,
        estimates: EstimateTopic,
        inputs: Sequence[Input],
        settings: NodeSettings,
        monitor: MonitorSettings,
    ) -> None:
        self._node, self._worker, self._estimates, self._inputs = node, worker, estimates, inputs
        self._settings, self._monitor = settings, monitor
        self._started = time.monotonic()
        self._counts = deque([Counts()], maxlen=_REMEMBERED)

    def check(self) -> Health:
        """Call it once in each `PERIOD`."""
        status, now = self._worker.status, time.monotonic()
        newest, judgement = status.newest, status.judgement
        bounds, age = np.full(3, np.inf), now - newest.renewed_at if newest else math.inf
        if newest and newest.pose:
            bounds = self._monitor.error_bound.of(newest.pose)[0]
        stale = self._why_stale(status, age, now)
        verdict = f"{judgement.verdict}: {judgement.reason}" if judgement else ""
        bound = self._bound_in_words(newest, bounds[0]) if newest else ""

        errors, warnings = [stale, *self._refusals(status)], self._warnings(status, bool(stale))
        if newest and (since := now - newest.jumped_at) < _JUMP_WARNING:
            jump = f"{newest.jump}, far beyond its covariance, {since:.0f} s ago"
            (errors if since < _JUMP_ERROR else warnings).append(jump)
        if newest and 0 < (limit := self._settings.alert_limit) < bounds[0]:
            errors.append(f"the bound is over the alert limit of {limit:g} m")
        if math.isinf(bounds[0]):
            warnings.append(bound)
        if judgement and judgement.verdict.alarming:
            (errors if judgement.verdict == Verdict.OVERCONFIDENT else warnings).append(verdict)

        level = Level.ERROR if any(errors) else Level.WARN if any(warnings) else Level.OK
        parts = dict.fromkeys([*errors, *warnings, verdict, self._estimates.note])
        reason = clauses(*(part[:_LONGEST_CLAUSE] for part in parts if part != bound))
        self._counts.append(status.counts)
        is_proven = judgement is not None and judgement.verdict == Verdict.CONSISTENT
        return Health(status, Caption(level, reason, bound, bool(stale), is_proven), bounds, age)

    def _why_stale(self, status: Status, age: float, now: float) -> str:
        topic, timeout = self._estimates, self._settings.stale_timeout
        silence = now - (self._worker.inbox.last_estimate_at or self._started)
        if status.is_failing:
            return f"estimate rejected: {status.rejection}"
        if topic.has_left or (silence > timeout and not topic.may_rest):
            return f"no estimate on {topic.name} for {silence:.0f} s{topic.missing_publisher()}"
        if status.newest is None:
            return f"waiting for an estimate on {topic.name}{topic.missing_publisher()}"
        if age > timeout and not topic.may_rest:
            return (
                f"the newest pose on {topic.name} is {age:.0f} s old: its stamp stands still, or "
                "it is slow to solve"
            )
        return ""

    def _bound_in_words(self, newest: Newest, horizontal: float) -> str:
        rule = self._monitor.error_bound
        if math.isinf(horizontal):
            lack = "states no uncertainty of its position" if newest.pose else "serves no pose"
            return f"there is no bound, as the estimate {lack}"
        basis = "by measured errors" if rule.is_calibrated else "if errors are Gaussian"
        return f"the {percent(rule.probability)} bound is {figure(horizontal)} m, {basis}"

    def _refusals(self, status: Status) -> list[str]:
        found = [topic.problem for topic in self._inputs]
        if status.counts.rejected > self._counts[0].rejected:
            found.insert(0, f"estimate rejected: {status.rejection}")
        return found

    def _warnings(self, status: Status, is_stale: bool) -> list[str]:
        topic, node, found = self._estimates, self._node, []
        if node.get_parameter("use_sim_time").value and not node.get_clock().now().nanoseconds:
            found.append("use_sim_time is set, but nothing has arrived on /clock")
        if lost := status.counts.lost - self._counts[0].lost:
            found.append(f"{lost} estimates were lost on {topic.name}")
        if topic.best_effort and topic.publishers and (lost or is_stale):
            found.append(
                f"the publisher on {topic.name} has reliability BEST_EFFORT, which loses large "
                "messages; set it to RELIABLE"
            )
        if examination := self._worker.examiner.examination:
            found += examination.alarms(self._monitor.sigma_tolerance)
        found += status.posterior.warnings if status.posterior else []
        return [*found, *status.warnings, *_failed_tests(status.judgement)]


def _failed_tests(judgement: Judgement | None) -> list[str]:
    """A failed self-test is told of even where truth has the last word."""
    if judgement is None:
        return []
    failed = [
        test.text
        for test in judgement.tests
        if test.verdict == Verdict.OVERCONFIDENT and test.text not in judgement.reason
    ]
    if judgement.twist and judgement.twist.verdict == Verdict.OVERCONFIDENT:
        failed.append(f"the twist is overconfident: {judgement.twist.reason}")
    return failed
