"""Between our types and ROS messages, for rclpy and rosbags alike.

Reading takes any object with the message's attributes. Writing gives nested dictionaries, which
leave out the fields that keep their defaults.
"""

from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, MatrixLike, finite_vector, real_array
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.factors import Factors
from constrained_cov_ros.posterior.kernels import unweighted_cost
from constrained_cov_ros.sparse import Conditioner
from constrained_cov_ros.sparse.limits import WIDEST_LIMITS
from constrained_cov_ros.sparse.matrices import RawCsr

Fields: TypeAlias = dict[str, Any]

ESTIMATE = "constrained_cov_msgs/msg/Estimate"
LEAST_SQUARES_ESTIMATE = "constrained_cov_msgs/msg/LeastSquaresEstimate"
ROBUST_ESTIMATE = "constrained_cov_msgs/msg/RobustEstimate"
RANGES = "constrained_cov_msgs/msg/LandmarkRanges"
LANDMARKS = "constrained_cov_msgs/msg/Landmarks"
ODOMETRY = "nav_msgs/msg/Odometry"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"
IMU = "sensor_msgs/msg/Imu"
POSE = "geometry_msgs/msg/PoseStamped"
TRANSFORM = "geometry_msgs/msg/TransformStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE_2D = "geometry_msgs/msg/Pose2D"
POINT = "geometry_msgs/msg/PointStamped"
FIX = "sensor_msgs/msg/NavSatFix"
TF = "tf2_msgs/msg/TFMessage"
TRUTH_TYPES = (POSE, ODOMETRY, TRANSFORM, POSE_WITH_COVARIANCE)  # those that `pose_of` reads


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


def read_landmarks(message: Any) -> tuple[list[str], Floats]:
    positions = finite_vector("positions", message.positions, 3 * len(message.names))
    return list(message.names), positions.reshape(-1, 3)


def read_estimate(message: Any) -> Estimate:
    information = _read_matrix(message.information)
    if information is None:
        raise ConstrainedCovError("information is empty")
    return _read_shared(
        message,
        information,
        cost=message.cost,
        residual_count=message.residual_count,
        gradient=_optional(message.gradient),
    )


def read_robust_estimate(message: Any) -> Estimate:
    return read_least_squares_estimate(message.estimate, np.asarray(message.weights))


def read_least_squares_estimate(message: Any, weights: Floats | None = None) -> Estimate:
    root = _read_matrix(message.whitened_jacobian)
    if root is None:
        raise ConstrainedCovError("whitened_jacobian is empty")
    factors = Factors(
        root,
        _optional(message.residuals),
        sizes=_optional(message.factor_sizes),
        names=message.factor_names,
        stamps=_optional(message.factor_stamps),
        groups=_optional(message.groups),
        group_names=message.group_names,
        weights=weights,
    )
    return _read_shared(message, factors, child_frame_id=message.child_frame_id)


def _read_shared(message: Any, information: RawCsr | Factors, **own: Any) -> Estimate:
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
        sequence=message.sequence,
        **own,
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
    """The message cannot say that its cost is weighted, so it gets the one without the weights."""
    cost, count, factors = estimate.cost, estimate.residual_count, estimate.factors
    if factors and factors.unweighted and factors.residuals is not None:
        conditioner = Conditioner(limits=WIDEST_LIMITS, allow_unobservable=True, warn=False)
        cost, count = 0.0, 0
        with suppress(ConstrainedCovError):  # The node names the fault, when it meets it too.
            cost, count, _ = unweighted_cost(estimate, conditioner)
    return {
        **_shared_fields(estimate),
        "information": _matrix_fields("information", estimate.information),
        "cost": float(cost),
        "residual_count": int(count),
        "gradient": () if estimate.gradient is None else estimate.gradient,
    }


def least_squares_fields(estimate: Estimate) -> Fields:
    return _factor_fields(estimate, _factors_of(estimate))


def robust_fields(estimate: Estimate) -> Fields:
    factors = _factors_of(estimate)
    if factors.weights is None:
        raise ConstrainedCovError("a RobustEstimate needs Factors that have weights")
    plain = _factor_fields(estimate, factors.unweighted or factors)
    return {"estimate": plain, "weights": factors.weights}


def _factors_of(estimate: Estimate) -> Factors:
    if estimate.factors is None:
        raise ConstrainedCovError(
            "a LeastSquaresEstimate needs Factors in place of the estimate's information matrix"
        )
    return estimate.factors


def _factor_fields(estimate: Estimate, factors: Factors) -> Fields:
    return {
        **_shared_fields(estimate),
        "child_frame_id": estimate.child_frame_id,
        "whitened_jacobian": _matrix_fields("whitened_jacobian", factors.whitened_jacobian),
        "residuals": () if factors.residuals is None else factors.residuals,
        "factor_sizes": factors.sizes if (factors.sizes > 1).any() else (),
        "factor_names": factors.names,
        "factor_stamps": () if factors.stamps is None else factors.stamps,
        "group_names": factors.group_names,
        "groups": () if factors.groups is None else factors.groups,
    }


def _shared_fields(estimate: Estimate) -> Fields:
    return {
        "header": header_fields(estimate.stamp, estimate.frame_id),
        "sequence": estimate.sequence,
        "names": estimate.names,
        "kinds": estimate.kinds,
        "sizes": estimate.sizes,
        "stamps": estimate.stamps,
        "mean": estimate.mean,
        "constraint_jacobian": _matrix_fields("jacobian", estimate.jacobian),
        "constraint_residual": () if estimate.residual is None else estimate.residual,
        "constraint_names": estimate.constraint_names,
        "curvature": _matrix_fields("curvature", estimate.curvature),
    }
