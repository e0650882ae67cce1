"""Reads a table's covariances: from sigmas, named or numbered entries, or one cell."""

from collections.abc import Sequence

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.geometry.se3 import PLANAR_AXES
from constrained_cov_ros.io.tables import Block, items_of
from constrained_cov_ros.io.trajectories.columns import Columns
from constrained_cov_ros.io.trajectories.trajectory import Place

# By the count of numbers. Six could be a diagonal or a triangle, so they are not guessed at.
_LISTS: dict[int, list[Place]] = {
    **{size**2: [divmod(k, size) for k in range(size**2)] for size in (2, 3, 6)},
    21: [(row, column) for row in range(6) for column in range(row, 6)],
}
HORIZONTAL = "the root of the summed variances of x and y, as in PX4"


class SpreadReader:
    """Takes a matrix if there is one that it understands, and otherwise the named columns."""

    def __init__(self, columns: Columns, first: Block) -> None:
        self._columns = columns
        spreads = [meaning for meaning in columns.used if columns[meaning].is_spread]
        self.meanings = [meaning for meaning in spreads if meaning.startswith("entry")]
        self._indices = _numbered([meaning.split()[1] for meaning in self.meanings])
        if "matrix" in columns and not self._indices:
            cells = map(items_of, first.words(columns.used["matrix"]))
            self.meanings, self._indices = (
                ["matrix"],
                _LISTS.get(len(next(filter(None, cells), []))),
            )
        if not self._indices:
            self.meanings = [m for m in spreads if not m.startswith(("entry", "matrix"))]
            # Of two columns for one variance, the more exact counts.
            spare = {f"sigma {axis}" for axis in AXES if f"cov {axis} {axis}" in columns}
            spare |= {"horizontal"} if "sigma x" in columns or "cov x x" in columns else set()
            self.meanings = [meaning for meaning in self.meanings if meaning not in spare]

    def read(self, block: Block) -> Floats:
        columns = self._columns
        if self.meanings == ["matrix"] and self._indices:
            entries = block.lists(
                columns.used["matrix"], columns["matrix"].text, len(self._indices)
            )
        else:
            entries = columns.numbers(block, self.meanings)
            kinds = np.array([meaning.split()[0] for meaning in self.meanings], str)
            with np.errstate(over="ignore"):
                entries[:, kinds == "sigma"] **= 2
                entries[:, kinds == "root"] *= np.abs(entries[:, kinds == "root"])
                horizontal = entries[:, kinds == "horizontal"] ** 2 / 2
            entries = np.hstack([entries[:, kinds != "horizontal"], horizontal, horizontal])
        if "covariance type" in columns:  # A NavSatFix says 0 if its covariance is unknown.
            entries[columns.numbers(block, ["covariance type"])[:, 0] == 0] = 0
        return entries

    def places(self, is_planar: bool) -> tuple[list[Place], list[str]]:
        """Return where the entries belong, and remarks on whatever had to be decided."""
        if not self._indices:
            named = [meaning.split() for meaning in self.meanings if meaning != "horizontal"]
            places = [(AXES.index(words[1]), AXES.index(words[-1])) for words in named]
            if "horizontal" not in self.meanings:
                return places, []
            remark = f"{self._columns['horizontal'].text} is taken as {HORIZONTAL}."
            return [*places, (0, 0), (1, 1)], [remark]
        if np.max(self._indices) != 2:
            return self._indices, []
        first = self._columns[self.meanings[0]].text
        is_planar = is_planar and "pos" not in first.lower().replace("pose", "")
        axes = PLANAR_AXES if is_planar else range(3)
        remark = (
            f"The matrix that begins with {first} is taken as the covariance of "
            f"{', '.join(AXES[axis] for axis in axes)}."
        )
        return [(axes[row], axes[column]) for row, column in self._indices], [remark]


def _numbered(labels: Sequence[str]) -> list[Place] | None:
    """Place entries that are counted through, as in ROS, or by row and column, from 0 or 1."""
    digits = [label.replace("_", "") for label in labels]
    if not digits:
        return None
    if all(len(pair) == 2 for pair in digits) and "06" not in digits:
        pairs = np.array([list(map(int, pair)) for pair in digits])
        pairs -= (first := pairs.min())
        is_whole = first <= 1 and set(pairs.ravel()) == {a for a, b in pairs if a == b}
        return list(map(tuple, pairs.tolist())) if is_whole and pairs.max() < 6 else None
    numbers = np.array(list(map(int, digits)))
    numbers -= (first := numbers.min())
    places = _LISTS.get(numbers.max() + 1)
    return [places[number] for number in numbers] if places and first <= 1 else None
