"""Turns a whole recording into steps."""

import math

from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.sensors import TABLE
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.estimators.smoother.measurements import Step
from constrained_cov_ros.estimators.smoother.steps.builder import LATEST_SENSOR, StepBuilder


def steps_of(recording: Recording, settings: SlamSettings) -> list[Step]:
    builder = StepBuilder(settings, TABLE)
    builder.survey = recording.landmarks
    steps: list[Step] = []
    for reading in recording.readings():
        builder.add(reading)
        steps += builder.steps(builder.newest - LATEST_SENSOR)
    return steps + list(builder.steps(math.inf))
