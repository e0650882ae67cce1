"""Gives messages to the pipeline, in batches, and passes on what comes out."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

import numpy as np

from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.inputs import Input, Message
from constrained_cov_ros.posterior.posterior import Posterior

# Estimates come out once when they are conditioned, and again when truth has caught up.
Result: TypeAlias = Posterior | Assessment
_Held: TypeAlias = dict[Input, list[tuple[int, Any]]]
_MOST_HELD = 8192


def feed(pipeline: Pipeline, messages: Iterable[Message]) -> Iterator[Result]:
    """Feed messages in the order of their arrival. They may be split over calls anywhere."""
    held: _Held = defaultdict(list)
    count, room = 0, pipeline.room
    for source, arrival, data in messages:
        if pipeline.run.faults.started is None:
            pipeline.run.faults.started = arrival
        if is_batched := source.is_batched:
            held[source].append((arrival, data))
            count, room = count + 1, room - (source.role == "estimate")
            if room and count < _MOST_HELD:
                continue
        elif source.role == "estimate" and pipeline.can_gather:
            if posterior := _served(pipeline, source, arrival, data):
                yield posterior
            continue
        yield from _take_batches(pipeline, held)
        if not is_batched:
            yield from _take_one(pipeline, source, arrival, data)
        held.clear()
        count, room = 0, pipeline.room
    yield from _take_batches(pipeline, held)


def _take_batches(pipeline: Pipeline, held: _Held) -> Iterator[Result]:
    """Take truth first, so that the estimates find all that came before them."""
    for source in sorted(held, key=lambda source: source.role == "estimate"):
        if source.read_many is None:
            _take_links(pipeline, source, held[source])
            continue
        arrivals, data = zip(*held[source], strict=True)
        for poses in source.read_many(np.array(arrivals), data):
            if source.role == "ground_truth":
                pipeline.truth.add(poses, source.name)
            elif source.role == "sensor":
                pipeline.add_readings(poses, source.name)
            elif posterior := pipeline.serve_poses(poses):
                yield posterior
    if held or pipeline.waiting:
        yield from pipeline.assessments()


def _take_one(pipeline: Pipeline, source: Input, arrival: int, data: Any) -> Iterator[Result]:
    if source.role == "estimate":
        if posterior := _served(pipeline, source, arrival, data):
            yield posterior
    elif source.role == "tf_static":
        _take_links(pipeline, source, [(arrival, data)])
    else:
        try:
            pipeline.truth.set_landmarks(*source.read(source.decode(data)))
        except ConstrainedCovError as error:
            pipeline.run.faults.note(f"{source.name} has bad messages", arrival, str(error))
    yield from pipeline.assessments()


def _served(pipeline: Pipeline, source: Input, arrival: int, data: Any) -> Posterior | None:
    try:
        message = source.decode(data)
        pipeline.note_sequence(getattr(message, "sequence", 0))
        estimate = message.estimate(pipeline.settings) if source.is_graph else source.read(message)
        return pipeline.serve(estimate, arrival)
    except ConstrainedCovError as error:
        pipeline.reject(str(error), arrival)
    except Exception as error:  # the robot still needs the next estimate served
        pipeline.reject(f"unexpected {error!r}", arrival)
    return None


def _take_links(pipeline: Pipeline, source: Input, timed: list[tuple[int, Any]]) -> None:
    decoded = []
    for arrival, data in timed:
        try:
            decoded.append((arrival, source.decode(data)))
        except ConstrainedCovError as error:
            pipeline.run.faults.note(f"{source.name} has bad messages", arrival, str(error))
    for poses in source.read(decoded):
        pipeline.truth.add_link(poses, static=source.role == "tf_static")
        pipeline.sensors.add_link(poses, source.name)
