"""What cannot be right about an estimator's poses and covariances, whatever the truth is."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, diagonals
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.truth.jumps import CONTEXT, departures
from constrained_cov_ros.table import Table

_FAR_BEYOND = 10  # sigmas of the two poses added up, which no correlation between them can exceed
_SMALLEST_JUMP = 0.05  # m
_FEWEST_BEFORE = 4  # steps that it takes to know the usual motion
_AT_ONCE = 256


@dataclass(frozen=True)
class Jump:
    step: int
    time: int
    size: float  # m, or rad
    sigmas: float


@dataclass(frozen=True)
class _Positions(Table):
    times: Ints
    positions: Floats
    variances: Floats
    scored: Bools


class Plausibility:
    def __init__(self) -> None:
        self.travelled = 0.0  # in steps of a metre or more, so that jitter does not count
        self.unchanged = np.ones(6, bool)  # the axes whose variance has never changed
        self.first_variances = np.zeros(6)
        self.jumps = 0
        self.largest_jump: Jump | None = None
        self.unscored_jump: Jump | None = None  # the first that truth did not see
        self._milestone: Floats | None = None
        self._parts: list[_Positions] = []
        self._context = self._held = 0

    def add(self, samples: Samples) -> None:
        variances = diagonals(samples.world.covariances)
        rows = _Positions(samples.times, samples.world.poses.position, variances, samples.dof > 0)
        self._parts.append(rows[variances[:, :3].any(axis=1)])
        self._held += len(samples)
        if self._held >= _AT_ONCE:
            self.flush()

    def restart(self) -> None:
        self.flush()
        self._parts, self._context, self._milestone = [], 0, None

    def flush(self) -> None:
        if not self._parts:
            return
        rows, start = _Positions.joined(self._parts), self._context
        self._parts, self._context, self._held = [rows[-CONTEXT:]], min(len(rows), CONTEXT), 0
        if len(rows) == start:
            return
        if not self.first_variances.any():
            self.first_variances = rows.variances[0].copy()
        self.unchanged &= np.all(rows.variances == self.first_variances, axis=0)
        self._travel(rows.positions[start:])
        self._find_jumps(rows, start - 1)

    def _travel(self, positions: Floats) -> None:
        milestone = positions[0] if self._milestone is None else self._milestone
        while len(positions):
            distances = np.linalg.norm(positions[:_AT_ONCE] - milestone, axis=1)
            row = int(np.argmax(distances >= 1))
            if distances[row] >= 1:
                self.travelled, milestone = self.travelled + float(distances[row]), positions[row]
                positions = positions[row + 1 :]
            else:
                positions = positions[_AT_ONCE:]
        self._milestone = milestone

    def _find_jumps(self, rows: _Positions, first_step: int) -> None:
        sigmas = np.sqrt(rows.variances[:, :3].max(axis=1))
        for jump in jumps(rows.times, np.diff(rows.positions, axis=0), sigmas, first_step):
            self.jumps += 1
            if self.largest_jump is None or jump.sigmas > self.largest_jump.sigmas:
                self.largest_jump = jump
            if self.unscored_jump is None and not rows.scored[jump.step : jump.step + 2].all():
                self.unscored_jump = jump


def jumps(
    times: Ints,
    steps: Floats,
    sigmas: Floats,
    first_step: int,
    smallest: Floats | float = _SMALLEST_JUMP,
) -> list[Jump]:
    """Return the steps from `first_step` on that neither the motion nor the sigmas explain."""
    allowed, lengths = sigmas[:-1] + sigmas[1:], np.linalg.norm(steps, axis=1)
    least, first_step = np.maximum(_FAR_BEYOND * allowed, smallest), max(first_step, _FEWEST_BEFORE)
    if not np.any((lengths > least)[first_step:]):
        return []
    sizes, usual, _ = departures(times, steps)
    sizes = np.minimum(sizes, lengths)  # a sudden stop is no jump
    jumped = np.flatnonzero((sizes > np.maximum(usual, least))[first_step:]) + first_step
    return [
        Jump(step, int(times[step + 1]), float(sizes[step]), float(sizes[step] / allowed[step]))
        for step in jumped.tolist()
    ]
