"""A node around any estimator that works from odometry, gyro and range steps."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from constrained_cov_msgs.msg import Progress
from constrained_cov_ros.applications.range_slam import sensors
from constrained_cov_ros.applications.range_slam.readings import (
    Ranges,
    Reading,
    Speed,
    TruePose,
    YawRate,
)
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.steps import Step, StepBuilder
from constrained_cov_ros.consistency.estimate import SECOND, Estimate
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.ros.publisher import EstimatePublisher
from constrained_cov_ros.ros.runtime import Process
from constrained_cov_ros.ros.subscription import AdaptiveSubscription

_DEPTH = 2000
_TICK = 0.05
# Counted in ticks, not seconds: while a solve blocks the executor, no topic has been silent.
_SILENT_TICKS, _COMPLAINT_TICKS = 10, 100
_STREAMS: dict[type, tuple[str, tuple[str, ...], Callable[[Any], Reading]]] = {
    Speed: ("odom", (messages.ODOMETRY,), sensors.read_speed),
    YawRate: ("imu", (messages.IMU,), sensors.read_yaw_rate),
    Ranges: ("ranges", (messages.RANGES,), sensors.read_ranges),
    TruePose: ("ground_truth", messages.TRUTH_TYPES, sensors.read_truth),
}


class Estimator(Protocol):
    def add(self, step: Step, frame_id: str) -> Estimate | None: ...


class EstimatorNode(Process):
    def connect(self, estimator: Estimator, settings: SlamSettings) -> None:
        self._estimator = estimator
        self._builder = StepBuilder(settings)
        self._publisher = EstimatePublisher(self, qos=100)
        self._progress = self.create_publisher(Progress, "~/progress", 1)
        self._taken = self._ticks = 0
        self._silence = dict.fromkeys(_STREAMS, 0)
        self._inputs = {
            stream: AdaptiveSubscription(self, topic, types, partial(self._take, stream), _DEPTH)
            for stream, (topic, types, _) in _STREAMS.items()
        }
        self.every(_TICK, self._tick)

    def _take(self, stream: type, message: Any) -> None:
        self._silence[stream] = 0
        try:
            self._builder.add(_STREAMS[stream][2](message))
        except ConstrainedCovError as error:
            self._complain(f"{self._inputs[stream].name}: {error}")
        self._advance()
        self._taken += 1

    def _advance(self, complete_until: float = -math.inf) -> None:
        for step in self._builder.steps(complete_until):
            try:
                if estimate := self._estimator.add(step, self._builder.frame_id):
                    self._publisher.publish(estimate)
            except ConstrainedCovError as error:
                self._complain(f"no estimate at {step.stamp / SECOND:.3f} s: {error}")

    def _tick(self) -> None:
        self._ticks += 1
        for stream, subscription in self._inputs.items():
            self._silence[stream] += 1
            if self._ticks % 4 == 0:
                subscription.adapt()
        # Go on without a topic that has fallen silent, but never past one that is only behind.
        while (awaited := self._builder.awaited()) and all(
            self._silence[stream] > _SILENT_TICKS for stream in awaited
        ):
            if overdue := [s for s in awaited if self._silence[s] > _COMPLAINT_TICKS]:
                hint = "; without truth, set start_from_truth to false" * (TruePose in overdue)
                self._complain(
                    f"nothing on {', '.join(self._inputs[s].name for s in overdue)}{hint}"
                )
            self._advance(self._builder.next_stamp)
        if self._publisher.connected and self._progress.get_subscription_count():
            published, waiting = self._publisher.published, self._builder.waiting
            self._progress.publish(
                Progress(inputs=self._taken, estimates=published, waiting=waiting)
            )

    def _complain(self, text: str) -> None:
        self.get_logger().warning(text, throttle_duration_sec=5)
