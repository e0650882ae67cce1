"""Publishes the drawings, for whoever watches and no more often than `marker_rate`."""

import math
import time
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from visualization_msgs.msg import MarkerArray

from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.sensors.hindsight import Trace
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.estimators.examination import Examination
from constrained_cov_ros.io.messages import header_fields, pose_fields
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.view import markers
from constrained_cov_ros.ros.view.caption import Caption
from constrained_cov_ros.ros.view.dashboard import Dashboard, caption_markers
from constrained_cov_ros.ros.view.scene import Scene
from constrained_cov_ros.ros.view.trail import Trail

_CAPTION_PERIOD = 0.5  # s
_MOST_HELD = 64  # batches that wait to join the trail, which costs the same for one or for many


class Viewers:
    """`show` is for the executor's thread, and the rest for the worker's."""

    def __init__(self, node: Node, settings: NodeSettings, monitor: MonitorSettings) -> None:
        self._settings, self._monitor = settings, monitor
        self._path = node.create_publisher(Path, "~/path", 1)
        self._path_poses: list[PoseStamped] = []  # filled anew each time, as making them is slow
        self._markers = node.create_publisher(MarkerArray, "~/markers", 5)
        self._view = node.create_publisher(MarkerArray, "~/view", 5)
        self._dashboard, self._trail = Dashboard(), Trail.empty()
        self._held: list[Samples] = []
        self._assessment: Assessment | None = None
        self._caption = self._drawn_caption = Caption()
        self._suspects: list[tuple[str, str]] | None = None  # once factors have been examined
        self._drawn_at = self._captioned_at = -math.inf
        self._is_path_due = False
        self._drawn_for = 0  # how many subscribers have the current drawing

    def show(self, caption: Caption) -> None:
        """The dashboard's words go out from here, so that they stay true through a long solve."""
        now, is_news = time.monotonic(), caption.headline != self._caption.headline
        self._caption = caption
        is_watched = self._settings.marker_rate and self._view.get_subscription_count()
        if is_watched and (is_news or now >= self._captioned_at + _CAPTION_PERIOD):
            self._captioned_at = now
            self._view.publish(caption_markers(caption))

    def assessed(self, assessment: Assessment) -> None:
        if assessment.restarts:
            self._drawn_at = -math.inf
            self._markers.publish(markers.cleared())
        last = self._assessment
        if assessment.restarts or (
            last and last.posterior.frame_id != assessment.posterior.frame_id
        ):
            self._trail, self._held = Trail.empty(), []
        self._held.append(assessment.samples)
        if len(self._held) >= _MOST_HELD:
            self._extend_trail()
        self._assessment, self._drawn_for = assessment, 0

    def mark_suspects(self, examination: Examination | None) -> None:
        if examination is None and self._suspects is None:
            return
        if (ends := examination.suspect_ends if examination else []) != self._suspects:
            self._suspects, self._drawn_for = ends, 0

    def mark_smoothed(self, path: Trace) -> None:
        self._extend_trail()
        self._trail, self._drawn_for = self._trail.beside(path), 0

    def draw_if_due(self) -> None:
        """The throttle only delays: the last estimate is always drawn, for late viewers too."""
        rate, now, caption = self._settings.marker_rate, time.monotonic(), self._caption
        if self._assessment is None or rate == 0:
            return
        if self._is_path_due:  # apart from the markers, so that no estimate waits for both
            self._is_path_due = False
            self._path.publish(self._path_of(self._assessment.posterior))
            return
        if now < self._drawn_at + 1 / rate:
            return
        counts = [own.get_subscription_count() for own in (self._markers, self._view, self._path)]
        if sum(counts) > self._drawn_for or (any(counts) and caption != self._drawn_caption):
            self._drawn_at, self._drawn_caption, self._is_path_due = now, caption, counts[2] > 0
            if counts[0] or counts[1]:
                self._extend_trail()
                given = self._settings, self._monitor, self._trail, self._suspects
                scene = Scene(self._assessment, *given)
            if counts[0]:
                self._markers.publish(markers.draw(scene, caption, self._settings.line_width))
            if counts[1]:
                self._view.publish(self._dashboard.draw(scene, caption.is_stale))
        self._drawn_for = sum(counts)

    def _extend_trail(self) -> None:
        if self._held:
            samples, self._held = Samples.joined(self._held), []
            self._trail = self._trail.extended(samples, self._settings.max_path_poses)

    def _path_of(self, posterior: Posterior) -> Any:
        stamps, poses = posterior.path(self._settings.max_path_poses)
        self._path_poses += [PoseStamped() for _ in stamps[len(self._path_poses) :]]
        path = filled(Path(), {"header": header_fields(posterior.stamps[-1], posterior.frame_id)})
        rows = zip(self._path_poses, stamps.tolist(), poses.xyz_xyzw, strict=False)
        for message, stamp, pose in rows:
            fields = {"header": header_fields(stamp, posterior.frame_id), "pose": pose_fields(pose)}
            path.poses.append(filled(message, fields))
        return path
