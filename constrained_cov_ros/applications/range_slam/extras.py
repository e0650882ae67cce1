"""A window's unknowns beside poses and landmarks, by name."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of

FOR_EVER = np.iinfo(np.int64).max


class Extras:
    def __init__(self) -> None:
        self.entry_of: dict[str, int] = {}  # where each starts in `values`
        self.values: Floats = np.empty(0)
        self.sizes: Ints = np.empty(0, np.int64)
        self._poses: Ints = np.empty(0, np.int64)

    def entries(
        self,
        names: Sequence[str],
        poses: Ints | int = FOR_EVER,
        initial: Floats | float = 0.0,
        size: int = 1,
    ) -> Ints:
        """Where these start. A new name is added, and will leave with that pose of the run."""
        entries = np.array([self.entry_of.get(name, -1) for name in names], dtype=np.int64)
        if len(new := np.flatnonzero(entries < 0)):
            entries[new] = len(self.values) + size * np.arange(len(new))
            self.entry_of.update(
                zip([names[k] for k in new.tolist()], entries[new].tolist(), strict=True)
            )
            starts = np.broadcast_to(initial, len(names))[new]
            self.values = np.append(self.values, starts.repeat(size))
            self.sizes = np.append(self.sizes, np.full(len(new), size))
            self._poses = np.append(self._poses, np.broadcast_to(poses, len(names))[new])
        return entries

    def leaving_before(self, pose: int) -> Bools:
        """For each entry of `values`."""
        return np.repeat(self._poses < pose, self.sizes)

    def forget_before(self, pose: int) -> None:
        kept = self._poses >= pose
        self.values = self.values[~self.leaving_before(pose)]
        self.sizes, self._poses = self.sizes[kept], self._poses[kept]
        starts = offsets_of(self.sizes)[:-1].tolist()
        self.entry_of = dict(zip(compress(self.entry_of, kept), starts, strict=True))
