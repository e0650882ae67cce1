"""The node's two drawings of some assessments, made with no node."""

import numpy as np

from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.view import markers
from constrained_cov_ros.ros.view.caption import Caption
from constrained_cov_ros.ros.view.dashboard import Dashboard
from constrained_cov_ros.ros.view.scene import Scene
from constrained_cov_ros.ros.view.trail import Trail


def drawn_both_ways(assessments, caption=None, **monitor):
    """The markers of ~/markers, and those of ~/view."""
    settings, trail = NodeSettings(), Trail.empty()
    for assessment in assessments:
        trail = trail.extended(assessment.samples, settings.max_path_poses)
    scene = Scene(assessments[-1], settings, MonitorSettings(**monitor), trail)
    in_its_frame = markers.draw(scene, caption or Caption(), settings.line_width)
    return in_its_frame.markers, Dashboard().draw(scene, is_stale=False).markers


def points_of(drawing, namespace):
    found = [[p.x, p.y] for marker in drawing if marker.ns == namespace for p in marker.points]
    return np.reshape(found, (-1, 2))
