"""Dataclasses whose arrays all have one row per item."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from constrained_cov_ros.arrays import taken
from constrained_cov_ros.geometry import SE3

Self = TypeVar("Self", bound="Table")


class Table:
    """Indexing takes rows of every column. Other fields, such as a frame, are kept as they are."""

    def _columns(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if isinstance(v, (np.ndarray, SE3, Table))}

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self: Self, rows: Any) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            (rows,) = rows.nonzero()
        table = object.__new__(type(self))  # `replace` costs more than a live batch's few rows
        for name, column in vars(self).items():
            if isinstance(column, np.ndarray):
                column = taken(column, rows)
            elif isinstance(column, (SE3, Table)):
                column = column[rows]
            vars(table)[name] = column
        return table

    @classmethod
    def joined(cls: type[Self], parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        columns = {name: _joined([getattr(p, name) for p in parts]) for name in parts[0]._columns()}
        return replace(parts[0], **columns)  # type: ignore[type-var]


def _joined(columns: list[Any]) -> Any:
    if isinstance(columns[0], Table):
        return Table.joined(columns)
    if isinstance(columns[0], SE3):
        return SE3(np.concatenate([column.xyz_xyzw for column in columns]))
    return np.concatenate(columns)
