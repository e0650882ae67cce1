"""Tables of numbers in text files."""

import csv
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.text import read_lines

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile("#|%|//")
_LARGEST = 2.0**31  # also the last second that a ROS header holds
_SEPARATORS = (";", "\t", ",", None)  # None is any run of blanks
_FEWEST_NUMBERS = 3  # in a row of data: a time and a place
_MOST_HEADINGS, _LONGEST_LINE, _ROWS_AT_ONCE = 200, 2**16, 4096


def read_table(path: Path, columns: Sequence[str], whole: Sequence[str] = ()) -> Floats:
    """Rows of blank-separated numbers. Comments, and lines of words above them, are skipped."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_lines(path), 1):
        words = _COMMENT.split(line, 1)[0].replace("\x1a", "").split()
        if not words or (not rows and _is_title(words)):
            continue
        try:
            rows.append(_row(words, columns, whole))
        except ConstrainedCovError as cause:
            raise ConstrainedCovError(f"{path}, line {number}: {cause}") from None
    if not rows:
        raise ConstrainedCovError(f"{path} has no rows of {', '.join(columns)}")
    return np.array(rows)


def _is_title(words: list[str]) -> bool:
    """Mostly words. A first row with a damaged value is not a title."""
    return 2 * sum(bool(_NUMBER.match(word)) for word in words) < len(words)


def _row(words: list[str], columns: Sequence[str], whole: Sequence[str]) -> list[float]:
    if len(words) != len(columns):
        raise ConstrainedCovError(
            f"expected {len(columns)} values separated by blanks ({', '.join(columns)}), "
            f"found {len(words)}"
        )
    values = []
    for column, word in zip(columns, words, strict=True):
        if not _NUMBER.fullmatch(word):
            raise ConstrainedCovError(not_a_number(column, word))
        value = float(word)
        if abs(value) >= _LARGEST:
            raise ConstrainedCovError(f"{column} is {word[:40]}, which is too large")
        if column in whole and not value.is_integer():
            raise ConstrainedCovError(f"{column} is {word[:40]}, not a whole number")
        values.append(value)
    return values


def not_a_number(column: str, word: str) -> str:
    hint = " (use a decimal point)" if "," in word else ""
    return f"{column} is {word[:40]!r}, not a number{hint}"


def cells_of(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(
            csv.reader([line.strip("\n ")], delimiter=separator or " ", skipinitialspace=True)
        )
    except csv.Error:
        return [line]


class TextTable:
    """A table whose separator and columns are found in the file. Its rows are read once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.headings: deque[str] = deque(maxlen=_MOST_HEADINGS)  # the lines above the numbers
        self.cut_line = 0  # the last, if it stops short
        self._lines: Iterator[tuple[int, str]] = enumerate(read_lines(path, _LONGEST_LINE), 1)
        for number, line in self._lines:
            data = _data_of(line)
            self.separator = max(_SEPARATORS, key=lambda mark: _numbers_in(cells_of(data, mark)))
            cells = cells_of(data, self.separator)
            filled = [cell for cell in cells if cell.strip()]
            if _numbers_in(cells) >= max(_FEWEST_NUMBERS, len(filled) / 2):
                self.width = 1 + max(k for k, cell in enumerate(cells) if cell.strip())
                self._lines = chain([(number, line)], self._lines)
                return
            if line.strip():
                self.headings.append(line.strip())
        raise ConstrainedCovError(f"{path} has no rows of numbers")

    def blocks(self, width: int, needed: int) -> Iterator["Block"]:
        """Of rows with at most `width` cells, of which the first `needed` must be there."""
        rows = self._rows(width, needed)
        while block := list(islice(rows, _ROWS_AT_ONCE)):
            yield Block(self.path, *zip(*block, strict=True))

    def _rows(self, width: int, needed: int) -> Iterator[tuple[int, list[str]]]:
        short, heading = "", self.headings[-1] if self.headings else None
        for number, line in self._lines:
            data = _data_of(line)
            if not data.strip(' \t\n,;"') or line.strip() == heading:  # as in files joined by cat
                continue
            if short:
                raise ConstrainedCovError(short)
            cells = cells_of(data, self.separator)
            if len(cells) >= needed and not "".join(cells[width:]).strip():
                yield number, cells
                continue
            short = f"{self.path}, line {number}: expected {width} values, found {len(cells)}"
            if len(cells) > width:
                raise ConstrainedCovError(f"{short} (use a decimal point, and no other marks)")
            self.cut_line = number


class Block:
    """Some rows of a TextTable, as text."""

    def __init__(self, path: Path, lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        self._path, self._lines, self._rows = path, lines, rows

    def __len__(self) -> int:
        return len(self._rows)

    def words(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def numbers(self, column: int, name: str) -> Floats:
        """NaN where a cell is empty."""
        words = self.words(column)
        try:
            return np.array(list(map(float, words)))
        except ValueError:
            return np.array([self._number(row, name, word) for row, word in enumerate(words)])

    def fault(self, row: int, cause: str) -> ConstrainedCovError:
        return ConstrainedCovError(f"{self._path}, line {self._lines[row]}: {cause}")

    def _number(self, row: int, name: str, word: str) -> float:
        try:
            return float(word) if word.strip() else math.nan
        except ValueError:
            raise self.fault(row, not_a_number(name, word.strip())) from None


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _data_of(line: str) -> str:
    """Without its comment. A spreadsheet's #N/A is a cell, and no comment."""
    if "#" in line or "%" in line or "//" in line or "`" in line or "\x1a" in line:
        return re.split(r"(?:^|\s)(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```)|\x1a", line, maxsplit=1)[0]
    return line


def _numbers_in(cells: list[str]) -> int:
    """Also those with a decimal comma, so that the error about them names the right cell."""
    words = (cell.strip().replace("\u2212", "-").lower() for cell in cells)
    return sum(bool(re.fullmatch(r"[+-]?(nan|inf|[\d.,]*\d\.?(e[+-]?\d+)?)", w)) for w in words)
