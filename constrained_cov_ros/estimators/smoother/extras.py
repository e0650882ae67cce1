"""A window's unknowns beside poses and landmarks: parameters, and states that go with a pose."""

from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, offsets_of

_FOR_EVER = 2**40 - 1  # beyond any pose's number


def local_name(kind: str, pose: int) -> str:
    return f"{kind}@x{pose}"


class Extras:
    def __init__(self) -> None:
        self.entry_of: dict[str, int] = {}  # where each starts in `values`, by name
        self.values: Floats = np.empty(0)
        self.sizes: Ints = np.empty(0, np.int64)
        self._poses: Ints = np.empty(0, np.int64)  # of the run; each leaves with its own
        self._kinds: Ints = np.empty(0, np.int64)
        self._kind_numbers: dict[str, int] = {}

    def parameters(self, initial: Mapping[str, float]) -> Ints:
        """Return the entries of these parameters, which never leave. New ones are added."""
        for name, value in initial.items():
            if name not in self.entry_of:
                self._add([name], np.array([-1]), np.array([_FOR_EVER]), value, 1)
        return np.array([self.entry_of[name] for name in initial], dtype=np.int64)

    def at_poses(
        self,
        kinds: Sequence[str],
        poses: Ints,
        kind_of: Ints | int = 0,
        initial: float = 0.0,
        size: int = 1,
    ) -> Ints:
        """Return the first entry of `kinds[kind_of]` at each pose. New ones are added."""
        numbers = [self._kind_numbers.setdefault(kind, len(self._kind_numbers)) for kind in kinds]
        kind_of = np.broadcast_to(kind_of, poses.shape)
        own = np.array(numbers, dtype=np.int64)[kind_of]
        wanted = own * _FOR_EVER + poses
        places = self._places(wanted)
        if (new := places < 0).any():
            places[new] = len(self.sizes) + np.arange(new.sum())
            pairs = zip(kind_of[new].tolist(), poses[new].tolist(), strict=True)
            names = [local_name(kinds[kind], pose) for kind, pose in pairs]
            self._add(names, own[new], poses[new], initial, size)
        return offsets_of(self.sizes)[places]

    @property
    def last_poses(self) -> Ints:
        """For each entry of `values`, the pose that it leaves with."""
        return np.repeat(self._poses, self.sizes)

    def forget_before(self, pose: int) -> None:
        kept = self._poses >= pose
        self.values = self.values[self.last_poses >= pose]
        self.sizes, self._poses, self._kinds = (
            self.sizes[kept],
            self._poses[kept],
            self._kinds[kept],
        )
        starts = offsets_of(self.sizes)[:-1].tolist()
        self.entry_of = dict(zip(compress(self.entry_of, kept.tolist()), starts, strict=True))

    def _places(self, wanted: Ints) -> Ints:
        """Find which extra has each of these keys, or -1."""
        keys = np.where(self._kinds < 0, -1, self._kinds * _FOR_EVER + self._poses)
        keys = np.append(keys, np.iinfo(np.int64).max)  # so that every search ends on a key
        order = np.argsort(keys)
        found = order[np.searchsorted(keys, wanted, sorter=order)]
        return np.where(keys[found] == wanted, found, -1)

    def _add(self, names: list[str], kinds: Ints, poses: Ints, initial: float, size: int) -> None:
        first, count = len(self.values), len(names)
        self.entry_of.update(zip(names, range(first, first + size * count, size), strict=True))
        self.values = np.append(self.values, np.full(size * count, initial))
        self.sizes = np.append(self.sizes, np.full(count, size))
        self._kinds, self._poses = np.append(self._kinds, kinds), np.append(self._poses, poses)
