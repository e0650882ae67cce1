"""Progress on standard error: a bar in a terminal, and an occasional line in a log."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(description: str, total: float, unit: str = "", *, shown: bool = True) -> Any:
    live = sys.stderr.isatty()
    figures = "{n:.0f}/{total:.0f} {unit} [{elapsed}<{remaining}]"
    return tqdm(
        file=getattr(sys.stderr, "unfiltered", sys.stderr),  # it redraws with carriage returns
        desc=description,
        total=total,
        unit=unit,
        disable=not shown,
        delay=0 if live else 5,  # a short run leaves a log with its result alone
        mininterval=0.2 if live else 5,
        maxinterval=60,
        bar_format="{desc} {percentage:3.0f}% "
        + ("|{bar:30}| " + figures if live else figures + "\n"),
    )
