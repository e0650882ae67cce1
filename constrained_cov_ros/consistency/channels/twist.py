"""The error of the estimated velocities, against truth's twist or its differenced poses."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Floats, diagonals
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.channels.track import Track, Window
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.geometry import TWIST_AXES
from constrained_cov_ros.posterior.plain_covariance import NEAR_ZERO
from constrained_cov_ros.posterior.whitening import restricted

TWIST = "twist"
TURNED_TWIST = "twist on the other axes"  # the world's, if it should be on the body's
_STEP = SECOND // 10  # between the poses that are differenced; a shorter one adds more noise
_REACH = 2  # such steps to each side


class TwistChannel:
    def __init__(self) -> None:
        self._last: Track | None = None
        self._has_started = np.zeros(6, bool)  # the axes whose variance has left its first guess

    def add(self, track: Track, window: Window | None) -> list[Residuals]:
        if not track.twists.covariances.any():
            return []
        since = self._last.stamps[-1] // _STEP if self._last else -1
        track = track[np.flatnonzero(np.diff(track.stamps // _STEP, prepend=since))]
        track = Track.joined([self._last, track]) if self._last else track
        self._last = track[-2 * _REACH :]
        if len(track) <= 2 * _REACH:
            return []
        middle = track[_REACH:-_REACH]
        on_world, noise = _differenced(track)
        turns = middle.truth.poses.rotation.as_matrix()
        on_body, noise = _less_noisy(_turned(on_world, turns), noise, middle.truth.twists)
        on_world = _turned(on_body, turns.transpose(0, 2, 1))

        twists, measured = middle.twists, middle.truth.measured.copy()
        is_on_world = twists.on_world[:, None]
        # Truth that has no heading borrows the estimate's, whose error turns the velocity.
        borrowed = diagonals(middle.world.covariances)[:, 5:] * ~(measured[:, 5:] | is_on_world)
        noise[:, :3] += borrowed * np.sum(on_body[:, :3] ** 2, axis=1, keepdims=True)
        measured &= middle.is_placed[:, None] | (measured[:, 5:] & ~is_on_world)
        started = np.logical_or.accumulate(diagonals(twists.covariances) > NEAR_ZERO, axis=0)
        started |= self._has_started
        self._has_started = started[-1]
        stated = restricted(twists.covariances, measured & started)
        found = Residuals.of(
            TWIST,
            TWIST_AXES,
            middle.stamps,
            middle.times,
            np.where(is_on_world, on_world, on_body) - twists.values,
            stated,
            noise[:, :, None] * np.eye(6),
        )
        other = np.where(is_on_world, on_body, on_world) - twists.values
        return [found, replace(found, channel=TURNED_TWIST, whitened=other, on_average=True)]


def _differenced(track: Track) -> tuple[Floats, Floats]:
    """Return the true velocities on the world's axes, and their variances.

    The error of a central difference grows with the square of its step, so it is about a third
    of what doubling the step changes.
    """
    poses, count = track.truth.poses, len(track) - 2 * _REACH
    path = np.cumsum(np.pad(poses[:-1].step_to(poses[1:]), ((1, 0), (0, 0))), axis=0)
    seconds = ((track.stamps - track.stamps[0]) / SECOND)[:, None]
    noise = diagonals(track.truth.noise)

    def central(reach: int) -> tuple[Floats, Floats]:
        before, now, after = (slice(_REACH + k, _REACH + k + count) for k in (-reach, 0, reach))
        back, ahead = seconds[now] - seconds[before], seconds[after] - seconds[now]
        left, right = -ahead / (back * (back + ahead)), back / (ahead * (back + ahead))
        velocities = left * (path[before] - path[now]) + right * (path[after] - path[now])
        added = left**2 * noise[before] + (left + right) ** 2 * noise[now] + right**2 * noise[after]
        return velocities, added

    (velocities, variances), (coarse, _) = central(1), central(_REACH)
    squares = ((velocities - coarse) / 3) ** 2
    squares[:, :2] = squares[:, :2].sum(axis=1, keepdims=True)  # It may point any way on the body.
    return velocities, variances + squares


def _less_noisy(differenced: Floats, noise: Floats, given: Floats) -> tuple[Floats, Floats]:
    """Take truth's own twist on the axes where it agrees with truth's poses.

    What it departs from them beyond their noise is its own noise. So a twist that is left at zero,
    or that a simulator gives on the world's axes, is not used.
    """
    own = np.maximum(np.mean((given - differenced) ** 2 - noise, axis=0), 0)
    is_better = own < noise.mean(axis=0)
    return np.where(is_better, given, differenced), np.where(is_better, own, noise)


def _turned(twists: Floats, matrices: Floats) -> Floats:
    """Multiply the linear and the angular part by the transpose of each matrix."""
    return (twists.reshape(-1, 2, 3) @ matrices).reshape(-1, 6)
