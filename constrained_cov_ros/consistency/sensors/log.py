"""Keeps the recent messages of the sensors, and reads them as signals of the body's motion."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from pymap3d import geodetic2enu

from constrained_cov_ros.arrays import Floats, Ints, diagonals
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.sensors import signals
from constrained_cov_ros.consistency.sensors.signals import FEWEST_READINGS, RATES, Signal
from constrained_cov_ros.consistency.truth.transforms import TransformTree
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.posterior.plain_covariance import is_unused
from constrained_cov_ros.posterior.poses import FARTHEST, SHORTEST_QUATERNION, Poses
from constrained_cov_ros.table import Table

EARTH = "east and north"  # the frame of satellite fixes
_MOST_ROWS, _SMALL_PART = 500_000, 256
_FASTEST = 1e4  # m/s or rad/s


@dataclass(frozen=True)
class Stamped(Table):
    stamps: Ints


Rows = TypeVar("Rows", bound=Stamped)


class Backlog(Generic[Rows]):
    """Rows in the order of their arrival, of which a stretch of time can be taken."""

    def __init__(self) -> None:
        self._parts: list[Rows] = []

    def add(self, rows: Rows) -> None:
        if self._parts and len(self._parts[-1]) < _SMALL_PART:
            rows = rows.joined([self._parts.pop(), rows])
        self._parts.append(rows)
        while len(self._parts) > 1 and sum(map(len, self._parts)) > _MOST_ROWS:
            del self._parts[0]

    @property
    def latest(self) -> Rows:
        return self._parts[-1]

    def between(self, start: int, end: int) -> Rows:
        """Return the rows of this stretch in time order, and one for each stamp."""
        parts = [p for p in self._parts if p.stamps.max() >= start and p.stamps.min() <= end]
        rows = self.latest.joined(parts or [self.latest])
        stamps, order = np.unique(rows.stamps, return_index=True)
        return rows[order[(stamps >= start) & (stamps <= end)]]

    def forget_before(self, stamp: int) -> None:
        self._parts[:-1] = [part for part in self._parts[:-1] if part.stamps[-1] >= stamp]

    def forget_lap(self) -> None:
        """Keep what has come since the stamps last jumped far back, or else only the last row."""
        rows = self.latest.joined(self._parts)
        jumps = np.flatnonzero(np.diff(rows.stamps) < -SECOND)
        self._parts = [rows[jumps[-1] + 1 if len(jumps) else -1 :]]


@dataclass(frozen=True)
class _Readings(Stamped):
    """NaN stands for what a message does not have, or marks as not measured."""

    xyz_xyzw: Floats
    twists: Floats
    variances: Floats  # of the pose's six axes, and then of the twist's
    frame_id: str
    body: str  # the frame that moves


class SensorLog:
    def __init__(self, transforms: TransformTree, unused_variance: float) -> None:
        self._transforms, self._unused_variance = transforms, unused_variance
        self.topics: dict[str, Backlog[_Readings]] = defaultdict(Backlog)
        self._origin: Floats | None = None

    def add(self, poses: Poses, topic: str) -> None:
        """Take in messages that have no fault."""
        unknown = np.full((len(poses), 6), np.nan)
        twists = unknown if poses.twists is None else poses.twists
        spreads = unknown if poses.twist_covariances is None else diagonals(poses.twist_covariances)
        variances = np.hstack([diagonals(poses.covariances), spreads])
        values = np.where(np.abs(poses.xyz_xyzw) < FARTHEST, poses.xyz_xyzw, np.nan)
        frame, body = poses.frame_id.lstrip("/"), poses.child_frame_id.lstrip("/")
        if poses.geodetic:
            values[:, :3], frame, body = self._local(values), EARTH, frame
        elif np.isnan(poses.xyz_xyzw[:, 0]).all():
            frame, body = "", frame
        # An axis with no variance, beside others that have one, is only a placeholder.
        halves = variances.reshape(-1, 2, 6)
        is_blank = ~(halves > 0) & (halves > 0).any(axis=2, keepdims=True)
        unused = is_unused(variances, self._unused_variance) | is_blank.reshape(-1, 12)
        values[unused[:, :2].any(axis=1), :3] = np.nan
        values[unused[:, 5] | (np.abs(values[:, 3:]).max(1) < SHORTEST_QUATERNION), 3:] = np.nan
        twists = np.where(unused[:, 6:] | ~(np.abs(twists) < _FASTEST), np.nan, twists)
        variances = np.where((variances > 0) & ~unused, variances, np.nan)
        self.topics[topic].add(_Readings(poses.stamps, values, twists, variances, frame, body))

    def signals(self, start: int, end: int, body: str) -> list[Signal]:
        """Return what was measured of the frame `body`, for the signals with enough readings."""
        found: list[Signal] = []
        for topic, backlog in self.topics.items():
            if len(readings := backlog.between(start, end)) > FEWEST_READINGS:
                found += _signals(topic, readings, self.mount(body, readings.body))
        found = [signal[np.isfinite(signal.values).all(axis=1)] for signal in found]
        return [signal for signal in found if len(signal) >= FEWEST_READINGS]

    @property
    def wheels_frame(self) -> str:
        """The frame of the first sensor that moves in an `odom` frame, where wheels do not slip."""
        latest = (backlog.latest for backlog in self.topics.values())
        return next((own.body for own in latest if "odom" in own.frame_id and own.body), "")

    def mount(self, body: str, sensor: str) -> SE3 | None:
        """Return where static TF has a sensor on the body, or None if it does not say."""
        if not body or not sensor or sensor == body:
            return SE3.identity()
        chain = self._transforms.chain(body, sensor)
        return chain.fixed() if chain is not None and not chain.moving else None

    def _local(self, fixes: Floats) -> Floats:
        places = np.column_stack([fixes[:, :2], np.zeros(len(fixes))])
        places[np.abs(places[:, 0]) > 90] = np.nan
        if self._origin is None and len(known := places[np.isfinite(places).all(axis=1)]):
            self._origin = known[0]
        if self._origin is None:
            return places
        return np.column_stack(geodetic2enu(*places.T, *self._origin))


def _signals(topic: str, readings: _Readings, mount: SE3 | None) -> Iterator[Signal]:
    """Yield a topic's signals. A pose in an `odom` frame only stands in for missing rates."""
    values, placed = readings.xyz_xyzw, mount or SE3.identity()
    rotations = SO3.normalised(values[:, 3:])
    has_turned = len(np.unique(values[np.isfinite(values[:, 6]), 3:], axis=0)) > 1
    has_twist = bool(np.nan_to_num(readings.twists).any())
    # A fix in that frame keeps the identity for its orientation, and yet moves sideways.
    is_driven = np.nan_to_num(values[:, 3:6]).any() or np.ptp(values[:, 1]) == 0
    is_odometry = "odom" in readings.frame_id and bool(readings.body) and is_driven
    if is_odometry and not has_twist:
        yield from _rates(topic, _differenced(readings, SE3.of(values[:, :3], rotations)), placed)
    elif has_twist or not readings.frame_id:
        yield from _rates(topic, readings, placed)
    if readings.frame_id and (has_twist or is_odometry):
        return
    stamps, frame = readings.stamps, readings.frame_id
    lever = None if mount is None else (float(mount.position[0]), float(mount.position[1]))
    if frame:
        stated = readings.variances[:, :2]
        yield Signal(stamps, values[:, :2], stated, topic, signals.POSITION, frame, lever)
    if has_turned:
        yaw = (rotations @ placed.rotation.inverse()).yaw[:, None]
        yield Signal(stamps, yaw, readings.variances[:, 5:6], topic, signals.HEADING, frame)


def _differenced(readings: _Readings, poses: SE3) -> _Readings:
    """Turn the steps from pose to pose into twists, each at the middle of its step."""
    planar, lengths = poses.as_planar(), np.diff(readings.stamps)
    twists = np.full((len(lengths), 6), np.nan)
    twists[:, PLANAR_AXES] = planar[:-1].to(planar[1:]).log() * SECOND / lengths[:, None]
    stamps, unstated = readings.stamps[:-1] + lengths // 2, np.full((len(lengths), 12), np.nan)
    return replace(readings[1:], stamps=stamps, twists=twists, variances=unstated)


def _rates(topic: str, readings: _Readings, mount: SE3) -> Iterator[Signal]:
    """Turn a twist onto the body's axes, and take off the speed that its lever arm adds."""
    turn, given = np.kron(np.eye(2), mount.rotation.as_matrix()), readings.twists
    twists = np.nan_to_num(given) @ turn.T
    twists[:, :3] -= np.cross(twists[:, 3:], mount.position)
    twists[np.isnan(given) @ turn.T**2 > 0.5] = np.nan
    variances = np.nan_to_num(readings.variances[:, 6:]) @ turn.T**2
    for axis, quantity in zip(PLANAR_AXES, RATES, strict=True):
        values, stated = twists[:, [axis]], np.where(variances > 0, variances, np.nan)[:, [axis]]
        # A driver leaves zero in what it does not measure, and its variance then says nothing.
        if np.nan_to_num(values).any() or quantity == signals.TURN:
            yield Signal(readings.stamps, values, stated, topic, quantity)
