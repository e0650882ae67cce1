"""A run's results for other tools: a row of CSV for each pose, and the node's outputs as a bag."""

import csv
import io
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.geometry import AXES
from constrained_cov_ros.io.bags.writer import BagWriter
from constrained_cov_ros.io.files import staged
from constrained_cov_ros.io.outputs import OUTPUTS

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
SAMPLE_COLUMNS = [
    *("stamp_ns", "variable", "frame", *_POSE),
    *(f"sigma_{axis}" for axis in AXES),
    *(f"true_{part}" for part in _POSE),
    *(f"error_{axis}" for axis in AXES),
    *("nees", "dof", "d_maha", "off_manifold", "verdict"),
]
_FORMULA_STARTS = ("=", "+", "-", "@")
_LARGEST = float(np.finfo(float).max)  # stands in for infinity, which JSON lacks


class Table:
    def __init__(self, file: Any) -> None:
        self._file, self._writer = file, csv.writer(file)

    def add(self, row: Iterable[object]) -> None:
        self._writer.writerow(map(_cell, row))

    def add_columns(self, columns: list[list[str]]) -> None:
        """Of cells that are quoted already."""
        self._file.write("".join([",".join(row) + "\r\n" for row in zip(*columns, strict=True)]))


@contextmanager
def new_table(path: Path, columns: Iterable[str]) -> Iterator[Table]:
    with (
        staged(path) as draft,
        draft.open("w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        table = Table(file)
        table.add(columns)
        yield table


def _cell(value: object) -> object:
    """Empty where unknown. A spreadsheet would run text that starts like a formula."""
    if isinstance(value, str):
        text = value.replace("\0", "")
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
    return "" if isinstance(value, float) and math.isnan(value) else value


@lru_cache(maxsize=1024)
def _quoted(text: str) -> str:
    line = io.StringIO()
    csv.writer(line).writerow([_cell(text), ""])
    return line.getvalue().removesuffix(",\r\n")


def _joined(rows: Floats) -> list[str]:
    """Each row's numbers with every digit, for which `repr` takes ten times as long."""
    finite = np.clip(
        rows + 0.0, -_LARGEST, _LARGEST, order="C"
    )  # adding zero drops the sign of -0.0
    text = orjson.dumps(finite, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("null", "")
    if np.isinf(rows).any():
        text = text.replace(orjson.dumps(_LARGEST).decode(), "inf")
    return text[2:-2].split("],[")


def write_samples(table: Table, assessment: Assessment) -> None:
    samples, posterior = assessment.samples, assessment.posterior
    if len(samples) == 0:
        return
    numbers = np.column_stack(
        [
            *(samples.world.poses.xyz_xyzw, samples.sigmas, samples.truth, samples.errors),
            *(samples.nees, samples.dof, samples.d_maha, samples.off_manifold),
        ]
    )
    verdicts = {verdict: str(verdict) for verdict in Verdict}
    table.add_columns(
        [
            list(map(str, samples.stamps.tolist())),
            list(map(_quoted, posterior.variables.names[samples.rows].tolist())),
            [_quoted(posterior.frame_id)] * len(samples),
            _joined(numbers),
            [verdicts[assessment.judgements[owner].verdict] for owner in samples.owners.tolist()],
        ]
    )


def write_outputs(bag: BagWriter, assessment: Assessment, settings: MonitorSettings) -> None:
    """On the topics of the live node, each at the time at which its estimate was recorded."""
    records = [
        (index, f"/constrained_cov/{topic}", output.type_name, fields)
        for topic, output in OUTPUTS.items()
        for index, fields in enumerate(
            output.build(assessment if output.awaits_truth else assessment.posterior, settings)
        )
    ]
    for index, topic, type_name, fields in sorted(records, key=lambda record: record[0]):
        bag.write(topic, type_name, int(assessment.receipts.arrivals[index]), fields)
