"""A run's results for other tools: a row of CSV for each pose, and the node's outputs as a bag."""

import csv
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.consistency.display import pose_covariance
from constrained_cov_ros.consistency.monitor import Assessment
from constrained_cov_ros.consistency.poses import AXES
from constrained_cov_ros.consistency.statistics import Counts
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.writer import BagWriter
from constrained_cov_ros.io.files import staged

_POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
_NUMBERS = {
    "pose": _POSE,
    "sigma": [f"sigma_{axis}" for axis in AXES],
    "truth": [f"true_{part}" for part in _POSE],
    "error": [f"error_{axis}" for axis in AXES],
    **{name: [name] for name in ("nees", "dof", "d_maha", "off_manifold")},
}
SAMPLE_COLUMNS = [
    "stamp_ns",
    "variable",
    "frame",
    *(column for columns in _NUMBERS.values() for column in columns),
    "verdict",
]
_FORMULA_STARTS = ("=", "+", "-", "@")


class Table:
    def __init__(self, file: Any) -> None:
        self._writer = csv.writer(file)

    def add(self, row: Iterable[object]) -> None:
        self._writer.writerow(map(_cell, row))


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


def write_samples(table: Table, assessment: Assessment, samples: np.ndarray) -> None:
    estimate, verdict = assessment.solution.estimate, str(assessment.judgement.verdict)
    numbers = np.column_stack([samples[name] for name in _NUMBERS]).tolist()
    for sample, row in zip(samples, numbers, strict=True):
        name = estimate.names[sample["variable"]]
        table.add([int(sample["stamp"]), name, estimate.frame_id, *row, verdict])


def write_outputs(bag: BagWriter, time: int, assessment: Assessment, counts: Counts) -> None:
    """On the topics of the live node."""
    solution, estimate = assessment.solution, assessment.solution.estimate
    for topic, kind, fields in (
        ("covariances", "Covariances", messages.covariances_fields(solution)),
        ("consistency", "Consistency", messages.consistency_fields(assessment, counts)),
    ):
        bag.write(f"/constrained_cov/{topic}", f"constrained_cov_msgs/msg/{kind}", time, fields)
    newest = estimate.newest_pose()
    if newest is not None and newest in solution.drawable():
        placed = solution.placed(np.array([newest]))
        covariance = pose_covariance(placed.covariances[0])
        fields = {
            "header": messages.header_fields(estimate.stamp, estimate.frame_id),
            "pose": {"pose": messages.pose_fields(placed.poses[0]), "covariance": covariance},
        }
        bag.write("/constrained_cov/pose", messages.POSE_WITH_COVARIANCE, time, fields)
