"""A node around a sliding window, whatever its model."""

from functools import partial
from typing import Any

from constrained_cov_msgs.msg import Progress
from constrained_cov_ros.applications.range_slam.running.front_end import FrontEnd
from constrained_cov_ros.applications.range_slam.sensors import SENSORS
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.sliding import SlidingWindow
from constrained_cov_ros.estimators.smoother.steps.readings import SURVEY, TRUTH
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.inputs import types_for
from constrained_cov_ros.ros.publisher import EstimatePublisher
from constrained_cov_ros.ros.runtime import Process
from constrained_cov_ros.ros.subscription import AdaptiveSubscription

_DEPTH = 2000
_TICK = 0.05
# Counted in ticks, not seconds: while a solve blocks the executor, no topic has been silent.
_SILENT_TICKS, _COMPLAINT_TICKS, _ADAPT_TICKS = 10, 100, 4
_HINTS = {
    TRUTH: "; without truth, set start_from_truth to false",
    SURVEY: "; known_landmarks needs the surveyed map",
}


class EstimatorNode(Process):
    def connect(self, slam: SlidingWindow) -> None:
        self._front_end = FrontEnd(slam, self._complain)
        self._publisher = EstimatePublisher(self, qos=100)
        self._progress = self.create_publisher(Progress, "~/progress", 1)
        self._taken = self._ticks = 0
        self._complained: dict[str, int] = {}  # the tick of each complaint's last showing
        types = {role: [topic.type_name] for role, topic in SENSORS.items()}
        types[TRUTH] = types_for(TRUTH)
        if slam.settings.known_landmarks:
            types[SURVEY] = [messages.LANDMARKS]
        self._silence = dict.fromkeys(types, 0)
        self._inputs = {
            role: AdaptiveSubscription(
                self, role, types[role], partial(self._take, role), _DEPTH, latched=role == SURVEY
            )
            for role in types
        }
        self.every(_TICK, self._tick)

    def _take(self, role: str, message: Any) -> None:
        self._silence[role] = 0
        try:
            self._front_end.take(role, message)
        except ConstrainedCovError as error:
            self._complain(self._inputs[role].name, str(error))
        for estimate in self._front_end.estimates():
            self._publisher.publish(estimate)
        if role != SURVEY:  # which is latched, and may come twice
            self._taken += 1

    def _tick(self) -> None:
        self._ticks += 1
        for role, subscription in self._inputs.items():
            self._silence[role] += 1
            if self._ticks % _ADAPT_TICKS == 0:
                subscription.adapt()
        builder = self._front_end.builder
        for role in builder.awaited():
            if self._silence[role] > _COMPLAINT_TICKS:
                seconds = self._silence[role] * _TICK
                self._complain(
                    f"nothing on {self._inputs[role].name}",
                    f"for {seconds:.0f} s{_HINTS.get(role, '')}",
                )
        # Go on without a topic that has fallen silent, but never past one that is only behind.
        silent = [role for role, ticks in self._silence.items() if ticks > _SILENT_TICKS]
        for estimate in self._front_end.estimates(silent=silent):
            self._publisher.publish(estimate)
        if self._publisher.connected and self._progress.get_subscription_count():
            published = self._publisher.published
            self._progress.publish(
                Progress(inputs=self._taken, estimates=published, waiting=builder.waiting)
            )

    def _complain(self, what: str, particulars: str) -> None:
        """Log each kind at its own pace, so that a frequent one hides no other."""
        if self._ticks >= self._complained.get(what, -_COMPLAINT_TICKS) + _COMPLAINT_TICKS:
            self._complained[what] = self._ticks
            self.get_logger().warning(f"{what}: {particulars}")
