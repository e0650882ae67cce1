"""Which rows of a graph's factors share one scale of their noise."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.gtsam_adapter.whole_graph import FactorRows
from constrained_cov_ros.posterior.factors import NO_GROUP

# A name; a name for each of the factor's rows that is not hard; or None, to keep its sigmas.
Label: TypeAlias = str | Sequence[str | None] | None
Groups: TypeAlias = Sequence[Label] | Callable[[Any], Label]


def grouped_rows(
    factors: list[Any], rows: FactorRows, groups: Groups | None
) -> tuple[Ints, list[str]]:
    """The number of each row's group, and the groups' names. By default these are the types."""
    numbers = rows.numbers.tolist()
    if groups is None:
        kinds = list(map(type, map(factors.__getitem__, numbers)))
        name_of = {kind: kind.__name__ for kind in set(kinds)}
        found, names = _numbered(list(map(name_of.__getitem__, kinds)))
        return np.repeat(found, rows.sizes), names
    if not callable(groups) and (isinstance(groups, str) or len(groups) != len(factors)):
        raise ConstrainedCovError(
            f"groups must be a function, or have an entry for each of the {len(factors)} factors"
        )
    by_row: list[Any] = []
    for number, size in zip(numbers, rows.sizes.tolist(), strict=True):
        label = groups(factors[number]) if callable(groups) else groups[number]
        labels = list(label) if isinstance(label, list | tuple) else [label] * size
        if len(labels) != size:
            raise ConstrainedCovError(
                f"groups has {len(labels)} names for factor {number}, which has {size} soft rows"
            )
        by_row += [None if own is None else str(own) for own in labels]
    return _numbered(by_row)


def _numbered(labels: list[Any]) -> tuple[Ints, list[str]]:
    names = [label for label in dict.fromkeys(labels) if label is not None]
    number_of = {None: NO_GROUP, **{name: number for number, name in enumerate(names)}}
    return np.fromiter(map(number_of.__getitem__, labels), np.int64, len(labels)), names
