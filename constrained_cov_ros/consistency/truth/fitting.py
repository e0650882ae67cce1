"""Fits truth's offsets to the estimate, by least squares in the estimate's own sigmas."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints, diagonals
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import FITTABLE
from constrained_cov_ros.consistency.truth.alignment import Alignment
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.geometry.se3 import OFF_PLANE_AXES, PLANAR_AXES
from constrained_cov_ros.posterior.marginals import WorldMarginals
from constrained_cov_ros.sparse.gauss_newton import Linearization, minimise
from constrained_cov_ros.table import Table

TruthLookup = Callable[[Ints], TruthAt]  # by truth's own clock

_NUDGE, _TIME_NUDGE = 1e-6, 0.01
# A step of this size (m, rad or s) costs as much as one sigma of one pose. So what the motion has
# not revealed yet stays where it is.
_REACH, _TIME_REACH = 1.0, 0.05
LONGEST_SHIFT = 2 * SECOND
_FINEST_SIGMA, UNSTATED_SIGMA = 1e-6, 0.1
_SETTLED = 1e-3  # share of the errors that a step must change to be worth another


@dataclass(frozen=True)
class FitPoses(Table):
    stamps: Ints
    poses: SE3
    variances: Floats  # infinite on an axis that does not count

    @classmethod
    def of(cls, stamps: Ints, world: WorldMarginals) -> "FitPoses":
        sigmas = np.where(world.sigmas > 0, np.maximum(world.sigmas, _FINEST_SIGMA), np.inf)
        unstated = np.isinf(sigmas).all(axis=1, keepdims=True) & world.estimated
        return cls(stamps, world.poses, np.where(unstated, UNSTATED_SIGMA, sigmas) ** 2)

    def errors(self, offsets: Offsets, truth: TruthAt) -> Floats:
        """Return the errors in sigmas, with zeros where there is no truth."""
        body = offsets.applied(truth, self.poses)
        weights = (body.measured & body.found[:, None]) / np.sqrt(
            self.variances + diagonals(body.noise)
        )
        return self.poses.step_to(body.poses) * weights


def fit_offsets(
    poses: FitPoses,
    lookup: TruthLookup,
    start: Offsets,
    wanted: Sequence[str],
    *,
    time_centre: int,
    most_steps: int = 20,
) -> Offsets:
    """Fit the `wanted` offsets. That of time stays within LONGEST_SHIFT of `time_centre`."""
    truth = lookup(poses.stamps - start.time)
    if not truth.found.any():
        return start
    counted = np.isfinite(poses.variances) & truth.measured & truth.found[:, None]
    axes = list(range(6)) if counted[:, OFF_PLANE_AXES].any() else PLANAR_AXES
    starts = [start]
    if "frame" in wanted:
        starts += _guesses(poses[truth.found], truth[truth.found], start, wanted, axes)
    best = min(starts, key=lambda offsets: np.sum(poses.errors(offsets, truth) ** 2))
    free = [(name, axis) for name in wanted if name != "time" for axis in axes]
    is_timed = "time" in wanted

    def retract(offsets: Offsets, step: Floats) -> Offsets:
        moved = _moved(offsets, free, (_REACH * step[: len(free)]).tolist())
        shift = offsets.time + is_timed * int(step[-1] * _TIME_REACH * SECOND) - time_centre
        return replace(moved, time=time_centre + int(np.clip(shift, -LONGEST_SHIFT, LONGEST_SHIFT)))

    best = minimise(
        partial(_linearized, poses, lookup, free, is_timed),
        best,
        np.array([len(free) + is_timed]),
        retract=retract,
        max_iterations=most_steps if best is start else 20,
        tolerance=_SETTLED * float(np.linalg.norm(poses.errors(best, truth))) + _FINEST_SIGMA,
    ).state
    return replace(best, fitted=tuple(name for name in FITTABLE if name in wanted))


def _guesses(
    poses: FitPoses, truth: TruthAt, offsets: Offsets, wanted: Sequence[str], axes: list[int]
) -> list[Offsets]:
    """Guess offsets from the track's shape and from the first pose, for a turn of any size."""

    def flattened(offset: SE3) -> SE3:
        return offset if len(axes) == 6 else SE3.from_planar(offset.as_planar().xy_yaw)

    body, first = truth.poses @ offsets.marker.inverse(), poses.poses[0]
    alignment = Alignment()
    alignment.add(poses.poses.position, body.position)
    frames = [alignment.fit(yaw_only=len(axes) < 6)[0]]
    if oriented := truth.measured[0, 5]:
        frames.append(first @ body[0].inverse())
    guesses = [replace(offsets, frame=flattened(frame)) for frame in frames]
    if "marker" in wanted and oriented and np.isfinite(poses.variances[:, 5]).any():
        marker = first.inverse() @ guesses[0].frame @ truth.poses[0]
        guesses.append(replace(guesses[0], marker=flattened(marker)))
    return guesses


def _linearized(
    poses: FitPoses, lookup: TruthLookup, free: list[tuple[str, int]], timed: bool, offsets: Offsets
) -> Linearization:
    """Return the errors and their slopes, with a row for each unknown that damps its step."""
    truth = lookup(poses.stamps - offsets.time)
    errors = poses.errors(offsets, truth)
    columns = [
        (poses.errors(_moved(offsets, [entry], [_NUDGE]), truth) - errors) * _REACH / _NUDGE
        for entry in free
    ]
    if timed:
        earlier = lookup(poses.stamps - offsets.time - round(_TIME_NUDGE * SECOND))
        earlier = replace(earlier, noise=truth.noise)
        columns.append((poses.errors(offsets, earlier) - errors) * _TIME_REACH / _TIME_NUDGE)
        columns[-1][~(earlier.found & truth.found)] = 0
    jacobian = np.column_stack([column.ravel() for column in columns])
    damped = sp.csr_matrix(np.vstack([jacobian, np.eye(len(columns))]))
    return Linearization(np.pad(errors.ravel(), (0, len(columns))), damped, np.empty(0), damped[:0])


def _moved(offsets: Offsets, entries: list[tuple[str, int]], amounts: list[float]) -> Offsets:
    steps = {name: np.zeros(6) for name, _ in entries}
    for (name, axis), amount in zip(entries, amounts, strict=True):
        steps[name][axis] = amount
    changes: dict[str, Any] = {
        name: getattr(offsets, name) @ SE3.of(step[:3], SO3.exp(step[3:]))
        for name, step in steps.items()
    }
    return replace(offsets, **changes)
