"""Writes report.html, which needs no other file, and summary.json."""

import base64
import io
import json
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

from constrained_cov_ros.io.files import staged
from constrained_cov_ros.report import interactive, still
from constrained_cov_ros.report.charts import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
_DRAWING = threading.Lock()  # matplotlib is not thread-safe, and Dask workers have threads


@dataclass(frozen=True)
class Link:
    """A table cell that leads to a file near the page."""

    text: str
    path: str


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    table: Sequence[Sequence[object]] = ()  # the first row is the heading
    figure: "Figure | None" = None
    chart: Chart | None = None
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Page:
    title: str
    headline: str
    sections: Sequence[Section]
    notes: Sequence[str] = ()
    tone: str = ""  # a verdict's name colours the headline
    key_figures: Sequence[tuple[str, object]] = ()


def table_section(
    title: str, heading: Sequence[str], rows: Sequence[Sequence[object]], text: str = ""
) -> list[Section]:
    """Without the columns in which nothing is known, and nothing at all without rows."""
    kept = [k for k in range(len(heading)) if any(_plain(row[k]) is not None for row in rows)]
    table = [["" if row[k] is None else row[k] for k in kept] for row in (heading, *rows)]
    return [Section(title, text, table)] if rows else []


def write_report(folder: Path, page: Page, summary: dict[str, Any]) -> None:
    """Both files are complete before either replaces an older one."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__), autoescape=True)
    environment.filters.update(
        cell=cell_text, image=_image, still=_still, figure=interactive.figure_of
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.tests.update(link=lambda value: isinstance(value, Link))
    html = environment.get_template("page.html").render(page=page, library=interactive.library)
    text = json.dumps(_plain({"format_version": FORMAT_VERSION, **summary}), indent=2)
    with (
        staged(folder / "summary.json") as summary_file,
        staged(folder / "report.html") as page_file,
    ):
        summary_file.write_text(text + "\n", encoding="utf-8")
        page_file.write_text(html, encoding="utf-8", errors="replace")


def _plain(value: Any) -> Any:
    """As strict JSON has it: null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def cell_text(value: object) -> str:
    value = _plain(value)
    if value is None:
        return "unknown"
    if isinstance(value, float):
        return f"{value:.0f}" if 999 < abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def _still(chart: Chart) -> str:
    return _embedded(still.svg_of(chart).encode(errors="replace"))


def _image(figure: "Figure") -> str:
    import matplotlib  # slow, and only the experiments' pages need it

    svg = io.BytesIO()
    with _DRAWING, matplotlib.rc_context({"svg.hashsalt": "the same page every time"}):
        figure.savefig(svg, format="svg", metadata={"Date": None}, bbox_inches="tight")
    return _embedded(svg.getvalue())


def _embedded(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
