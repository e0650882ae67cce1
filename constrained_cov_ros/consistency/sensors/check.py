"""Pairs one lap's estimates with the sensors' readings, stretch by stretch."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, diagonals
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.sensors import odometry
from constrained_cov_ros.consistency.sensors.agreement import Agreement
from constrained_cov_ros.consistency.sensors.log import Backlog, SensorLog, Stamped
from constrained_cov_ros.consistency.sensors.signals import (
    FORWARD,
    SIDEWAYS,
    TURN,
    DeadReckoning,
    PlanarEstimates,
    Signal,
    measuring,
)
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.dependence import SHORTEST_STEP
from constrained_cov_ros.consistency.truth.transforms import TransformTree
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.se2 import quarter_turned
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.posterior.poses import Poses

# A pose is smoothed with at least so much of its future, unless the run ends first.
FUTURE = 15 * SECOND
_ODOMETRY_PERIOD = SECOND // 2
_ODOMETRY_PAST = odometry.SPANS[-1] + 4 * SECOND
_SILENCE = 5 * SECOND
_LEVEL = 0.5  # m of height that a robot in the plane may gain
_UNKNOWN_YAW = 10.0  # rad^2


@dataclass(frozen=True)
class Stretch:
    """What the smoother is given. Nothing else holds it, so any thread may work on it."""

    signals: list[Signal]
    estimates: PlanarEstimates
    frame_id: str
    new: slice  # the estimates that are to be scored
    is_first: bool  # of its lap


@dataclass(frozen=True)
class _Estimates(Stamped):
    times: Ints
    poses: SE3
    covariances: Floats


class SensorCheck:
    def __init__(
        self, settings: MonitorSettings, transforms: TransformTree, agreement: Agreement
    ) -> None:
        self.log = SensorLog(transforms, settings.unused_variance)
        self.expected = False  # whether any sensor is to come
        self.reads_odom_link = False
        self._settings, self._agreement = settings, agreement
        self._window = round(settings.sensor_window * SECOND)
        self._odometry = odometry.OdometryCheck(settings.sigma_tolerance)
        self._frames = "", ""
        self._links: dict[str, str] = {}  # their names as sensors, by their parent frames
        self.awaited: Sequence[str] = ()  # topics whose silence someone watching should hear of
        self._finished: deque[Stretch] = deque(maxlen=8)  # the ends of earlier laps
        self._begin_lap()

    def _begin_lap(self) -> None:
        self._estimates: Backlog[_Estimates] = Backlog()
        self._first = self._latest = self._smoothed_until = self._compared_until = NO_STAMP
        self._looked_at, self._height = NO_STAMP, 0.0

    def add_link(self, link: Poses, topic: str) -> None:
        """Take a link of TF as a sensor, if it is the odometry's."""
        if self.reads_odom_link and (parent := link.frame_id.lstrip("/")).endswith("odom"):
            self._links[parent] = name = f"{topic} ({parent})"
            self.add_readings(link, name)

    def add_readings(self, poses: Poses, topic: str) -> None:
        if len(usable := poses[poses.faults == ""]):
            self.expected = True
            self.log.add(usable, topic)

    def add_estimates(self, samples: Samples, frames: tuple[str, str], *, restarts: bool) -> None:
        if restarts:
            self._finished.extend(iter(lambda: self._next_stretch(0, 0), None))
            self._begin_lap()
            for backlog in self.log.topics.values():
                backlog.forget_lap()
        self._frames = frames[0].lstrip("/"), frames[1].lstrip("/")
        # The link from the estimate's own frame is its own output, and of several none is sure.
        if self._frames[0] in self._links or len(self._links) > 1:
            self.reads_odom_link = False
            for name in self._links.values():
                self.log.topics.pop(name, None)
        world = samples.world
        stated = (diagonals(world.covariances)[:, :2] > 0).all(axis=1)
        rows = np.flatnonzero(stated & (samples.stamps > self._latest))
        steps = np.diff(
            samples.stamps[rows] // SHORTEST_STEP, prepend=self._latest // SHORTEST_STEP
        )
        if len(rows := rows[steps > 0]) == 0:
            return
        covariances = world.covariances[rows][:, PLANAR_AXES][:, :, PLANAR_AXES]
        covariances[covariances[:, 2, 2] <= 0, 2, 2] = _UNKNOWN_YAW
        stamps, poses = samples.stamps[rows], world.poses[rows]
        self._estimates.add(_Estimates(stamps, samples.times[rows], poses, covariances))
        if self._latest == NO_STAMP:
            self._first, self._height = int(stamps[0]), poses.position[0, 2]
            self._smoothed_until = self._compared_until = self._first - 1
        self._latest = int(stamps[-1])
        self._agreement.is_spatial |= bool(abs(poses.position[:, 2] - self._height).max() > _LEVEL)
        if self._latest >= self._looked_at + _ODOMETRY_PERIOD:
            self._compare_with_odometry()
        self._agreement.silent = [topic for topic in self.awaited if self._is_silent(topic)]

    def take(self, least: float = 1.0, *, is_over: bool = False) -> Stretch | None:
        """Return the next stretch, if its new part would fill this share of a window."""
        if self._finished:
            return self._finished.popleft()
        if is_over and self._latest > self._compared_until:
            self._compare_with_odometry()
        room = self._window - 2 * FUTURE
        return self._next_stretch(*((0, 0) if is_over else (round(least * room), FUTURE)))

    def _is_silent(self, topic: str) -> bool:
        heard = (
            self.log.topics[topic].latest.stamps[-1] if topic in self.log.topics else self._first
        )
        return bool(abs(self._latest - heard) > _SILENCE)

    def _next_stretch(self, least: int, future: int) -> Stretch | None:
        done = self._smoothed_until
        end = min(self._latest, done + self._window - FUTURE)
        until = end - (future if end == self._latest else FUTURE)
        if until <= done or until < done + least:
            return None
        start = end - self._window
        estimates = self._planar(start, end)
        new = slice(*np.searchsorted(estimates.stamps, [done, until], "right").tolist())
        signals = self.log.signals(max(start, self._first) - SECOND, end + SECOND, self._body)
        self._smoothed_until, self._compared_until = until, max(self._compared_until, start)
        self._estimates.forget_before(start - _ODOMETRY_PAST)
        for backlog in self.log.topics.values():
            backlog.forget_before(start - _ODOMETRY_PAST)
        return Stretch(signals, estimates, self._frames[0], new, start <= self._first)

    @property
    def _body(self) -> str:
        return self.log.wheels_frame or self._frames[1]

    def _planar(self, start: int, end: int) -> PlanarEstimates:
        rows = self._estimates.between(start, end)
        poses = rows.poses @ (self.log.mount(self._frames[1], self._body) or SE3.identity())
        moved = np.tile(np.eye(3), (len(rows), 1, 1))
        moved[:, :2, 2] = quarter_turned((poses.position - rows.poses.position)[:, :2])
        moved[rows.covariances[:, 2, 2] == _UNKNOWN_YAW] = np.eye(3)
        covariances = moved @ rows.covariances @ moved.transpose(0, 2, 1)
        return PlanarEstimates(rows.stamps, rows.times, poses.as_planar().xy_yaw, covariances)

    def _compare_with_odometry(self) -> None:
        done, self._looked_at = self._compared_until, self._latest
        start = done - _ODOMETRY_PAST
        reckoning = wheel_odometry(self.log.signals(start, self._latest + SECOND, self._body))
        if reckoning is None:
            self._compared_until = max(done, self._latest - _ODOMETRY_PAST)
            return
        until = min(self._latest, int(reckoning.forward.stamps[-1]), int(reckoning.turn.stamps[-1]))
        self._compared_until = max(done, until, self._latest - _ODOMETRY_PAST)
        estimates = self._planar(start, until)
        estimates = estimates[np.diff(estimates.stamps // odometry.SPACING, prepend=-1) > 0]
        first = int(np.searchsorted(estimates.stamps, done, "right"))
        if first < len(estimates) and (estimates.covariances[:, 2, 2] < _UNKNOWN_YAW).all():
            self._agreement.add_motion(
                reckoning.forward.topic,
                self._odometry.departures(estimates, first, reckoning),
                odometry.scatter(estimates, first, reckoning),
                int(estimates.times[-1]),
            )


def wheel_odometry(signals: list[Signal]) -> DeadReckoning | None:
    """Dead reckon by the first sensor of speed, and by its own yaw rate if it has one."""
    turns = [turn for turn in measuring(TURN, signals) if turn.values.any()]
    turns = turns or measuring(TURN, signals)
    forward = next(iter(measuring(FORWARD, signals)), None)
    if forward is None or not turns:
        return None
    own = {
        s.quantity: s for s in [*measuring(SIDEWAYS, signals), *turns] if s.topic == forward.topic
    }
    return DeadReckoning(forward, own.get(TURN, turns[0]), own.get(SIDEWAYS))
