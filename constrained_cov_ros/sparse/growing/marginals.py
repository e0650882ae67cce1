"""Marginals of a growing tree. All of them follow from those before an update by a few solves."""

from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import EPSILON, Floats, Ints
from constrained_cov_ros.sparse import _kernel
from constrained_cov_ros.sparse.blocks import Blocks
from constrained_cov_ros.sparse.covariances import NOISE, Reading
from constrained_cov_ros.sparse.matrices import kernel_errors

# Round-off gathers with each move, and stays while a variance falls. Either ends in an inversion.
_MOST_MOVES, _DEEPEST_FALL = 50, 4


def marginals(snapshot: _kernel.Snapshot, sizes: Ints, variables: Ints) -> Reading:
    with kernel_errors():
        flat, gross = snapshot.marginals(variables)
    return Reading(
        Blocks(flat, sizes[variables]), None if gross is None else NOISE * EPSILON * gross
    )


@dataclass(frozen=True)
class AllMarginals:
    snapshot: _kernel.Snapshot
    reading: Reading
    diagonal: Ints  # where the variances are in the blocks
    peaks: Floats  # of the variances, since they were last inverted
    moves: int = 0

    @classmethod
    def inverted(cls, snapshot: _kernel.Snapshot, sizes: Ints) -> "AllMarginals":
        reading = marginals(snapshot, sizes, np.arange(len(sizes)))
        diagonal = reading.blocks.diagonal_entries()
        return cls(snapshot, reading, diagonal, reading.blocks.flat[diagonal])

    def moved(self, snapshot: _kernel.Snapshot, sizes: Ints, threads: int) -> "AllMarginals | None":
        """To the next snapshot. None if that must be inverted."""
        old, old_noise = self.reading.blocks, self.reading.noise
        if self.moves == _MOST_MOVES or (old_noise is None and snapshot.links):
            return None
        new = marginals(snapshot, sizes, np.arange(len(old), len(sizes)))
        flat = np.concatenate([old.flat, new.blocks.flat])
        with kernel_errors():
            if not snapshot.move_marginals(self.snapshot, flat[: len(old.flat)], threads):
                return None
        noise = None if old_noise is None or new.noise is None else np.append(old_noise, new.noise)
        reading = Reading(Blocks(flat, sizes), noise)
        diagonal = np.append(self.diagonal, len(old.flat) + new.blocks.diagonal_entries())
        variances = flat[diagonal]
        peaks = np.maximum(np.append(self.peaks, new.variances()), variances)
        if not np.all(peaks <= _DEEPEST_FALL * variances):
            return None
        return AllMarginals(snapshot, reading, diagonal, peaks, self.moves + 1)
