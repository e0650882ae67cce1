"""The one place where text files are decoded."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path

from constrained_cov_ros.errors import ConstrainedCovError

_CONTROL = re.compile("[\0-\x08]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    return "".join(read_lines(path))


def read_lines(path: Path, longest: int | None = None) -> Iterator[str]:
    """UTF-8, 16 or 32, with or without a mark. Every line ends in a plain newline.

    Bytes of a legacy code page become U+FFFD: harmless in a comment, and never a number.
    """
    try:
        with path.open("rb") as binary:
            file = io.TextIOWrapper(binary, _encoding(binary.peek(1024)), errors="replace")
            while line := file.readline(longest or -1):
                if "\0" in line:
                    raise ConstrainedCovError(f"{path} is not a text file")
                if len(line) == longest:
                    raise ConstrainedCovError(f"{path} has a line of over {longest} characters")
                yield line.replace("\ufeff", "")
    except OSError as error:
        raise ConstrainedCovError(f"cannot read {path}: {error.strerror}") from None


def is_text(path: Path) -> bool:
    """Going by its first bytes."""
    with path.open("rb") as file:
        start = file.read(1024)
    return not _CONTROL.search(start.decode(_encoding(start), errors="replace"))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:1024]
    for zeros, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(start) // 4:
            return encoding
    return "utf-8"
