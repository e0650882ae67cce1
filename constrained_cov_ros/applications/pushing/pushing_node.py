"""Plays a push, estimates it, and publishes the estimate, the truth and a drawing of the scene."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from visualization_msgs.msg import Marker, MarkerArray

from constrained_cov_ros.applications.pushing.estimator import PushingEstimator
from constrained_cov_ros.applications.pushing.incopt import read_incopt
from constrained_cov_ros.applications.pushing.scene import NOISE_SCALE_RANGE, built_in_scene
from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE2, SE3
from constrained_cov_ros.io.messages import header_fields, pose_fields
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.parameters import declare
from constrained_cov_ros.ros.publisher import EstimatePublisher
from constrained_cov_ros.ros.runtime import Process, run_process
from constrained_cov_ros.settings import check_settings, setting

_PATIENCE = 5.0  # seconds to wait for a covariance node, which needs the truth from its start
_FRAME = "map"


@dataclass(frozen=True)
class PushingSettings:
    data: str = setting("", "An InCOpt log; empty for the built-in scene.")
    noise_scale: float = setting(0.5, "Multiplies the odometry's sigmas.", *NOISE_SCALE_RANGE)
    seed: int = setting(0, "Of the noise.", 0, 2**31)
    step_rate: float = setting(5.0, "Steps a second.", 0.01, 100)
    loop: bool = setting(True, "Start again at the end, with new noise.")

    def __post_init__(self) -> None:
        check_settings(self)


class PushingNode(Process):
    settings_kinds = (PushingSettings,)

    def __init__(self) -> None:
        super().__init__("pushing")
        self._settings = settings = declare(self, PushingSettings)
        self._scene = read_incopt(Path(settings.data)) if settings.data else built_in_scene()
        self._lap = self._ticks = self._began = 0
        self._start_lap()
        self._estimates = EstimatePublisher(self)
        self._truth = self.create_publisher(PoseStamped, "ground_truth", 100)
        self._drawing = self.create_publisher(MarkerArray, "~/scene", 1)
        self._timer = self.every(1 / settings.step_rate, self._tick)

    def _start_lap(self) -> None:
        """Lap n has the readings of the experiment's trial n."""
        noise = self._scene.noise(self._settings.noise_scale)
        rng = np.random.default_rng([self._settings.seed, self._lap])
        self._readings = self._scene.readings(noise, rng)
        self._estimator = PushingEstimator(self._scene.box, noise)
        self._stamps: list[int] = []
        self._lap += 1

    def _tick(self) -> None:
        self._ticks += 1
        heard = self._estimates.connected and self._truth.get_subscription_count()
        if not heard and self._ticks < _PATIENCE * self._settings.step_rate:
            return
        if len(self._stamps) < len(self._readings):
            # Each lap has the stamps of the first, as in a bag that loops, or it would be a jump.
            step, self._began = len(self._stamps), self._began or self.get_clock().now().nanoseconds
            self._step(step, self._began + round(step * SECOND / self._settings.step_rate))
        elif self._settings.loop:
            self._start_lap()
        else:
            self._timer.cancel()

    def _step(self, step: int, stamp: int) -> None:
        header = header_fields(stamp, _FRAME)
        truth = pose_fields(SE3.from_planar(self._scene.poses[step]).xyz_xyzw)
        self._truth.publish(filled(PoseStamped(), {"header": header, "pose": truth}))
        self._stamps.append(stamp)
        self._estimator.add(self._readings[step])
        try:
            smoothed = self._estimator.smoothed(self._stamps, _FRAME)
        except ConstrainedCovError as error:
            self.get_logger().warning(f"no estimate at step {step}: {error}")
            return
        self._estimates.publish(smoothed.estimate)
        self._drawing.publish(self._draw(header, step, smoothed.poses[-1]))

    def _draw(self, header: dict[str, Any], step: int, estimated: Floats) -> Any:
        scene, box = self._scene, self._scene.box
        outline = np.vstack([box.corners, box.corners[:1]])
        angles = np.linspace(0, 2 * np.pi, 33)
        circle = box.probe_radius * np.column_stack([np.cos(angles), np.sin(angles)])
        probe_colour = (0.95, 0.8, 0.2) if scene.in_contact[step] else (0.5, 0.5, 0.5)
        lines = {
            "true box": (SE2(scene.poses[step]).apply(outline), (1.0, 1.0, 1.0)),
            "estimated box": (SE2(estimated).apply(outline), (0.35, 0.7, 0.95)),
            "probe": (scene.probe[step] + circle, probe_colour),
            "probe path": (scene.probe, (0.5, 0.5, 0.5)),
        }
        markers = [
            {
                "header": header,
                "ns": name,
                "type": Marker.LINE_STRIP,
                "frame_locked": True,
                "scale": {"x": box.probe_radius / 10},
                "color": {**dict(zip("rgb", colour, strict=True)), "a": 1.0},
                "points": [Point(x=x, y=y) for x, y in points.tolist()],
            }
            for name, (points, colour) in lines.items()
        ]
        return MarkerArray(markers=[filled(Marker(), fields) for fields in markers])


def main(arguments: list[str] | None = None) -> int:
    return run_process(PushingNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
