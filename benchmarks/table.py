"""Timing, and the printed table."""

import statistics
import time
from collections.abc import Callable

Clock = Callable[[], float]


def medians(
    *jobs: Callable[[], object], rounds: int = 9, clock: Clock = time.perf_counter
) -> list[float]:
    """Seconds of each job. They take turns, so a busy moment hits all alike."""
    for job in jobs:
        job()
    turns = ([timed(job, clock)[0] for job in jobs] for _ in range(rounds))
    return [statistics.median(times) for times in zip(*turns, strict=True)]


def timed(job: Callable[[], object], clock: Clock = time.perf_counter) -> tuple[float, object]:
    started = clock()
    result = job()
    return clock() - started, result


def seconds(value: float) -> str:
    return f"{value:.1f} s" if value >= 1 else f"{1e3 * value:.3g} ms"


class Table:
    def __init__(self) -> None:
        self.missed: list[str] = []

    def row(
        self,
        what: str,
        figure: float,
        detail: str = "",
        *,
        at_least: float | None = None,
        at_most: float | None = None,
    ) -> None:
        target = ""
        if at_least is not None or at_most is not None:
            met = figure >= at_least if at_least is not None else figure <= at_most
            bound = f">= {at_least:g}" if at_least is not None else f"<= {at_most:g}"
            target = f"{bound} {'met' if met else 'MISSED'}"
            self.missed += [] if met else [what]
        shown = f"{figure:.0f}" if figure >= 100 else f"{figure:.3g}"
        print(f"  {what:<52}{shown:>9}  {target:<17}{detail}", flush=True)
