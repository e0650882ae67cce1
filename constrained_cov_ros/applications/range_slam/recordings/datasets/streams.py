"""Turns a data set's tables, each with seconds in its first column, into a calibrated recording."""

from dataclasses import replace
from typing import Any

import numpy as np

from constrained_cov_ros.applications.range_slam.learning.first_guess import measure_sensors
from constrained_cov_ros.applications.range_slam.recordings.recording import Recording
from constrained_cov_ros.applications.range_slam.sensors.ranges import Ranges
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.steps.readings import Speed, TruePose, YawRate
from constrained_cov_ros.geometry import SE3

_QUIET = 500_000_000  # ns
_FASTEST = 1e3  # m/s and rad/s


def recording_from_tables(
    description: str, odometry: Floats, ranges: Floats, truth: Floats, landmarks: Floats
) -> Recording:
    """Rows are (t, speed, yaw rate), (t, id, range), (t, x, y, yaw) and (id, x, y)."""
    odometry_stamps, rates = _in_order("odometry", odometry)
    truth_stamps, track = _in_order("truth", truth)
    if np.abs(rates).max() > _FASTEST:
        raise ConstrainedCovError(f"the odometry has a rate of {np.abs(rates).max():g} per second")
    ids = np.concatenate([ranges[:, 1], landmarks[:, 0]])
    if (odd := ids[(ids != np.round(ids)) | (ids < 0) | (ids >= 2**31)]).size:
        raise ConstrainedCovError(f"{odd[0]:g} cannot be a landmark's id")
    stamps = odometry_stamps.tolist()
    return Recording(
        description=description,
        speeds=list(map(Speed, stamps, rates[:, 0].tolist())),
        yaw_rates=list(map(YawRate, stamps, rates[:, 1].tolist())),
        ranges=_scans(*_in_order("range", ranges), odometry_stamps),
        truth=list(map(TruePose, truth_stamps.tolist(), SE3.from_planar(track).xyz_xyzw)),
        landmarks={int(row[0]): row[1:] for row in landmarks},
    )


def calibrated(recording: Recording, seconds: float, settings: dict[str, Any]) -> Recording:
    """With `settings`, and with what its first `seconds` show of its sensors (0 for nothing)."""
    try:
        calibration: dict[str, Any] = {**settings}
        calibration |= measure_sensors(recording, seconds) if seconds else {}
        SlamSettings(**calibration)
    except ConstrainedCovError as cause:
        raise ConstrainedCovError(
            f"cannot calibrate the sensors: {cause}; give --calibration-seconds a longer "
            "stretch, or 0 to import without measuring them"
        ) from None
    return replace(recording, calibration=calibration)


def _in_order(name: str, table: Floats) -> tuple[Ints, Floats]:
    """Stamps and the other columns. A double holds Unix time only to about a microsecond."""
    times = table[:, 0]
    if (odd := times[(times < 0) | (times >= 2**31)]).size:
        raise ConstrainedCovError(f"the {name} time {odd[0]:g} s is beyond what a ROS header holds")
    order = np.argsort(times, kind="stable")
    return np.round(times[order] * 1e6).astype(np.int64) * 1000, table[order, 1:]


def _scans(stamps: Ints, sightings: Floats, odometry_stamps: Ints) -> list[Ranges]:
    """Empty scans fill the silences, so that a live estimator need not wait them out."""
    beats = odometry_stamps[np.unique(odometry_stamps // _QUIET, return_index=True)[1]]
    silent = beats[~np.isin(beats // _QUIET, stamps // _QUIET)]
    every = np.unique(np.concatenate([stamps, silent, odometry_stamps[-1:]]))
    groups = np.split(sightings, np.searchsorted(stamps, every[1:]))
    return [
        Ranges(stamp, group[:, 0].astype(np.int64), group[:, 1].copy())
        for stamp, group in zip(every.tolist(), groups, strict=True)
    ]
