"""Sets aside truth that is frozen, or that jumps away and comes back.

Only truth's own motion decides, never the estimate, so that no error of the estimator can be taken
for a glitch. A jump that truth does not come back from is believed.
"""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.truth.jumps import CONTEXT, departures
from constrained_cov_ros.consistency.truth.samples import TruthSamples

_SMALLEST_JUMP = np.array([0.02, 0.05])  # metres and radians; below it, even exact truth is smooth
_SMALLEST_CATCH_UP = _SMALLEST_JUMP / 4
_LONGEST_EXCURSION, _LONGEST_FREEZE, _MOST_HELD = 3 * SECOND, 15 * SECOND, 20_000
_FEWEST_BEFORE = 4  # steps that it takes to know the usual motion
_CATCH_UP = 1.7  # times the step after it: a step that makes up for one lost sample is twice that


@dataclass(frozen=True)
class Glitch:
    kind: str  # "frozen", "jumped" or "flipped"
    start: int
    end: int
    samples: int


class GlitchFilter:
    """Holds a suspect sample, and all after it, until what follows shows what it was."""

    def __init__(self) -> None:
        self._recent = TruthSamples.blank()  # some that were decided, then those that are held
        self._decided = 0

    @property
    def is_holding(self) -> bool:
        return len(self._recent) > self._decided

    def add(
        self, samples: TruthSamples, *, last: bool = False
    ) -> tuple[TruthSamples, list[Glitch]]:
        """Return the samples now believed, and the new glitches. With `last`, none is held."""
        recent = TruthSamples.joined([self._recent, samples])
        motion, start = _Motion(recent), self._decided
        believed, glitches, end = np.ones(len(recent), bool), [], len(recent)
        resume = start
        for row in (np.flatnonzero(motion.suspect[start:]) + start).tolist():
            if row < resume:
                continue
            stop = motion.end_of_glitch(row)
            if stop is None and not last:
                end = row
                break
            if stop is not None and stop > row:
                believed[row:stop], resume = False, stop + 1
                first, final = recent.stamps[[row, stop - 1]].tolist()
                glitches.append(Glitch(motion.kind(row), first, final, stop - row))
        kept = max(end - CONTEXT, 0)
        self._recent, self._decided = recent[kept:], end - kept
        return recent[start:end][believed[start:end]], glitches


class _Motion:
    """Row k is of the step that leads to sample k. Columns are position and rotation."""

    def __init__(self, samples: TruthSamples) -> None:
        count = len(samples)
        self._stamps, self._poses = samples.stamps, samples.poses
        self._sizes, self._excess = np.zeros((count, 2)), np.zeros((count, 2))
        self._departures, self._velocities = np.zeros((count, 2)), np.zeros((count, 6))
        if count > 1:
            steps = samples.poses[:-1].step_to(samples.poses[1:])
            steps *= samples.measured[:-1] & samples.measured[1:]
            self._sizes[1:] = _lengths(steps)
            for part, axes in enumerate((slice(0, 3), slice(3, 6))):
                sizes, usual, self._velocities[1:, axes] = departures(
                    samples.stamps, steps[:, axes]
                )
                self._departures[1:, part] = sizes
                self._excess[1:, part] = sizes / np.maximum(usual, _SMALLEST_JUMP[part])
        self._excess[: _FEWEST_BEFORE + 1] = 0
        values = samples.poses.xyz_xyzw
        self._repeats = np.append(False, np.all(values[1:] == values[:-1], axis=1))[:count]
        self._freezes = self._repeats.copy()
        self._freezes[:3] = False
        self._freezes[3:] &= ~self._repeats[2:-1] & ~self._repeats[1:-2]  # it was moving
        self.suspect = self._freezes | (self._excess.max(axis=1, initial=0) > 1)

    def kind(self, row: int) -> str:
        if self._freezes[row]:
            return "frozen"
        return "jumped" if self._excess[row, 0] > 1 else "flipped"

    def end_of_glitch(self, row: int) -> int | None:
        """Return the first good row: `row` itself if it is no glitch, or None if too soon."""
        longest = _LONGEST_FREEZE if self._freezes[row] else _LONGEST_EXCURSION
        horizon = min(
            int(np.searchsorted(self._stamps, self._stamps[row] + longest)), row + _MOST_HELD
        )
        stop = self._thaw(row, horizon) if self._freezes[row] else self._return(row, horizon)
        return row if stop is None and horizon + 1 < len(self._stamps) else stop

    def _thaw(self, row: int, horizon: int) -> int | None:
        """Return the end of a freeze. Frozen truth catches up, while a robot starts slowly."""
        moving = np.flatnonzero(~self._repeats[row : horizon + 1])
        if len(moving) == 0 or (stop := row + int(moving[0])) + 1 >= len(self._stamps):
            return None
        limit = np.maximum(_CATCH_UP * self._sizes[stop + 1], _SMALLEST_CATCH_UP)
        return stop if np.any(self._sizes[stop] > limit) else row

    def _return(self, row: int, horizon: int) -> int | None:
        part = int(np.argmax(self._excess[row]))
        jump = self._departures[row, part]
        later = np.flatnonzero(self._departures[row + 1 : horizon + 1, part] > jump / 2) + row + 1
        if len(later) == 0:
            return None
        # It is back once a step as large as the jump halves its distance from where it was going.
        rows = np.concatenate([later - 1, later])
        elapsed = self._stamps[rows] - self._stamps[row - 1]
        expected = self._poses[np.full(len(rows), row - 1)].moved(
            self._velocities[row] * elapsed[:, None]
        )
        before, after = np.split(_lengths(expected.step_to(self._poses[rows]))[:, part], 2)
        back = np.flatnonzero(after < before / 2)
        carries_on = later[0] == row + 1 and after[0] > 1.5 * before[0]  # a new velocity
        if carries_on or len(back) == 0:
            return row if carries_on else None
        return int(later[back[0]])


def _lengths(steps: Floats) -> Floats:
    return np.linalg.norm(steps.reshape(-1, 2, 3), axis=2)
