"""Everything that the covariance node publishes about an estimate."""

import math
import time

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from constrained_cov_msgs.msg import Consistency, Covariances
from constrained_cov_ros.consistency.display import LARGEST_SIGMA, pose_covariance, thinned
from constrained_cov_ros.consistency.monitor import Assessment
from constrained_cov_ros.consistency.solution import Solution
from constrained_cov_ros.consistency.statistics import Counts
from constrained_cov_ros.geometry.kinds import GEOMETRY, Kind
from constrained_cov_ros.io import messages
from constrained_cov_ros.ros import markers
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.node_settings import NodeSettings


class Outputs:
    """A message that nobody subscribes to is not built."""

    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._settings = settings
        self._covariances = node.create_publisher(Covariances, "~/covariances", 10)
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "~/pose", 100)
        self._consistency = node.create_publisher(Consistency, "~/consistency", 100)
        self._path = node.create_publisher(Path, "~/path", 1)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 5)
        self._assessment: Assessment | None = None
        self._stale = ""
        self._drawn_at = -math.inf
        self._drawn_for = 0  # how many subscribers have the current drawing

    def solved(self, solution: Solution) -> None:
        if self._covariances.get_subscription_count():
            self._covariances.publish(filled(Covariances(), messages.covariances_fields(solution)))
        newest = solution.estimate.newest_pose()
        if (
            self._pose.get_subscription_count()
            and newest is not None
            and newest in solution.recovered
        ):
            self._pose.publish(filled(PoseWithCovarianceStamped(), _pose_fields(solution, newest)))

    def assessed(self, assessment: Assessment, counts: Counts) -> None:
        if self._consistency.get_subscription_count():
            fields = messages.consistency_fields(assessment, counts)
            self._consistency.publish(filled(Consistency(), fields))
        self._assessment, self._drawn_for = assessment, 0

    def mark_stale(self, reason: str) -> None:
        """An empty reason makes the drawing current again."""
        if reason != self._stale:
            self._stale, self._drawn_for = reason, 0

    def reset(self) -> None:
        self._assessment, self._drawn_at = None, -math.inf
        self._markers.publish(markers.cleared())

    def draw_if_due(self) -> None:
        """The throttle only delays: the last estimate is always drawn, for late viewers too."""
        rate, now = self._settings.marker_rate, time.monotonic()
        if self._assessment is None or rate == 0 or now < self._drawn_at + 1 / rate:
            return
        viewers = self._markers.get_subscription_count(), self._path.get_subscription_count()
        if sum(viewers) > self._drawn_for:
            self._drawn_at = now
            if viewers[0]:
                self._markers.publish(markers.draw(self._assessment, self._settings, self._stale))
            if viewers[1]:
                self._path.publish(_path(self._assessment.solution, self._settings.max_path_poses))
        self._drawn_for = sum(viewers)


def _pose_fields(solution: Solution, variable: int) -> messages.Fields:
    estimate, chosen = solution.estimate, np.array([variable])
    geometry = GEOMETRY[Kind(estimate.kinds[variable])]
    if variable in solution.result.unobservable:
        covariance = np.diag(np.isin(np.arange(6), geometry.axes) * LARGEST_SIGMA**2)
    else:
        covariance = solution.placed(chosen).covariances[0]
        # Zero would claim certainty, except off the plane, where it means a planar pose.
        unused = [axis for axis in (0, 1, 5) if not estimate.estimated_axes[axis]]
        covariance[unused, unused] = LARGEST_SIGMA**2
    pose = geometry.pose(estimate.core(solution.mean, geometry, chosen))[0]
    return {
        "header": messages.header_fields(estimate.stamp, estimate.frame_id),
        "pose": {
            "pose": messages.pose_fields(pose),
            "covariance": pose_covariance(covariance).ravel(),
        },
    }


def _path(solution: Solution, most: int) -> Path:
    estimate = solution.estimate
    variables = estimate.pose_variables
    variables = variables[np.argsort(estimate.stamps[variables], kind="stable")]
    variables = variables[thinned(len(variables), most)]
    poses = np.empty((len(estimate.kinds), 7))
    for geometry, group in estimate.groups(variables):
        poses[group] = geometry.pose(estimate.core(solution.mean, geometry, group))
    path = filled(Path(), {"header": messages.header_fields(estimate.stamp, estimate.frame_id)})
    for variable in variables:
        stamp = int(estimate.stamps[variable])
        header = messages.header_fields(estimate.stamp if stamp < 0 else stamp, estimate.frame_id)
        fields = {"header": header, "pose": messages.pose_fields(poses[variable])}
        path.poses.append(filled(PoseStamped(), fields))
    return path
