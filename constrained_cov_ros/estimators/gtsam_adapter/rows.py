"""A sparse matrix from the small dense blocks of many factors."""

import numpy as np
import scipy.sparse as sp

from constrained_cov_ros.arrays import Floats, Ints, offsets_of, ranges
from constrained_cov_ros.estimators.gtsam_adapter.variables import Variables


class Rows:
    """Blocks [A b] of the linear model A step = b, each over a few variables."""

    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._keys: list[int] = []
        self._blocks: list[Floats] = []

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, keys: list[int], block: Floats) -> None:
        if len(block):
            self._keys += keys
            self._blocks.append(block)

    def heights(self) -> Ints:
        return np.array([len(block) for block in self._blocks], dtype=np.int64)

    def stacked(self) -> tuple[sp.csr_matrix, Floats]:
        """A, and the residual -b."""
        size = int(self._variables.offsets[-1])
        if not self._blocks:
            return sp.csr_matrix((0, size)), np.zeros(0)
        heights, widths = np.array([block.shape for block in self._blocks]).T - [[0], [1]]
        lengths = np.repeat(widths, heights)
        firsts = np.repeat(offsets_of(widths)[:-1], heights)
        indices = self._variables.columns(self._keys)[ranges(firsts, lengths)]
        entries = np.concatenate([block.ravel() for block in self._blocks])
        last = np.cumsum(lengths + 1) - 1
        matrix = (np.delete(entries, last), indices, offsets_of(lengths))
        return sp.csr_matrix(matrix, shape=(len(lengths), size)), -entries[last]
