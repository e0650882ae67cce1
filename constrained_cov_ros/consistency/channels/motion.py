"""The error of the motion over several spans, as seen from the earlier pose.

An error that grows without bound is worth only a few samples, but each step that adds to it is a
sample of its own. The variance of a step is what the covariance has grown by. In a real filter
that growth is often negative from one span to the next, so only its sum is held against the errors.
"""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals, runs, thinned
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.channels.track import Track, Window
from constrained_cov_ros.consistency.statistics.residuals import Residuals
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import AXES, SE3, skew
from constrained_cov_ros.geometry.se3 import PLANAR_AXES

SPANS = [SECOND // 4 * 4**k for k in range(5)]  # Each is a multiple of the one before.
MOTION = {f"motion over {span / SECOND:g} s": span for span in SPANS}
JOINT_MOTION = {f"joint {name}": span for name, span in MOTION.items()}
GROWTH = "growth"  # Its errors are what the variances on the world's axes gain each second.
_MOST_JOINT_PAIRS = 64  # of one span in one estimate, since each takes a solve
_ROUND_OFF = 1e-9  # share of a variance that it must change by, to have changed at all


class MotionChannel:
    def __init__(self) -> None:
        self._anchors: Track | None = None  # the poses at which the spans under way began

    def add(self, track: Track, window: Window | None) -> list[Residuals]:
        # Unless both have an orientation, truth in another frame shows no direction.
        usable = np.flatnonzero(track.is_oriented | track.is_placed)
        track = track[usable[_firsts(track.stamps[usable], SPANS[0])]]
        track = _without_jitter(track) if any(track.jitter) else track
        old = len(self._anchors) if self._anchors else 0
        if self._anchors:
            track = Track.joined([self._anchors, track])
        if len(track) == old:
            return []
        starts = [_firsts(track.stamps, span) for span in SPANS]
        self._anchors = track[np.unique([own[-1] for own in starts])]
        pairs = np.vstack([np.column_stack([own[:-1], own[1:]]) for own in starts])
        spans = np.repeat(SPANS, [len(own) - 1 for own in starts])
        pairs, spans = pairs[pairs[:, 1] >= old], spans[pairs[:, 1] >= old]
        if len(pairs) == 0:
            return []

        first, second = track[pairs[:, 0]], track[pairs[:, 1]]
        steps = _residuals(first, second, *growth(first, second))
        net = diagonals(second.world.covariances) - diagonals(first.world.covariances)
        found = [replace(steps, channel=GROWTH, errors=net)[spans == SECOND]]
        fits = np.abs(second.stamps - first.stamps - spans) <= spans // 2
        for rows, name in ((rows, _name(int(spans[rows.start]))) for rows in runs(spans)):
            own = np.flatnonzero(fits[rows]) + rows.start
            if window is None:
                found.append(replace(steps[own], channel=name))
            elif len(own) and MOTION[name] >= SECOND:
                ends = first.stamps[own], second.stamps[own]
                found += _in_window(window, *ends, f"joint {name}")
        return found


def _without_jitter(track: Track) -> Track:
    """Count a drifting estimator's jitter as truth's, since it enters each step as that does."""
    jitter = np.diag(np.square(track.jitter)) * (track.world.sigmas > 0)[:, :, None]
    world = replace(track.world, covariances=track.world.covariances - jitter)
    truth = replace(track.truth, noise=track.truth.noise + jitter)
    return replace(track, comparison=replace(track.comparison, world=world), truth=truth)


def _name(span: int) -> str:
    return list(MOTION)[SPANS.index(span)]


def _firsts(stamps: Ints, span: int) -> Ints:
    """Return the rows of the first poses in each stretch of this length."""
    return np.flatnonzero(np.diff(stamps // span, prepend=-1))


def _residuals(first: Track, second: Track, variances: Floats, in_world: Bools) -> Residuals:
    """Compare the motions, whose `variances` are on the first pose's axes, or NaN if unknown.

    Those that are judged `in_world` are not turned by the first pose's heading error.
    """
    oriented = first.is_oriented & second.is_oriented
    taken = oriented[:, None] | (np.arange(7) < 3)
    start, end = (
        SE3(np.where(taken, own.truth.poses.xyz_xyzw, own.world.poses.xyz_xyzw))
        for own in (first, second)
    )
    transport = np.eye(6) + _lever(start, end) * oriented[:, None, None]
    noise = _variances_on(start, _moved(transport, first.truth.noise) + second.truth.noise)
    errors = (first.world.poses.inverse() @ second.world.poses).step_to(start.inverse() @ end)
    judged_errors, gained = errors.copy(), second.comparison.errors - first.comparison.errors
    to_body = first.world.poses.rotation.inverse()
    judged_errors[in_world, :3] = to_body.apply(gained[:, :3])[in_world]
    compared = first.world.estimated & second.world.estimated
    compared &= first.truth.measured & second.truth.measured
    judged = compared & ~np.isnan(variances)
    own = np.where(judged, variances, 0)
    return Residuals(
        second.stamps,
        second.times,
        np.where(compared, errors, np.nan),
        (own + noise + np.finfo(float).tiny) * judged,
        own,
        judged_errors,
        judged.sum(axis=1),
        "",
        AXES,
        on_average=True,
    )


def growth(first: Track, second: Track) -> tuple[Floats, Bools]:
    """Return the variance that was added between two poses, if it is independent of the first's.

    Dead reckoning lets a heading error swing all later positions. Simpler estimators only add
    variance. Which of the two this is shows in how position and rotation come to be correlated.
    The steps of the simpler kind are to be judged in the world, which the second result flags.
    """
    before, after = first.world.covariances, second.world.covariances
    lever = _lever(first.world.poses, second.world.poses)
    rigid, additive = after - _moved(np.eye(6) + lever, before), after - before
    coupling = [np.abs(added[:, :3, 3:]).sum(axis=(1, 2)) for added in (rigid, additive)]
    is_rigid = coupling[0] < coupling[1]
    added = np.where(is_rigid[:, None, None], rigid, additive)
    has_changed = np.abs(diagonals(additive)) > _ROUND_OFF * diagonals(after)
    # Seeing the motion from the first pose takes its heading error out, or puts it in.
    in_world = ~is_rigid & first.is_placed & second.is_placed
    swings = (is_rigid != (first.is_oriented & second.is_oriented & ~in_world)) & has_changed[:, 0]
    added = added + _moved(lever, before) * swings[:, None, None]
    known: Bools = (diagonals(before) > 0) & (diagonals(after) > 0)
    variances = _variances_on(first.world.poses, added) * has_changed.any(axis=1, keepdims=True)
    return np.where(known, variances, np.nan), in_world


def _in_window(window: Window, starts: Ints, ends: Ints, channel: str) -> list[Residuals]:
    """Judge the pairs that lie in the window by their joint covariance, which assumes nothing."""
    track, solution = window.track, window.solution
    inside = np.flatnonzero(np.isin(starts, track.stamps) & np.isin(ends, track.stamps))
    if len(inside) == 0:
        return []
    inside = inside[thinned(len(inside), _MOST_JOINT_PAIRS)]
    first, second = (track[np.searchsorted(track.stamps, own[inside])] for own in (starts, ends))
    variances, names = np.full((len(inside), 6), np.nan), solution.estimate.names
    for row in np.flatnonzero(first.is_oriented & second.is_oriented & first.world.estimated[:, 0]):
        try:
            relative = solution.relative(names[first.numbers[row]], names[second.numbers[row]])
        except ConstrainedCovError:
            continue
        if len(relative) in (3, 6):
            variances[row, PLANAR_AXES if len(relative) == 3 else slice(6)] = np.diag(relative)
    found = _residuals(first, second, variances, np.zeros(len(first), bool))
    return [replace(found, channel=channel)]


def _lever(first: SE3, second: SE3) -> Floats:
    """Return how a turn of the first pose moves the second."""
    lever = np.zeros((len(first), 6, 6))
    lever[:, :3, 3:] = -skew(second.position - first.position)
    return lever


def _moved(jacobians: Floats, covariances: Floats) -> Floats:
    return jacobians @ covariances @ jacobians.transpose(0, 2, 1)


def _variances_on(poses: SE3, covariances: Floats) -> Floats:
    """Return the variances along the axes of these poses."""
    turn = poses.rotation.as_matrix()
    blocks = (covariances[:, part, part] for part in (slice(3), slice(3, 6)))
    return np.hstack([np.sum(turn * (block @ turn), axis=1) for block in blocks])
