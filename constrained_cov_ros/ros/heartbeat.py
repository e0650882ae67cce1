"""Publishes the node's health on a steady clock: ~/integrity, and one status on /diagnostics."""

import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from constrained_cov_msgs.msg import Integrity
from constrained_cov_ros.consistency.explain.words import clauses
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.estimators.examination import Examination
from constrained_cov_ros.io.messages import header_fields
from constrained_cov_ros.posterior.error_bounds import BOUND_NAMES, ErrorBound
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.health import Health
from constrained_cov_ros.ros.view.caption import Level
from constrained_cov_ros.ros.worker import Worker

_DIAGNOSTIC_PERIOD = 1.0  # s, unless the level changes
_MOST_ADVICE, _MOST_GROUPS = 3, 32


class Heartbeat:
    def __init__(self, node: Node, worker: Worker, bound: ErrorBound) -> None:
        self._node, self._worker, self._bound = node, worker, bound
        # It is never latched: an old OK must not reach anyone.
        self._integrity = node.create_publisher(Integrity, "~/integrity", 10)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._reported, self._reported_at = Level.ERROR, time.monotonic()

    def publish(self, health: Health) -> None:
        if self._integrity.get_subscription_count():
            self._integrity.publish(self._integrity_of(health))
        level, now = health.caption.level, time.monotonic()
        if level != self._reported or now >= self._reported_at + _DIAGNOSTIC_PERIOD:
            self._reported, self._reported_at = level, now
            self._diagnostics.publish(self._diagnostics_of(health))

    def _integrity_of(self, health: Health) -> Any:
        newest, caption = health.status.newest, health.caption
        sigmas = np.full(6, np.inf)
        if newest and newest.pose and newest.pose.sigmas.any():
            sigmas = newest.pose.sigmas[0]
        fields = {
            "header": header_fields(newest.stamp, newest.frame_id) if newest else {},
            "level": int(caption.level),
            "reason": clauses(caption.reason, caption.bound),
            "probability": float(self._bound.probability),
            **dict(zip(BOUND_NAMES, health.bounds.tolist(), strict=True)),
            "calibrated": self._bound.is_calibrated,
            "sigmas": sigmas,
            "age": health.age,
        }
        return filled(Integrity(), fields)

    def _diagnostics_of(self, health: Health) -> Any:
        judgement, caption = health.status.judgement, health.caption
        advice = [] if judgement is None or caption.is_proven else self._worker.adviser.advice
        values = _values(health)
        if examination := self._worker.examiner.examination:
            values |= _noise_values(examination)
        values |= {f"advice_{number}": item.text for number, item in enumerate(advice, 1)}
        array = DiagnosticArray()
        array.header.stamp = self._node.get_clock().now().to_msg()
        array.status = [
            DiagnosticStatus(
                name=f"{self._node.get_fully_qualified_name().lstrip('/')}: consistency",
                hardware_id="none",
                level=getattr(DiagnosticStatus, caption.level.name),
                message=clauses(
                    caption.reason, caption.bound, *(item.text for item in advice[:_MOST_ADVICE])
                ),
                values=[KeyValue(key=key, value=value) for key, value in values.items()],
            )
        ]
        return array


def _noise_values(examination: Examination) -> dict[str, str]:
    noise, worst = examination.noise, examination.worst_group
    values = {"worst_factor": examination.worst_factor, "suspects": str(len(noise.suspects))}
    if worst is not None:
        values |= {"noise_group": noise.names[worst], "noise_scale": f"{noise.scales[worst]:.3g}"}
    for group in range(min(len(noise.names), _MOST_GROUPS)):
        values[f"noise of {noise.names[group]}"] = noise.finding(group)
    return values


def _values(health: Health) -> dict[str, str]:
    status, judgement = health.status, health.status.judgement
    figures: dict[str, Any] = dict(
        zip((f"{name}_bound" for name in BOUND_NAMES), health.bounds, strict=True)
    )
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
