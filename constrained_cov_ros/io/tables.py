"""Tables of numbers in text files."""

import csv
import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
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
_NUMBER = re.compile(
    r"[+-]?(nan|inf|[\d.,]*\d\.?(e[+-]?\d+)?)"
    r"|(\d[\w/. -]{0,20})?\d:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?"
)
# A list in one cell. NumPy prints a long one over several lines.
_LIST = re.compile(r"(?<![^\s,;])(?:\[\[[^a-df-z]*?\]\]|[\[(][-+.,;\d\seEnaif]{7,}[\])])")
_OPEN_LIST = re.compile(r'"[\[(][^"]*$')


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
        # The line on which each decimal mark was first seen. A plain table has only points.
        self._marks: dict[str, int] | None = None if is_plain else {}
        self._lines = _records(path)
        for number, line in self._lines:
            data = _data_of(line)
            bare = re.sub(r'"[^"]*[\d\])]\s*"', lambda cell: _placeholder(cell[0]), data)
            self.separator = max(marks, key=partial(self._fit_of, bare))
            cells = cells_of(bare, self.separator)
            filled = [cell for cell in cells if cell.strip()]
            # An export of several topics fills only a few cells of each row.
            least = 1 if self._fit_of(bare, self.separator)[0] else fewest
            if _numbers_in(cells) >= max(least, len(filled) / 2):
                self.width = 1 + max(k for k, cell in enumerate(cells) if cell.strip())
                self.first_cells = [cell.strip() for cell in cells_of(data, self.separator)]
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
            lines, cells = zip(*block, strict=True)
            yield Block(self.path, lines, cells, self._marks)

    def _fit_of(self, line: str, mark: str | None) -> tuple[bool, int]:
        """Return whether this separator lines numbers up with a header, and how many it finds."""
        cells, count = cells_of(line, mark), _numbers_in(cells_of(line, mark))
        names = cells_of(self.headings[-1], mark) if self.headings and mark else []
        is_header = len(names) > _FEWEST_NUMBERS and all(name.strip() for name in names[:-1])
        return is_header and len(names) == len(cells) and count > 0, count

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

    def __init__(
        self,
        path: Path,
        lines: Sequence[int],
        rows: Sequence[list[str]],
        marks: dict[str, int] | None,
    ) -> None:
        self._path, self._lines, self._rows, self._marks = path, lines, rows, marks

    def __len__(self) -> int:
        return len(self._rows)

    def words(self, column: int) -> list[str]:
        return [row[column] for row in self._rows]

    def having(self, column: int) -> "Block":
        """Return the rows that have something in this column."""
        kept = [k for k, row in enumerate(self._rows) if row[column].strip()]
        lines, rows = [self._lines[k] for k in kept], [self._rows[k] for k in kept]
        return Block(self._path, lines, rows, self._marks)

    def decimals(self, column: int, name: str) -> list[str]:
        """Return a column's words with decimal points.

        A table may have decimal commas instead. If it has both, one of them groups thousands.
        """
        words = self.words(column)
        if self._marks is None:
            return words
        joined = "".join(words)
        for mark in (mark for mark in ".," if mark in joined and mark not in self._marks):
            # A spreadsheet leaves 1.5e-05 as it is, and no mark in that groups thousands.
            rows = (k for k, word in enumerate(words) if mark in word and "e" not in word.lower())
            if (row := next(rows, None)) is None:
                continue
            self._marks.setdefault(mark, self._lines[row])
            if len(self._marks) > 1:
                raise self.fault(
                    row,
                    f"{name} is {words[row].strip()[:40]!r}, and the numbers have both points "
                    f"(line {self._marks['.']}) and commas (line {self._marks[',']}); use one "
                    "decimal mark, and none for thousands",
                )
        return [word.replace(",", ".") for word in words] if "," in joined else words

    def lists(self, column: int, name: str, length: int) -> Floats:
        """Read a column that has a list in each cell, with NaN where a cell is empty."""
        values = np.full((len(self), length), np.nan)
        for row, items in enumerate(map(items_of, self.words(column))):
            if len(items) not in (0, length):
                raise self.fault(row, f"{name} has {len(items)} numbers, not {length}")
            values[row, : len(items)] = [self._number(row, name, item) for item in items]
        return values

    def numbers(self, column: int, name: str) -> Floats:
        """Read a column, with NaN where a cell is empty."""
        words = self.decimals(column, name)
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
            is_grouped = re.search(r"\d[\s.']\d{3}\D", word)
            hint = " (use a decimal point)" * (
                "," in word
            ) or " (use no mark for thousands)" * bool(is_grouped)
            raise self.fault(row, f"{name} is {word.strip()[:40]!r}, not a number{hint}") from None


def items_of(cell: str) -> list[str]:
    """Split a list as Python, NumPy or MATLAB prints it."""
    return re.findall(r"[^\s,;\[\]()]+", re.sub(r"array\((?:'d',)?|np\.float\d+", "", cell))


def _records(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines, with each list in quotes and on one line."""
    lines = enumerate(read_lines(path, _LONGEST_LINE), 1)
    for number, line in lines:
        if '"' in line:
            while _OPEN_LIST.search(line) and line.count('"') % 2 and len(line) < _LONGEST_LINE:
                line = f"{line.rstrip()} {next(lines, (0, chr(34)))[1]}"
        elif ("[" in line or "(" in line) and not is_comment(line):
            line = _LIST.sub(r'"\g<0>"', line)
        yield number, line


def _placeholder(quoted: str) -> str:
    """Hide the separators inside a quoted list, which are not the table's."""
    return quoted if re.search("[b-dg-hj-mo-z]", quoted.lower().replace("array", "")) else "0"


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _data_of(line: str) -> str:
    """Return a line without its comment. A spreadsheet's #N/A is a cell, and no comment."""
    line = line.replace("\u2212", "-")  # the minus sign of typesetting
    if "#" in line or "%" in line or "//" in line or "`" in line or "\x1a" in line:
        return _END_OF_DATA.split(line, maxsplit=1)[0]
    return line


def _numbers_in(cells: list[str]) -> int:
    """Count the numbers, with either decimal mark, and the times of day."""
    return sum(bool(_NUMBER.fullmatch(cell.strip().lower())) for cell in cells)
