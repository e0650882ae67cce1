"""Notices when a calibration is scored on the data that it was fitted to."""

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.settings import MonitorSettings

MARK_DECIMALS = 6  # of seconds and metres; a Unix time in a double has no more
_SAME = 2 * 10.0**-MARK_DECIMALS
_EDGE = 0.02  # share of the poses; stretches that only meet have a few in common


class FittedData:
    """Simulated runs share their stamps, so a few marked poses tell such runs apart."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._stretches = np.reshape(settings.calibration_stamps, (-1, 2))
        self._marks = np.reshape(settings.calibration_marks, (-1, 3))
        self._poses = self._inside = 0
        self._first, self._last = np.inf, -np.inf
        self._has_met_a_mark = False

    def add(self, samples: Samples) -> None:
        if not (len(self._stretches) and len(samples)):
            return
        seconds = samples.stamps / SECOND
        starts, ends = self._stretches.T[:, :, None]
        self._poses += len(seconds)
        self._inside += int(((seconds > starts - _SAME) & (seconds < ends + _SAME)).any(0).sum())
        self._first, self._last = min(self._first, seconds.min()), max(self._last, seconds.max())
        poses = np.column_stack([seconds, samples.world.poses.position[:, :2]])
        self._has_met_a_mark |= bool((np.abs(poses - self._marks[:, None]) < _SAME).all(2).any())

    @property
    def warning(self) -> str:
        stamps = self._marks[:, 0]
        is_due = np.any((stamps > self._first) & (stamps < self._last))
        if self._inside <= _EDGE * self._poses or (is_due and not self._has_met_a_mark):
            return ""
        evidence = "are" if self._has_met_a_mark else "have the stamps of"
        return (
            f"{100 * self._inside / self._poses:.0f} % of the poses {evidence} the data that the "
            "calibration was fitted to, which flatters it; judge it on another recording, or on "
            "another stretch"
        )
