"""Seeded robots and estimators that are judged by their own sensors, for tests and benchmarks."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from constrained_cov_ros.applications.simulated_robot.drive import (
    Drive,
    Sensors,
    drive,
    gauss_markov,
)
from constrained_cov_ros.applications.simulated_robot.kalman import Tuning, filtered
from constrained_cov_ros.applications.simulated_robot.topics import ESTIMATE, FIX, TRUTH, topics_of
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.estimators.smoother.hindsight.comparison import smooth_what_is_due
from constrained_cov_ros.io.feed import feed
from constrained_cov_ros.io.inputs import Input
from constrained_cov_ros.posterior.poses import Poses

Topics = dict[str, Poses]
LOCALISER_SIGMAS = np.array([0.05, 0.05, 0.02])


def honest_filter(run: Drive, sensors: Sensors) -> Topics:
    """It knows every sensor's noise, and has a state for each drift, bias and scale."""
    return topics_of(run, Tuning(sensors), *filtered(run, Tuning(sensors)))


def naive_filter(run: Drive, sensors: Sensors, factor: float | None = None) -> Topics:
    """It takes all noise for white. With `factor`, its covariance is scaled to be off by that."""
    fix = float(np.hypot(sensors.fix, sensors.fix_drift))
    tuning = Tuning(replace(sensors, fix=fix, fix_drift=0, gyro_bias=0, wheel_scale=1))
    means, covariances = filtered(run, tuning)
    if factor:
        covariances *= (true_factor(run, means, covariances) / factor) ** 2
    return topics_of(run, tuning, means, covariances)


def true_factor(run: Drive, means: Any, covariances: Any) -> float:
    """Of the position, past the first ten seconds."""
    errors = (run.truth.position - means[:, :2])[run.seconds > 10, :, None]
    nees = errors.transpose(0, 2, 1) @ np.linalg.solve(
        covariances[run.seconds > 10, :2, :2], errors
    )
    return float(np.sqrt(nees.mean() / 2))


def localiser(
    rng: Any, seconds: float, sensors: Sensors, factor: float = 1.0, lasting: float = 2.0
) -> tuple[Drive, Topics]:
    """Its errors last for about `lasting` seconds, and it uses nothing that is on a topic."""
    run = drive(rng, seconds, sensors)
    errors = gauss_markov(rng, (len(run.seconds), 3), np.exp(-1 / (sensors.rate * lasting)))
    means = run.truth.xy_yaw + factor * LOCALISER_SIGMAS * errors
    return run, topics_of(run, Tuning(sensors), means, np.diag(LOCALISER_SIGMAS**2))


def without(topics: Topics, *names: str) -> Topics:
    return {topic: poses for topic, poses in topics.items() if topic not in names}


def odometry_alone(topics: Topics) -> Topics:
    return without(topics, FIX, "/imu")


def messages_of(topics: Topics, truth: str = "") -> list[Any]:
    """In the order of their arrival. Only the topic `truth` is given as truth."""
    found = []
    for topic, poses in topics.items():
        if topic != TRUTH or truth == TRUTH:
            role = {ESTIMATE: "estimate", truth: "ground_truth"}.get(topic, "sensor")
            source = Input(role, topic, read_many=lambda _, rows, own=poses: [own[np.array(rows)]])
            found += [(source, time, row) for row, time in enumerate(poses.arrivals.tolist())]
    return sorted(found, key=lambda message: message[1])


def played(topics: Topics, truth: str = "", **settings: Any) -> Pipeline:
    """Play the topics with no smoothing, which `judged` then does."""
    pipeline = Pipeline(MonitorSettings(**settings))
    pipeline.truth.expected, pipeline.sensors.expected = bool(truth), True
    deque(feed(pipeline, messages_of(topics, truth)), maxlen=0)
    deque(pipeline.assessments(flush=True), maxlen=0)
    return pipeline


def judged(topics: Topics, truth: str = "", **settings: Any) -> dict[str, Any]:
    smooth_what_is_due(pipeline := played(topics, truth, **settings), is_over=True)
    run = pipeline.outcome()
    return run.summary() | {"warnings": run.warnings(), "notes": run.notes()}
