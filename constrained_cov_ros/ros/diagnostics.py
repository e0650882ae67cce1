"""The covariance node's one status on /diagnostics."""

import time
from collections.abc import Sequence
from typing import Any, Protocol

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.explain.words import clauses
from constrained_cov_ros.consistency.record.coverage import Counts
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.estimators.examination import Examination
from constrained_cov_ros.ros.subscription import AdaptiveSubscription
from constrained_cov_ros.ros.worker import Status, Worker

_LONGEST_MESSAGE, _MOST_ADVICE, _MOST_GROUPS = 600, 3, 32


class Input(Protocol):
    problem: str  # empty if there is none


class Diagnostics:
    def __init__(
        self,
        node: Node,
        worker: Worker,
        estimates: AdaptiveSubscription,
        inputs: Sequence[Input],
        stale_timeout: float,
        sigma_tolerance: float,
    ) -> None:
        self._node, self._worker, self._estimates, self._inputs = node, worker, estimates, inputs
        self._stale_timeout, self._sigma_tolerance = stale_timeout, sigma_tolerance
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._started = time.monotonic()
        self._reported = Counts()

    def publish(self) -> None:
        status = self._worker.status
        judgement = status.assessment.judgements[-1] if status.assessment else None
        is_passing = judgement is None or judgement.verdict == Verdict.CONSISTENT
        advice = [] if is_passing else self._worker.adviser.advice
        verdict = f"waiting for an estimate on {self._estimates.name}"
        if judgement:
            verdict = f"{judgement.verdict}: {judgement.reason}"
        errors, warnings = self._errors(status), self._warnings(status)
        level = DiagnosticStatus.ERROR if errors else DiagnosticStatus.WARN
        alarms = _alarms(judgement, verdict)
        if not (errors or warnings or alarms):
            level = DiagnosticStatus.OK
        elif not alarms and warnings == list(status.warnings) and not errors:
            alarms = [verdict]  # trouble with truth is no reason to leave the verdict out
        message = clauses(*errors, *warnings, *alarms) or verdict
        values, noise = _values(status, judgement), []
        if examination := self._worker.examiner.examination:
            values |= _noise_values(examination)
            noise = examination.alarms(self._sigma_tolerance)
        if noise and level == DiagnosticStatus.OK:
            level = DiagnosticStatus.WARN
        values |= {f"advice_{number}": item.text for number, item in enumerate(advice, 1)}
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        array.status = [
            DiagnosticStatus(
                name=f"{self._node.get_fully_qualified_name().lstrip('/')}: consistency",
                hardware_id="none",
                level=level,
                message=clauses(
                    *(text[:_LONGEST_MESSAGE] for text in (message, *noise)),
                    *(item.text for item in advice[:_MOST_ADVICE]),
                ),
                values=[KeyValue(key=key, value=value) for key, value in values.items()],
            )
        ]
        self._publisher.publish(array)
        self._reported = status.counts

    def _errors(self, status: Status) -> list[str]:
        """A rejection is reported at least once, even if a good estimate follows at once."""
        found = [topic.problem for topic in self._inputs if topic.problem]
        if status.is_failing or status.counts.rejected > self._reported.rejected:
            found.insert(0, f"estimate rejected: {status.rejection}")
        return found

    def _warnings(self, status: Status) -> list[str]:
        estimates, found = self._estimates, []
        if (
            self._node.get_parameter("use_sim_time").value
            and not self._node.get_clock().now().nanoseconds
        ):
            found.append("use_sim_time is set, but nothing has arrived on /clock")
        silence = time.monotonic() - (self._worker.inbox.last_estimate_at or self._started)
        is_resting = self._worker.inbox.is_event_driven and estimates.publishers > 0
        if silent := silence > self._stale_timeout and not is_resting:
            nobody = "" if estimates.publishers else ", and it has no publisher"
            found.append(f"no estimate on {estimates.name} for {silence:.0f} s{nobody}")
        if lost := status.counts.lost - self._reported.lost:
            found.append(f"{lost} estimates were lost on {estimates.name}")
        if estimates.best_effort and estimates.publishers and (silent or lost):
            found.append(
                f"the publisher on {estimates.name} has reliability BEST_EFFORT, which loses large "
                "messages; set it to RELIABLE"
            )
        return [*found, *(status.posterior.warnings if status.posterior else []), *status.warnings]


def _alarms(judgement: Judgement | None, verdict: str) -> list[str]:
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
    return [verdict, *failed] if failed or judgement.verdict.alarming else []


def _noise_values(examination: Examination) -> dict[str, str]:
    noise, worst = examination.noise, examination.worst_group
    values = {"worst_factor": examination.worst_factor, "suspects": str(len(noise.suspects))}
    if worst is not None:
        values |= {"noise_group": noise.names[worst], "noise_scale": f"{noise.scales[worst]:.3g}"}
    for group in range(min(len(noise.names), _MOST_GROUPS)):
        values[f"noise of {noise.names[group]}"] = noise.finding(group)
    return values


def _values(status: Status, judgement: Judgement | None) -> dict[str, str]:
    figures: dict[str, Any] = {}
    if status.posterior is not None:
        posterior = status.posterior
        figures.update(solve_ms=1e3 * posterior.seconds, relative_error=posterior.relative_error)
    if judgement and status.assessment:
        if judgement.basis == "truth":
            distances = status.assessment.distances
            figures.update(
                d_maha=distances.d_maha[-1],
                nees_per_dof=judgement.nees_per_dof,
                off_manifold=distances.off_manifold[-1],
                coverage=judgement.coverage,
            )
        figures.update({f"{axis.axis}_factor": axis.factor for axis in judgement.axes})
        figures.update({f"{test.name}_per_dof": test.ratio for test in judgement.tests})
    return {
        "verdict": str(judgement.verdict if judgement else Verdict.UNKNOWN),
        **{name: str(count) for name, count in vars(status.counts).items()},
        **{name: f"{figure:.3g}" for name, figure in figures.items()},
    }
