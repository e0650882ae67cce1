"""A bag's messages as the pipeline takes them."""

import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.record.faults import Faults
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.sensors import SensorEstimator
from constrained_cov_ros.io.graphs.stream import NODE_EVENT, POSE_GRAPH, GraphStream, events_beside
from constrained_cov_ros.io.inputs import INPUTS, Input, Message

_FROM_SENSORS = Input("estimate", "the estimator")
_LASTING_ROLES = ("tf_static", "landmark_truth")  # sent once, perhaps long before they are needed
TRUTH_MARGIN = 5 * SECOND  # before a stretch, so that its first poses can be interpolated


@dataclass(frozen=True)
class Stretch:
    """Of a recording, by its own times in nanoseconds."""

    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def of(cls, first: int, start: float, duration: float) -> "Stretch":
        """Begin `start` seconds after the time `first`. A duration of 0 is all the rest."""
        begin = first + round(start * SECOND)
        return cls(begin, begin + round(duration * SECOND) if duration else math.inf)

    def first_needed(self, role: str) -> float:
        if role in _LASTING_ROLES:
            return -math.inf
        return self.start - TRUTH_MARGIN if role in ("ground_truth", "tf") else self.start


def require_start_within(start: float, seconds: float, source: object) -> None:
    if start and start >= seconds:
        raise ConstrainedCovError(f"--start is past the end of {source}, {seconds:.1f} s")


def topic_roles(roles: Mapping[str, str], transforms: Sequence[str]) -> dict[str, str]:
    """Return each topic's role."""
    static = {topic: "tf_static" if topic.endswith("tf_static") else "tf" for topic in transforms}
    return static | {topic: role for role, topic in roles.items()}


def bag_inputs(bag: Bag, roles: Mapping[str, str], graphs: GraphStream) -> dict[str, Input]:
    """Return an input for each topic of `roles`. A role that the pipeline lacks is a sensor's."""
    events = [events_beside(topic) for topic in roles if bag.types[topic] == POSE_GRAPH]
    events = [topic for topic in events if bag.types.get(topic) == NODE_EVENT]
    inputs = {}
    for topic, role in {**roles, **dict.fromkeys(events, "estimate")}.items():
        decode = partial(bag.decode, topic)
        inputs[topic] = Input(role, topic, decode)
        if role in INPUTS:
            inputs[topic] = Input.of(role, topic, bag.types[topic], decode, bag.is_ros2, graphs)
    return inputs


def bag_messages(bag: Bag, roles: Mapping[str, str], stretch: Stretch) -> Iterator[Message]:
    inputs = bag_inputs(bag, roles, GraphStream())
    firsts = {topic: stretch.first_needed(source.role) for topic, source in inputs.items()}
    for topic, time, data in bag.raw_messages(inputs):
        if time > stretch.end:
            return
        if time >= firsts[topic]:
            yield inputs[topic], time, data
        else:
            inputs[topic].pass_over(data)


def header_stamp(data: bytes, is_ros2: bool) -> int | None:
    """Return the stamp of a serialised message's leading header, or None if it is too short."""
    order = ">" if is_ros2 and data[:2] == b"\0\0" else "<"
    if len(data) < 12:
        return None
    seconds, nanoseconds = struct.unpack_from(f"{order}iI", data, 4)
    return seconds * SECOND + nanoseconds


class SensorRun:
    """Puts an estimator's estimates in place of the sensors' messages."""

    def __init__(self, faults: Faults) -> None:
        self._faults, self._now = faults, 0

    def fault(self, what: str, cause: str) -> None:
        self._faults.note(what, self._now, cause)

    def messages(self, estimator: SensorEstimator, given: Iterator[Message]) -> Iterator[Message]:
        for source, self._now, data in given:
            is_sensor = source.role not in INPUTS
            if not is_sensor:
                yield source, self._now, data
            if source.role in ("tf", "tf_static"):
                continue
            try:
                for estimate in estimator.take(source.role, source.decode(data)):
                    yield _FROM_SENSORS, self._now, estimate
            except ConstrainedCovError as error:
                if is_sensor:  # the pipeline tells of its own inputs
                    self.fault(f"{source.name} has bad messages", str(error))
        for estimate in estimator.finish():
            yield _FROM_SENSORS, self._now, estimate
