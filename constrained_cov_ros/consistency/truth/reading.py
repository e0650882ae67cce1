"""Finds out what a source of truth measures, and how well."""

import numpy as np
from numpy.typing import ArrayLike

from constrained_cov_ros.arrays import Bools, Floats, outer
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.projection import OFF_THE_MAP, Projection
from constrained_cov_ros.consistency.truth.samples import TruthSamples, packed
from constrained_cov_ros.geometry import AXES, SE3, SO3
from constrained_cov_ros.posterior.plain_covariance import read_covariances
from constrained_cov_ros.posterior.poses import FARTHEST, SHORTEST_QUATERNION, Poses

_NOISIEST = 1e30  # a variance that single precision still holds


class TruthReader:
    """For one stream, whose past decides what an identity quaternion means."""

    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self.projection = Projection(settings)
        self._first_position: Floats | None = None
        self._has_turned = self._has_moved = self._has_left_its_line = False

    def read(self, poses: Poses) -> tuple[TruthSamples, list[tuple[int, str]]]:
        """Return the usable poses, and the others' arrivals and faults."""
        values = poses.xyz_xyzw.copy()
        measured = np.ones((len(poses), 6), bool)
        measured[:, 2] = ~np.isnan(values[:, 2])  # as in a fix without altitude
        values[~measured[:, 2], 2] = 0
        sizes = np.abs(values[:, 3:]).max(axis=1)
        oriented = (sizes >= SHORTEST_QUATERNION) & (sizes < np.inf)
        values[~oriented, 3:] = (0, 0, 0, 1)
        measured[:, 3:] = oriented[:, None]

        placed = np.abs(values[:, :3]).max(axis=1) < FARTHEST
        if poses.geodetic:
            placed &= self.projection.covers(values)
        faults = np.where(placed, "", OFF_THE_MAP).astype(object)
        faults[~poses.xyz_xyzw.any(axis=1)] = "its pose is all zero, with a zero quaternion"
        faults = np.where(poses.faults == "", faults, poses.faults)
        usable = faults == ""
        refused = list(zip(poses.arrivals[~usable].tolist(), faults[~usable], strict=True))
        if refused:
            poses, values, measured = poses[usable], values[usable], measured[usable]
        if len(poses) == 0:
            return TruthSamples.blank(), refused

        position = self.projection.local(poses.xyz_xyzw[:, :3]) if poses.geodetic else values[:, :3]
        true = SE3.of(position, SO3.normalised(values[:, 3:]))
        noise, marked = self._noise(poses)
        doubtful = np.zeros(len(poses), bool)
        if self._settings.truth_axes:
            measured &= np.isin(AXES, self._settings.truth_axes)
        else:
            absent, doubtful = self._identities(true)
            measured &= ~marked
            measured[absent, 3:] = False
        noise = packed(np.minimum(noise * outer(measured), _NOISIEST))
        twists = np.full((len(poses), 6), np.nan, np.float32)
        if poses.twists is not None:
            twists[:] = np.where(np.abs(poses.twists) < FARTHEST, poses.twists, np.nan)
        times = poses.stamps, poses.arrivals
        return TruthSamples(*times, true, noise, measured, doubtful, twists), refused

    def _noise(self, poses: Poses) -> tuple[Floats, Bools]:
        """Return truth's noise, and the axes that its covariance marks as not measured."""
        settings, count = self._settings, len(poses)
        noise, marked = np.zeros((1, 6, 6)), np.zeros((count, 6), bool)
        if poses.covariances.any():
            read = read_covariances(poses.covariances, settings.unused_variance)
            noise, marked = read.matrices * (read.faults == "")[:, None, None], read.loose > 0
        if settings.truth_sigmas:
            noise = np.diag(np.square(settings.truth_sigmas))[None]
        return noise, marked

    def _identities(self, true: SE3) -> tuple[Bools, Bools]:
        """Flag where the orientation is surely a placeholder, and where it may be.

        One that has never been anything but the identity is believed only of a body that drives
        exactly along x, as in a simulation.
        """
        if self._has_turned:
            return np.zeros(len(true), bool), np.zeros(len(true), bool)
        if self._first_position is None:
            self._first_position = true.position[0].copy()
        travel = true.position - self._first_position

        def ever(before: bool, flags: ArrayLike) -> Bools:
            return before | np.logical_or.accumulate(flags)

        turned = ever(False, true.rotation.xyzw[:, :3].any(axis=1))
        moved = ever(self._has_moved, travel[:, 0] > 0)
        strayed = ever(self._has_left_its_line, travel[:, 1:].any(axis=1) | (travel[:, 0] < 0))
        self._has_turned, self._has_moved = bool(turned[-1]), bool(moved[-1])
        self._has_left_its_line = bool(strayed[-1])
        return ~turned & strayed, ~turned & ~strayed & ~moved
