"""Between our types and ROS messages, for rclpy and rosbags alike.

Reading takes any object with the message's attributes. Writing gives nested dictionaries, which
leave out the fields that keep their defaults.
"""

import contextlib
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, MatrixLike, finite_vector, ranges, real_array
from constrained_cov_ros.consistency.estimate import NO_STAMP, SECOND, Estimate
from constrained_cov_ros.consistency.monitor import Assessment, Monitor
from constrained_cov_ros.consistency.pose_estimate import PoseEstimate
from constrained_cov_ros.consistency.poses import AXES
from constrained_cov_ros.consistency.solution import Solution
from constrained_cov_ros.consistency.statistics import Counts
from constrained_cov_ros.consistency.verdict import Judgement
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.sparse.matrices import RawCsr

Fields: TypeAlias = dict[str, Any]

ESTIMATE = "constrained_cov_msgs/msg/Estimate"
RANGES = "constrained_cov_msgs/msg/LandmarkRanges"
LANDMARKS = "constrained_cov_msgs/msg/Landmarks"
ODOMETRY = "nav_msgs/msg/Odometry"
IMU = "sensor_msgs/msg/Imu"
POSE = "geometry_msgs/msg/PoseStamped"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TF = "tf2_msgs/msg/TFMessage"
TRUTH_TYPES = (POSE, ODOMETRY, TRANSFORM, POSE_WITH_COVARIANCE)
ESTIMATE_TYPES = (ESTIMATE, ODOMETRY, POSE_WITH_COVARIANCE)


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * SECOND + int(message.header.stamp.nanosec)


def time_fields(stamp: int) -> Fields:
    sec, nanosec = divmod(int(stamp), SECOND)
    if not -(2**31) <= sec < 2**31:
        raise ConstrainedCovError(f"stamp {stamp} ns is beyond what a ROS header holds")
    return {"sec": sec, "nanosec": nanosec}


def header_fields(stamp: int, frame_id: str) -> Fields:
    return {"stamp": time_fields(stamp), "frame_id": frame_id}


def pose_fields(pose: Floats) -> Fields:
    x, y, z, qx, qy, qz, qw = pose.tolist()
    return {
        "position": {"x": x, "y": y, "z": z},
        "orientation": {"x": qx, "y": qy, "z": qz, "w": qw},
    }


def pose_of(message: Any) -> Floats:
    """From PoseStamped, PoseWithCovarianceStamped, Odometry or TransformStamped."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    return np.array([p.x, p.y, p.z, q.x, q.y, q.z, q.w])


def feed_truth(monitor: Monitor, message: Any) -> None:
    """From any of TRUTH_TYPES."""
    monitor.add_truth(
        stamp_of(message), pose_of(message), message.header.frame_id, _child_frame(message)
    )


def feed_transforms(monitor: Monitor, message: Any, *, static: bool) -> None:
    """From a TFMessage. TF is shared by the whole robot, so a bad transform is passed over."""
    for transform in message.transforms:
        link = stamp_of(transform), pose_of(transform), transform.header.frame_id
        with contextlib.suppress(ConstrainedCovError):
            child = transform.child_frame_id
            monitor.transforms.add(*link, child, static=static)


def _child_frame(message: Any) -> str:
    return getattr(message, "child_frame_id", "")


def read_landmarks(message: Any) -> tuple[list[str], Floats]:
    positions = finite_vector("positions", message.positions, 3 * len(message.names))
    return list(message.names), positions.reshape(-1, 3)


def read_any_estimate(message: Any) -> Estimate | PoseEstimate:
    """From any of ESTIMATE_TYPES, for Monitor.solve."""
    if hasattr(message, "information"):
        return read_estimate(message)
    pose, covariance = pose_of(message), np.array(message.pose.covariance).reshape(6, 6)
    return PoseEstimate(
        stamp_of(message), pose, covariance, message.header.frame_id, _child_frame(message)
    )


def read_estimate(message: Any) -> Estimate:
    information = _read_matrix(message.information)
    if information is None:
        raise ConstrainedCovError("information is empty")
    if message.header.stamp.nanosec >= SECOND:
        raise ConstrainedCovError("header.stamp has a whole second or more in nanosec")
    return Estimate(
        np.asarray(message.mean),
        information,
        _read_matrix(message.constraint_jacobian),
        kinds=np.asarray(message.kinds),
        sizes=np.asarray(message.sizes),
        names=message.names or None,
        stamps=_optional(message.stamps),
        stamp=stamp_of(message),
        frame_id=message.header.frame_id,
        residual=_optional(message.constraint_residual),
        constraint_names=message.constraint_names,
        curvature=_read_matrix(message.curvature),
        cost=message.cost,
        residual_count=message.residual_count,
        gradient=_optional(message.gradient),
        sequence=message.sequence,
    )


def _optional(values: Any) -> np.ndarray | None:
    return np.asarray(values) if len(values) else None


def _read_matrix(matrix: Any) -> RawCsr | None:
    if matrix.rows == 0 and len(matrix.data) == 0 and len(matrix.indptr) <= 1:
        return None
    arrays = np.asarray(matrix.indptr), np.asarray(matrix.indices), np.asarray(matrix.data)
    return RawCsr((matrix.rows, matrix.columns), *arrays)


def _matrix_fields(name: str, matrix: MatrixLike | None) -> Fields:
    if matrix is None:
        return {}
    if not isinstance(matrix, RawCsr):
        matrix = sp.csr_matrix(matrix if sp.issparse(matrix) else real_array(name, matrix))
    rows, columns = map(int, matrix.shape)
    arrays = {
        "indptr": matrix.indptr,
        "indices": matrix.indices,
        "data": real_array(name, matrix.data),
    }
    return {"rows": rows, "columns": columns, **arrays}


def estimate_fields(estimate: Estimate) -> Fields:
    return {
        "header": header_fields(estimate.stamp, estimate.frame_id),
        "sequence": estimate.sequence,
        "names": estimate.names,
        "kinds": estimate.kinds,
        "sizes": estimate.sizes,
        "stamps": estimate.stamps,
        "mean": estimate.mean,
        "information": _matrix_fields("information", estimate.information),
        "constraint_jacobian": _matrix_fields("jacobian", estimate.jacobian),
        "constraint_residual": () if estimate.residual is None else estimate.residual,
        "constraint_names": estimate.constraint_names,
        "curvature": _matrix_fields("curvature", estimate.curvature),
        "cost": float(estimate.cost),
        "residual_count": int(estimate.residual_count),
        "gradient": () if estimate.gradient is None else estimate.gradient,
    }


def covariances_fields(solution: Solution) -> Fields:
    estimate, chosen, result = solution.estimate, solution.recovered, solution.result
    stored = ranges(estimate.mean_offsets[chosen], np.diff(estimate.mean_offsets)[chosen])
    return {
        "header": header_fields(estimate.stamp, estimate.frame_id),
        "names": [estimate.names[variable] for variable in chosen.tolist()],
        "kinds": estimate.kinds[chosen],
        "sizes": estimate.sizes[chosen],
        "stamps": estimate.stamps[chosen],
        "mean": solution.mean[stored],
        "covariances": solution.blocks.flat,
        "unobservable": [estimate.names[variable] for variable in result.unobservable],
        "dof": result.dof,
        "relative_error": result.relative_error,
        "solve_seconds": solution.seconds,
    }


def consistency_fields(assessment: Assessment, counts: Counts) -> Fields:
    estimate, judgement = assessment.solution.estimate, assessment.judgement
    fields = {
        "header": header_fields(estimate.stamp, estimate.frame_id),
        "verdict": int(judgement.verdict),
        "reason": judgement.reason,
        "d_maha": np.nan,
        "off_manifold": np.nan,
        "nees_per_dof": judgement.nees_per_dof,
        "effective_samples": judgement.effective_samples,
        **vars(counts),
        **_findings_fields(judgement),
    }
    if comparison := assessment.comparison:
        fields.update(
            d_maha=comparison.joint.distance,
            dof=comparison.joint.dof,
            off_manifold=comparison.joint.off_manifold,
            names=[estimate.names[variable] for variable in comparison.variables.tolist()],
            nees=comparison.nees,
            nees_dof=comparison.dof,
        )
    return fields


def _findings_fields(judgement: Judgement) -> Fields:
    fields: Fields = {
        "axis_verdicts": np.zeros(6, dtype=np.uint8),
        "axis_factors": np.full(6, np.nan),
        "axis_biases": np.full(6, np.nan),
        "axis_since": np.full(6, NO_STAMP, dtype=np.int64),
        "cost_per_dof": np.nan,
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
        else:
            fields.update(
                constraint_verdict=int(test.verdict),
                constraint_per_dof=test.ratio,
                worst_constraint=test.worst,
                worst_constraint_sigmas=test.worst_sigmas,
            )
    return fields
