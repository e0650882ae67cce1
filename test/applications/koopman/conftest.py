from dataclasses import replace

import pytest

from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.koopman.training import train
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate


@pytest.fixture(scope="session")
def robot():
    return replace(ROBOT, wheel_axis=-0.08)


@pytest.fixture(scope="session")
def training_run(robot):
    """It knows nothing of the robot's calibration."""
    return Run.of(simulate(1, 200, robot, landmarks=6), SlamSettings())


@pytest.fixture(scope="session")
def model(training_run):
    return train(training_run)


@pytest.fixture(scope="session")
def recording(robot):
    return simulate(2, 30, robot, landmarks=5)
