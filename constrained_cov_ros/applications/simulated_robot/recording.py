"""Records the simulated robot, with a filter that is told too little noise or has been tuned."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from constrained_cov_ros.applications.simulated_robot.drive import Sensors, drive
from constrained_cov_ros.applications.simulated_robot.kalman import Tuning, filtered
from constrained_cov_ros.applications.simulated_robot.topics import TRUTH, topics_of, write_topics
from constrained_cov_ros.cli.tune.drivers import GYRO, TWIST
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.io.parameters.file import read_parameter_file
from constrained_cov_ros.io.parameters.process_noise import PROCESS_NOISE, STATES

SIMULATED_FILTER = "simulated-filter"
SECONDS = 240
_REAL = Sensors(fix=0.15, fix_drift=0.3, fix_drift_time=8)
_GUESSED = Tuning(Sensors(speed=0.02, wheel_yaw_rate=0.02, gyro=0.01, fix=0.1))


def record(seed: int, tuned: Path | None, bag: Path, *, overwrite: bool, storage: str) -> None:
    """Write the sensors and the filter's output, and no truth. `tuned` is a file from `tune`."""
    run, tuning = drive(np.random.default_rng(seed), SECONDS, _REAL), _tuning(tuned)
    topics = topics_of(run, tuning, *filtered(run, tuning))
    del topics[TRUTH]
    write_topics(topics, bag, overwrite=overwrite, storage=storage)


def _tuning(path: Path | None) -> Tuning:
    if path is None:
        return _GUESSED
    given = {name: v for node in read_parameter_file(path).values() for name, v in node.items()}
    try:
        with np.errstate(invalid="raise"):
            speed, sideways, wheel_yaw_rate = np.sqrt(given[TWIST])[PLANAR_AXES].tolist()
            gyro, fix = np.sqrt([given[GYRO][-1], given["pose_covariance_diagonal"][0]]).tolist()
        diagonal = np.diag(np.reshape(given[PROCESS_NOISE], (len(STATES), len(STATES))))
    except (KeyError, IndexError, TypeError, ValueError, FloatingPointError):
        raise ConstrainedCovError(
            f"{path} is not what `tune` writes for this robot without --config"
        ) from None
    told = replace(
        _GUESSED.believed, speed=speed, wheel_yaw_rate=wheel_yaw_rate, gyro=gyro, fix=fix
    )
    states = [STATES.index(name) for name in ("x", "y", "yaw", "vx", "vy", "wz")]
    return Tuning(told, sideways, tuple(diagonal[states].tolist()))
