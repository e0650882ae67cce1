"""Reads the sensors of a bag, and its truth, as stretches of signals."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.sensors.signals import Signal
from constrained_cov_ros.estimators.smoother.hindsight.comparison import OFFLINE_WINDOW
from constrained_cov_ros.io.bags.playback import Stretch, bag_messages
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.posterior.poses import Poses

TRUTH = "truth"  # the name of its signals
_EVER = 2**62


def stretches(
    bag: Bag, roles: dict[str, str], start: float, duration: float, warn: Callable[[str], None]
) -> Iterator[list[Signal]]:
    """Cut the recording into equal parts, none longer than the smoother's window."""
    seconds = min(duration or math.inf, bag.seconds - start)
    length = seconds / math.ceil(seconds / OFFLINE_WINDOW) * SECOND + 1
    stretch, pipeline = Stretch.of(bag.start, start, duration), Pipeline()
    pipeline.sensors.reads_odom_link = "tf" in roles.values()
    as_sensor: dict[Input, Input] = {}
    log, messages = pipeline.sensors.log, bag_messages(bag, roles, stretch)
    for _, part in groupby(messages, lambda message: max(message[1] - stretch.start, 0) // length):
        own = (
            (as_sensor.get(source) or as_sensor.setdefault(source, _sensor(source)), time, data)
            for source, time, data in part
        )
        deque(feed(pipeline, own), maxlen=0)
        yield log.signals(-_EVER, _EVER, log.wheels_frame)
        log.topics.clear()
    for warning in pipeline.run.faults.warnings():
        warn(warning)


def _sensor(source: Input) -> Input:
    """Make truth a sensor of poses alone, whatever else its messages hold."""
    read = source.read_many
    if source.role != "ground_truth" or read is None:
        return source

    def read_many(arrivals: Ints, data: Sequence[Any]) -> list[Poses]:
        bare: dict[str, Any] = {"twists": None, "twist_covariances": None, "child_frame_id": ""}
        return [replace(p, frame_id=p.frame_id or TRUTH, **bare) for p in read(arrivals, data)]

    return Input("sensor", TRUTH, read_many=read_many)
