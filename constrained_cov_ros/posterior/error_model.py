"""A covariance that was learnt against truth, and takes the place of a plain pose's own.

Each step adds an error on the body's axes, whose variance is a sum over the seconds, metres and
radians of that step. A bias adds one in proportion to them, which is the same in every step. An
error of rotation swings all later positions about the place where it arose.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.geometry import SE3, skew

_RESTART = SECOND  # A stamp that goes back by more than this begins another run.


@dataclass(frozen=True)
class ErrorModel:
    """Sigmas, six at a time. Those of the steps are per second, then per metre, then per radian.

    Attributes:
        constant_sigmas: Of the error that does not add up, on the world's axes.
        start_sigmas: Of the first pose's error, on the body's axes.
        step_noise: Of the error that a step adds, per root of its extent.
        step_bias: Of the error that every step adds alike.
    """

    constant_sigmas: tuple[float, ...] = ()
    start_sigmas: tuple[float, ...] = ()
    step_noise: tuple[float, ...] = ()
    step_bias: tuple[float, ...] = ()

    @property
    def axes(self) -> Bools:
        """Those that it gives a variance."""
        return np.count_nonzero(np.reshape(sum(vars(self).values(), ()), (-1, 6)), axis=0) > 0


def extents(seconds: Floats, steps: SE3) -> tuple[Floats, Floats]:
    """Return the seconds, metres and radians of each step: whole, and signed forward and in yaw."""
    shifts, turns = steps.position, steps.rotation.log()
    whole = np.column_stack([seconds, *np.linalg.norm([shifts, turns], axis=2)])
    return whole, np.column_stack([seconds, shifts[:, 0], turns[:, 2]])


class Growth:
    """Follows one stream of poses. What it gives does not depend on the batches."""

    def __init__(self, model: ErrorModel) -> None:
        self.axes = model.axes
        self._constant, self._start = (
            np.square(own or [0.0] * 6) for own in (model.constant_sigmas, model.start_sigmas)
        )
        self._noise, self._bias = (
            np.reshape(own or [0.0] * 18, (3, 6)) for own in (model.step_noise, model.step_bias)
        )
        self._stamps: Ints = np.zeros(0, np.int64)  # the latest three
        self._begin(SE3.identity(1))

    def covariances(self, stamps: Ints, poses: SE3) -> Floats:
        is_first = len(self._stamps) == 0
        stamps = np.append(stamps[[0, 0, 0]] if is_first else self._stamps, stamps)
        self._stamps = stamps[-3:]
        # The median of three stamps passes over a stray one.
        gaps = np.diff(np.sort([stamps[:-2], stamps[1:-1], stamps[2:]], axis=0)[1])
        begins, found = gaps < -_RESTART, []
        begins[0] |= is_first
        for first, end in pairwise(np.union1d([0, len(poses)], np.flatnonzero(begins)).tolist()):
            if begins[first]:
                self._begin(poses[[first]])
            found.append(self._grown(np.maximum(gaps[first:end], 0) / SECOND, poses[first:end]))
        return np.concatenate(found) + np.diag(self._constant)

    def _begin(self, pose: SE3) -> None:
        """Start afresh. Errors are summed as motions about this position, since those add up."""
        self._last, self._origin = pose, pose.position[0]
        (carry,) = self._from_body(pose)
        self._sum: Floats = carry * self._start @ carry.T
        self._pull: Floats = np.zeros((3, 6, 6))  # what one sigma of each bias has added

    def _grown(self, seconds: Floats, poses: SE3) -> Floats:
        before = SE3(np.vstack([self._last.xyz_xyzw, poses.xyz_xyzw[:-1]]))
        whole, signed = extents(seconds, before.inverse() @ poses)
        carry = self._from_body(poses)
        added = carry * (whole @ self._noise**2)[:, None] @ carry.transpose(0, 2, 1)
        sums = np.cumsum(np.concatenate([self._sum[None], added]), axis=0)[1:]
        self._last, self._sum = poses[[-1]], sums[-1]
        if self._bias.any():
            pulls = carry[:, None] * (signed[:, :, None] * self._bias)[:, :, None]
            pulls = np.cumsum(np.concatenate([self._pull[None], pulls]), axis=0)[1:]
            self._pull, sums = pulls[-1], sums + np.einsum("nkij,nklj->nil", pulls, pulls)
        back = np.tile(np.eye(6), (len(poses), 1, 1))
        back[:, :3, 3:] = -skew(poses.position - self._origin)
        return back @ sums @ back.transpose(0, 2, 1)

    def _from_body(self, poses: SE3) -> Floats:
        turn, carry = poses.rotation.as_matrix(), np.zeros((len(poses), 6, 6))
        carry[:, :3, :3] = carry[:, 3:, 3:] = turn
        carry[:, :3, 3:] = skew(poses.position - self._origin) @ turn
        return carry
