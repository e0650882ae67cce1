"""Progress on standard error: a bar in a terminal, and an occasional line in a log."""

import sys
import time
from typing import Any

from tqdm import tqdm

_QUIET = 5.0  # s; a short run leaves a log with its result alone


class _Delayed:
    """As tqdm's own `delay`, which Ubuntu 22.04's lacks."""

    def __init__(self, stream: Any) -> None:
        self._stream, self._start = stream, time.monotonic() + _QUIET
        self.flush = stream.flush

    def write(self, text: str) -> None:
        if time.monotonic() >= self._start:
            self._stream.write(text)


def progress_bar(description: str, total: float, unit: str = "", *, shown: bool = True) -> Any:
    live = sys.stderr.isatty()
    figures = "{n:.0f}/{total:.0f} {unit} [{elapsed}<{remaining}]"
    stream = getattr(sys.stderr, "unfiltered", sys.stderr)  # it redraws with carriage returns
    return tqdm(
        file=stream if live else _Delayed(stream),
        desc=description,
        total=total,
        unit=unit,
        disable=not shown,
        mininterval=0.2 if live else _QUIET,
        maxinterval=60,
        bar_format="{desc} {percentage:3.0f}% "
        + ("|{bar:30}| " + figures if live else figures + "\n"),
    )
