"""Bounded samples of a long run's rows. What is kept does not depend on the batches."""

from typing import Generic, TypeVar

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints
from constrained_cov_ros.table import Table

Rows = TypeVar("Rows", bound=Table)
_MOST_PARTS = 64


class EvenSample(Generic[Rows]):
    """One row in every `stride`, which doubles to keep them within `capacity`."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._parts: list[Rows] = []
        self.seen, self.stride = 0, 1

    def add(self, rows: Rows) -> None:
        kept = np.arange(-self.seen % self.stride, len(rows), self.stride)
        self.seen += len(rows)
        if len(kept):
            self._parts.append(rows[kept])
        while self.seen > self._capacity * self.stride:
            self._parts, self.stride = [self.rows()[::2]], 2 * self.stride
        if len(self._parts) > _MOST_PARTS:
            self._parts = [self.rows()]

    def rows(self) -> Rows:
        """Return the rows that are kept. Some must have been added first."""
        return self._parts[0].joined(self._parts)


class PeakSample(Generic[Rows]):
    """The row with the largest score in each of at most `capacity` equal stretches."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._parts: list[tuple[Rows, Ints, Floats]] = []  # with their numbers and scores
        self._seen, self._width = 0, 1

    def add(self, rows: Rows, scores: Floats) -> None:
        numbers = self._seen + np.arange(len(rows))
        self._seen += len(rows)
        while self._seen > self._capacity * self._width:
            self._width *= 2
        part = rows, numbers, np.fmax(scores, -1.0)
        self._parts.append(self._peaks(*part) if len(rows) > 1 else part)
        if len(self._parts) > _MOST_PARTS:
            self._parts = [self._merged()]

    def rows(self) -> Rows:
        """Return the peak of each stretch. Some rows must have been added first."""
        return self._merged()[0]

    def _merged(self) -> tuple[Rows, Ints, Floats]:
        rows, numbers, scores = zip(*self._parts, strict=True)
        return self._peaks(rows[0].joined(rows), np.concatenate(numbers), np.concatenate(scores))

    def _peaks(self, rows: Rows, numbers: Ints, scores: Floats) -> tuple[Rows, Ints, Floats]:
        stretches = numbers // self._width
        best = np.lexsort((-scores, stretches))[np.diff(stretches, prepend=-1) > 0]
        return rows[best], numbers[best], scores[best]
