"""Covariance blocks of many variables, in one flat array."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints, offsets_of, ranges
from constrained_cov_ros.errors import ConstrainedCovError


class Blocks(Sequence[Floats]):
    """blocks[i] is a square array. With equal sizes, np.asarray(blocks) stacks them."""

    def __init__(self, flat: Floats, sizes: Ints) -> None:
        self.flat = flat
        self.sizes = sizes.astype(np.int64)
        self.offsets = offsets_of(self.sizes**2)

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        i = range(len(self))[operator.index(index)]
        return self.flat[self.offsets[i] : self.offsets[i + 1]].reshape(
            self.sizes[i], self.sizes[i]
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        size = int(self.sizes.max(initial=0))
        if np.any(self.sizes != size):
            raise ConstrainedCovError("blocks of different sizes do not stack into one array")
        return self.flat.reshape(len(self), size, size).astype(dtype or float, copy=bool(copy))

    def copy(self) -> "Blocks":
        return Blocks(self.flat.copy(), self.sizes)

    def take(self, positions: Ints) -> "Blocks":
        sizes = self.sizes[positions]
        return Blocks(self.flat[ranges(self.offsets[positions], sizes**2)], sizes)

    def corner_entries(self, positions: Ints, size: int) -> Ints:
        """Where the leading size x size corner of each of these blocks lies in `flat`."""
        steps = np.arange(size)
        rows = self.offsets[positions, None] + self.sizes[positions, None] * steps
        return rows[:, :, None] + steps

    def corners(self, positions: Ints, size: int) -> Floats:
        return self.flat[self.corner_entries(positions, size)]

    def diagonal(self) -> Floats:
        """Of all blocks, joined."""
        if len(self) and self.sizes.min() == self.sizes.max():
            return self.flat.reshape(len(self), -1)[:, :: self.sizes[0] + 1].flatten()
        return self.flat[self.diagonal_entries()]

    def diagonal_entries(self) -> Ints:
        """Where the diagonals of all blocks lie in `flat`."""
        steps = ranges(np.zeros_like(self.sizes), self.sizes)
        return np.repeat(self.offsets[:-1], self.sizes) + steps * np.repeat(
            self.sizes + 1, self.sizes
        )

    def add_outer_products(self, rows: Floats) -> None:
        """Adds R R' to each block, where `rows` stacks the R of all blocks."""
        first_rows = offsets_of(self.sizes)
        for size in np.unique(self.sizes):
            positions = np.flatnonzero(self.sizes == size)
            parts = rows[first_rows[positions, None] + np.arange(size)]
            self.flat[self.corner_entries(positions, size)] += parts @ parts.transpose(0, 2, 1)

    def set_apart(self, chosen: Bools, variance: Floats | float) -> None:
        """Gives the chosen diagonal entries this variance, and zeros in their rows and columns."""
        if not chosen.any():
            return
        first_rows = offsets_of(self.sizes)
        for size in np.unique(self.sizes):
            positions = np.flatnonzero(self.sizes == size)
            apart = chosen[first_rows[positions, None] + np.arange(size)]
            self.flat[self.corner_entries(positions, size)[apart[:, None] | apart[:, :, None]]] = 0
        self.flat[self.diagonal_entries()[chosen]] = variance
