"""The one builder of each output message, for the node and for `report --write-bag`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import diagonals
from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.io.messages import (
    ODOMETRY,
    POSE_WITH_COVARIANCE,
    Fields,
    header_fields,
    pose_fields,
)
from constrained_cov_ros.posterior.display import pose_covariances
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.posterior.posterior import Posterior

_COUNTS = ("served", "skipped", "rejected", "lost")
_FIXED = 1e-18  # the variance of an axis that a constraint fixes, as zero would mean unknown


def covariances_fields(posterior: Posterior, settings: MonitorSettings) -> Iterator[Fields]:
    for index, stamp in enumerate(posterior.stamps.tolist()):
        yield {
            "header": header_fields(stamp, posterior.frame_id),
            **vars(posterior.marginals(index)),
        }


def exact_pose_fields(posterior: Posterior, settings: MonitorSettings) -> Iterator[Fields]:
    if (newest := posterior.newest_poses()) is not None:
        yield from _pose_fields(posterior, newest)


def calibrated_pose_fields(posterior: Posterior, settings: MonitorSettings) -> Iterator[Fields]:
    if settings.is_calibrated and (newest := posterior.newest_poses()) is not None:
        yield from _pose_fields(posterior, newest.calibrated(*settings.calibration))


def calibrated_odometry_fields(posterior: Posterior, settings: MonitorSettings) -> Iterator[Fields]:
    """It stands in for the input, so an axis that is not estimated keeps the variance it had."""
    plain = posterior.plain
    if plain is None or plain.given.twists is None or plain.given.twist_covariances is None:
        return
    world = plain.world.calibrated(*settings.calibration)
    marks = np.where(plain.stated | (world.sigmas > 0), 0, diagonals(plain.given.covariances))
    covariances = world.covariances + marks[:, :, None] * np.eye(6)
    covariances += _FIXED * (plain.stated & (world.sigmas == 0))[:, :, None] * np.eye(6)
    twist_covariances = plain.given.twist_covariances.copy()
    for axis in settings.pose_constraints.fixed_twists:
        twist_covariances[:, axis, axis] = _FIXED * twist_covariances.any(axis=(1, 2))
    rows = zip(
        world.poses.xyz_xyzw, covariances, plain.given.twists, twist_covariances, strict=True
    )
    for stamp, (pose, covariance, twist, twist_covariance) in zip(
        posterior.stamps.tolist(), rows, strict=True
    ):
        linear, angular = (
            dict(zip("xyz", part, strict=True)) for part in twist.reshape(2, 3).tolist()
        )
        yield {
            "header": header_fields(stamp, posterior.frame_id),
            "child_frame_id": posterior.child_frame_id,
            "pose": {"pose": pose_fields(pose), "covariance": covariance.ravel()},
            "twist": {
                "twist": {"linear": linear, "angular": angular},
                "covariance": twist_covariance.ravel(),
            },
        }


def _pose_fields(posterior: Posterior, world: WorldMarginals) -> Iterator[Fields]:
    rows = zip(
        posterior.stamps.tolist(), world.poses.xyz_xyzw, pose_covariances(world), strict=True
    )
    for stamp, pose, covariance in rows:
        yield {
            "header": header_fields(stamp, posterior.frame_id),
            "pose": {"pose": pose_fields(pose), "covariance": covariance.ravel()},
        }


def consistency_fields(assessment: Assessment, settings: MonitorSettings) -> Iterator[Fields]:
    posterior, distances, comparison = (
        assessment.posterior,
        assessment.distances,
        assessment.comparison,
    )
    names, counts = (
        posterior.variables.names[assessment.rows].tolist(),
        assessment.receipts.counts.tolist(),
    )
    last, findings = None, {}
    for index, (judgement, rows) in enumerate(
        zip(assessment.judgements, assessment.by_estimate(), strict=True)
    ):
        if judgement is not last:
            last, findings = judgement, _judgement_fields(judgement)
        yield {
            "header": header_fields(posterior.stamps[index], posterior.frame_id),
            "d_maha": float(distances.d_maha[index]),
            "dof": int(distances.dof[index]),
            "off_manifold": float(distances.off_manifold[index]),
            "names": names[rows],
            "nees": comparison.nees[rows],
            "nees_dof": comparison.dof[rows],
            **dict(zip(_COUNTS, counts[index], strict=True)),
            **findings,
        }


def _judgement_fields(judgement: Judgement) -> Fields:
    fields: Fields = {
        "verdict": int(judgement.verdict),
        "reason": judgement.reason,
        "nees_per_dof": judgement.nees_per_dof,
        "effective_samples": judgement.effective_samples,
        "axis_verdicts": np.zeros(6, dtype=np.uint8),
        "axis_factors": np.full(6, np.nan),
        "axis_biases": np.full(6, np.nan),
        "axis_since": np.full(6, NO_STAMP, dtype=np.int64),
        "cost_verdict": 0,
        "cost_per_dof": np.nan,
        "constraint_verdict": 0,
        "worst_constraint": "",
        "constraint_per_dof": np.nan,
        "worst_constraint_sigmas": np.nan,
        "basis": judgement.basis,
        "fitted": list(judgement.offsets.fitted if judgement.offsets else ()),
    }
    for finding in judgement.axes:
        axis = AXES.index(finding.axis)
        fields["axis_verdicts"][axis] = finding.verdict
        fields["axis_factors"][axis], fields["axis_biases"][axis] = finding.factor, finding.bias
        fields["axis_since"][axis] = NO_STAMP if finding.since is None else finding.since
    for test in judgement.tests:
        if test.name == "cost":
            fields.update(cost_verdict=int(test.verdict), cost_per_dof=test.ratio)
        elif test.name == "constraints":
            fields.update(
                constraint_verdict=int(test.verdict),
                constraint_per_dof=test.ratio,
                worst_constraint=test.worst,
                worst_constraint_sigmas=test.worst_sigmas,
            )
    return fields


@dataclass(frozen=True)
class Output:
    """`build` gives a message for each estimate of a batch, with every field, or none at all."""

    type_name: str
    build: Callable[[Any, MonitorSettings], Iterator[Fields]]
    awaits_truth: bool = False  # it is built from the Assessment, and not from the Posterior


# By their topics under the node's name.
OUTPUTS = {
    "covariances": Output("constrained_cov_msgs/msg/Covariances", covariances_fields),
    "pose": Output(POSE_WITH_COVARIANCE, exact_pose_fields),
    "calibrated_pose": Output(POSE_WITH_COVARIANCE, calibrated_pose_fields),
    "calibrated_odometry": Output(ODOMETRY, calibrated_odometry_fields),
    "consistency": Output("constrained_cov_msgs/msg/Consistency", consistency_fields, True),
}
