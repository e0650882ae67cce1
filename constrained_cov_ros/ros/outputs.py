"""Everything that the covariance node publishes about an estimate."""

import math
import time

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.estimators.examination import Examination
from constrained_cov_ros.io.messages import header_fields, pose_fields
from constrained_cov_ros.io.outputs import OUTPUTS
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.ros import markers
from constrained_cov_ros.ros.conversion import filled, message_class
from constrained_cov_ros.ros.node_settings import NodeSettings

# Deep enough for a batch of plain poses. Covariances can be megabytes each.
_DEPTHS = {"covariances": 20}
_USUAL_DEPTH = 1000


class Outputs:
    """A message that nobody subscribes to is not built."""

    def __init__(self, node: Node, settings: NodeSettings, monitor: MonitorSettings) -> None:
        self._settings, self._monitor = settings, monitor
        self._publishers = {
            output: node.create_publisher(
                message_class(output.type_name), f"~/{topic}", _DEPTHS.get(topic, _USUAL_DEPTH)
            )
            for topic, output in OUTPUTS.items()
        }
        self._path = node.create_publisher(Path, "~/path", 1)
        self._path_poses: list[PoseStamped] = []  # filled anew each time, as making them is slow
        self._markers = node.create_publisher(MarkerArray, "~/markers", 5)
        self._assessment: Assessment | None = None
        self._stale = ""
        self._suspects: list[tuple[str, str]] | None = None  # once factors have been examined
        self._drawn_at, self._is_path_due = -math.inf, False
        self._drawn_for = 0  # how many subscribers have the current drawing

    def solved(self, posterior: Posterior) -> None:
        self._publish(posterior, awaits_truth=False)

    def assessed(self, assessment: Assessment) -> None:
        if assessment.restarts:
            self._drawn_at = -math.inf
            self._markers.publish(markers.cleared())
        self._publish(assessment, awaits_truth=True)
        self._assessment, self._drawn_for = assessment, 0

    def _publish(self, result: Posterior | Assessment, *, awaits_truth: bool) -> None:
        for output, publisher in self._publishers.items():
            if output.awaits_truth == awaits_truth and publisher.get_subscription_count():
                message = publisher.msg_type()  # publishing copies it, and making one is slow
                for fields in output.build(result, self._monitor):
                    publisher.publish(filled(message, fields))

    def mark_stale(self, reason: str) -> None:
        """An empty reason makes the drawing current again."""
        if reason != self._stale:
            self._stale, self._drawn_for = reason, 0

    def mark_suspects(self, examination: Examination | None) -> None:
        if examination is None and self._suspects is None:
            return
        if (ends := examination.suspect_ends if examination else []) != self._suspects:
            self._suspects, self._drawn_for = ends, 0

    def draw_if_due(self) -> None:
        """The throttle only delays: the last estimate is always drawn, for late viewers too."""
        rate, now = self._settings.marker_rate, time.monotonic()
        if self._assessment is None or rate == 0:
            return
        if self._is_path_due:  # apart from the markers, so that no estimate waits for both
            self._is_path_due = False
            self._path.publish(self._path_of(self._assessment.posterior))
            return
        if now < self._drawn_at + 1 / rate:
            return
        viewers = self._markers.get_subscription_count(), self._path.get_subscription_count()
        if sum(viewers) > self._drawn_for:
            self._drawn_at, self._is_path_due = now, viewers[1] > 0
            if viewers[0]:
                self._markers.publish(
                    markers.draw(self._assessment, self._settings, self._stale, self._suspects)
                )
        self._drawn_for = sum(viewers)

    def _path_of(self, posterior: Posterior) -> Path:
        stamps, poses = posterior.path(self._settings.max_path_poses)
        self._path_poses += [PoseStamped() for _ in stamps[len(self._path_poses) :]]
        path = filled(Path(), {"header": header_fields(posterior.stamps[-1], posterior.frame_id)})
        rows = zip(self._path_poses, stamps.tolist(), poses.xyz_xyzw, strict=False)
        for message, stamp, pose in rows:
            fields = {"header": header_fields(stamp, posterior.frame_id), "pose": pose_fields(pose)}
            path.poses.append(filled(message, fields))
        return path
