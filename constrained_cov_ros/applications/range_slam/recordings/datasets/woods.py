"""Reads dataset2.mat, "Lost in the Woods" (T. D. Barfoot, UTIAS)."""

import faulthandler
import signal
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.sensors.ranges import Ranges
from constrained_cov_ros.arrays import finite_vector, real_array
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, TruePose, YawRate
from constrained_cov_ros.geometry import SE3

_SERIES = ("t", "v", "om", "x_true", "y_true", "th_true", "true_valid")
_CALIBRATION = {
    "laser_offset": "d",
    "speed_variance": "v_var",
    "yaw_rate_variance": "om_var",
    "range_variance": "r_var",
}


def _expendable(seconds: int) -> None:
    faulthandler.disable()
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(seconds)


def load_mat(path: Path) -> dict[str, Any]:
    """In a child process, because one wrong byte in the file can crash or hang SciPy's reader."""
    try:
        seconds = 20 + path.stat().st_size // 100_000
        with ProcessPoolExecutor(1, get_context("fork"), _expendable, (seconds,)) as child:
            return child.submit(scipy.io.loadmat, str(path), appendmat=False).result()
    except BrokenProcessPool:
        raise ConstrainedCovError(f"{path} is not a readable MATLAB file: it is damaged") from None
    except Exception as error:  # SciPy raises many types for a damaged file
        raise ConstrainedCovError(f"{path} is not a readable MATLAB file: {error}") from None


def read_woods(path: Path) -> Recording:
    file = load_mat(path)
    if missing := [key for key in (*_SERIES, "r", "l", *_CALIBRATION.values()) if key not in file]:
        raise ConstrainedCovError(
            f"{path} is not dataset2.mat: it lacks {listing('array', missing)}"
        )
    count = np.size(file["t"])
    time, speed, yaw_rate, x, y, yaw, valid = (finite_vector(k, file[k], count) for k in _SERIES)
    ranges, landmarks = real_array("r", file["r"]), real_array("l", file["l"])
    if ranges.shape != (count, len(landmarks)) or landmarks.shape[1:] != (2,):
        raise ConstrainedCovError(f"{path}: r is {ranges.shape} and l is {landmarks.shape}")
    if count < 2 or time[0] < 0 or time[-1] >= 2**31 or np.any(np.diff(time) <= 0):
        raise ConstrainedCovError(f"{path}: t must hold rising times in seconds")
    stamps = np.round(time * SECOND).astype(np.int64).tolist()
    truth = SE3.from_planar(np.column_stack([x, y, yaw])).xyz_xyzw
    return Recording(
        description="Lost in the Woods (T. D. Barfoot, UTIAS)",
        speeds=[Speed(*pair) for pair in zip(stamps, speed.tolist(), strict=True)],
        yaw_rates=[YawRate(*pair) for pair in zip(stamps, yaw_rate.tolist(), strict=True)],
        ranges=[
            Ranges(stamp, np.flatnonzero(row > 0), row[row > 0].astype(float))
            for stamp, row in zip(stamps, ranges, strict=True)
        ],
        truth=[TruePose(stamps[k], truth[k]) for k in np.flatnonzero(valid)],
        landmarks=dict(enumerate(landmarks.astype(float))),
        calibration={
            name: float(finite_vector(key, file[key], 1)[0]) for name, key in _CALIBRATION.items()
        },
    )
