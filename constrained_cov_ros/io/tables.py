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

_COMMENT = re.compile("#|%|//")
_END_OF_DATA = re.compile(r"(?:^|\s|(?<=\d)(?=#|//))(?:#(?![A-Z/0]+[!?]|N/A)|%|//|```)|\x1a")
_LARGEST = 2.0**31  # also the last second that a ROS header holds
_SEPARATORS = (";", "\t", ",", None)  # None is any run of blanks
_FEWEST_NUMBERS = 3  # in a row of data: a time and a place
_MOST_HEADINGS, _LONGEST_LINE, _ROWS_AT_ONCE = 200, 2**16, 4096


def read_table(path: Path, columns: Sequence[str], whole: Sequence[str] = ()) -> Floats:
    """Read columns of numbers. They are in this order, unless a header names them all."""
    table, parts = TextTable(path, is_plain=True), []
    header = cells_of(table.headings[-1].lstrip("#% "), table.separator) if table.headings else []
    names = [cell.strip().lower() for cell in header]
    if len(names) != table.width or not set(columns) <= set(names):
        names = list(columns)
    for block in table.blocks(len(names), len(names)):
        parts.append([block.finite(names.index(name), name, name in whole) for name in columns])
    if table.cut_line:
        raise ConstrainedCovError(
            f"{path}, line {table.cut_line}: expected {len(names)} values ({', '.join(names)})"
        )
    return np.hstack(parts).T


def cells_of(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    line = line if separator else line.replace("\t", " ")
    try:
        return next(
            csv.reader([line.strip("\n ")], delimiter=separator or " ", skipinitialspace=True)
        )
    except csv.Error:
        return [line]


class TextTable:
    """A table whose separator and columns are found in the file. Its rows are read once."""

    def __init__(self, path: Path, *, is_plain: bool = False) -> None:
        """A plain table may be narrow, and has no empty cell, so its tabs count as blanks."""
        self.path, fewest = path, 1 if is_plain else _FEWEST_NUMBERS
        marks = [mark for mark in _SEPARATORS if not (is_plain and mark == "\t")]
        self.headings: deque[str] = deque(maxlen=_MOST_HEADINGS)  # the lines above the numbers
        self.cut_line = 0  # the last, if it stops short
        self._lines: Iterator[tuple[int, str]] = enumerate(read_lines(path, _LONGEST_LINE), 1)
        for number, line in self._lines:
            data = _data_of(line)
            self.separator = max(marks, key=lambda mark: _numbers_in(cells_of(data, mark)))
            cells = cells_of(data, self.separator)
            filled = [cell for cell in cells if cell.strip()]
            if _numbers_in(cells) >= max(fewest, len(filled) / 2):
                self.width = 1 + max(k for k, cell in enumerate(cells) if cell.strip())
                self._first_row = number
                self._lines = chain([(number, line)], self._lines)
                return
            if line.strip():
                self.headings.append(line.strip())
        raise ConstrainedCovError(f"{path} has no rows of numbers")

    def blocks(self, width: int, needed: int) -> Iterator["Block"]:
        """Yield rows of at most `width` cells, of which the first `needed` must be there."""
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
            if len(cells) == 1 and self.separator:
                short += f" (separate them by {self.separator!r}, as on line {self._first_row})"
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
        """Read a column, with NaN where a cell is empty."""
        words = self.words(column)
        try:
            return np.array(list(map(float, words)))
        except ValueError:
            return np.array([self._number(row, name, word) for row, word in enumerate(words)])

    def finite(self, column: int, name: str, is_whole: bool) -> Floats:
        """Read a column that must have a number in every row."""
        values = self.numbers(column, name)
        for bad, cause in (
            (np.isnan(values), "{!r}, not a number"),
            (np.abs(values) >= _LARGEST, "{}, which is too large"),
            (is_whole & (values != np.floor(values)), "{}, not a whole number"),
        ):
            for row in np.flatnonzero(bad)[:1]:
                word = self._rows[row][column].strip()[:40]
                raise self.fault(row, f"{name} is {cause.format(word)}")
        return values

    def fault(self, row: int, cause: str) -> ConstrainedCovError:
        return ConstrainedCovError(f"{self._path}, line {self._lines[row]}: {cause}")

    def _number(self, row: int, name: str, word: str) -> float:
        try:
            return float(word) if word.strip() else math.nan
        except ValueError:
            hint = " (use a decimal point)" if "," in word else ""
            raise self.fault(row, f"{name} is {word.strip()[:40]!r}, not a number{hint}") from None


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _data_of(line: str) -> str:
    """Return a line without its comment. A spreadsheet's #N/A is a cell, and no comment."""
    line = line.replace("\u2212", "-")  # the minus sign of typesetting
    if "#" in line or "%" in line or "//" in line or "`" in line or "\x1a" in line:
        return _END_OF_DATA.split(line, maxsplit=1)[0]
    return line


def _numbers_in(cells: list[str]) -> int:
    """Count numbers, with a decimal comma too, so that an error names the right cell."""
    words = (cell.strip().lower() for cell in cells)
    return sum(bool(re.fullmatch(r"[+-]?(nan|inf|[\d.,]*\d\.?(e[+-]?\d+)?)", w)) for w in words)
