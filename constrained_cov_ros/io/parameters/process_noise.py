"""Sets the process noise in a configuration of robot_localization, and leaves the rest as it is."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import yaml

from constrained_cov_ros.arrays import Floats
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.text import read_text

PROCESS_NOISE = "process_noise_covariance"
STATES = (
    "x",
    "y",
    "z",
    "roll",
    "pitch",
    "yaw",
    "vx",
    "vy",
    "vz",
    "wx",
    "wy",
    "wz",
    "ax",
    "ay",
    "az",
)
_STOCK = (
    0.05,
    0.05,
    0.06,
    0.03,
    0.03,
    0.06,
    0.025,
    0.025,
    0.04,
    0.01,
    0.01,
    0.02,
    0.01,
    0.01,
    0.015,
)
_OF_A_FILTER = re.compile(rf"(odom|pose|twist|imu)\d+_config|{PROCESS_NOISE}")


def process_noise(variances: Mapping[str, float], given: Floats | None = None) -> Floats:
    """Return the `given` matrix, or the stock one, with these states set and uncorrelated."""
    matrix = np.array(_STOCK if given is None else given)
    matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
    for name, variance in variances.items():
        state = STATES.index(name)
        matrix[state] = matrix[:, state] = 0
        matrix[state, state] = variance
    return matrix


class FilterFile:
    """A file with the parameters of one filter or of several, for ROS 2 or for ROS 1."""

    def __init__(self, path: Path) -> None:
        self.path, self._text = path, read_text(path)
        try:
            roots = list(yaml.compose_all(self._text, yaml.SafeLoader))
            self._filters = list({id(own): own for r in roots for own in _filters(r)}.values())
        except (yaml.YAMLError, RecursionError) as error:
            cause = " ".join(str(error).replace('in "<unicode string>",', "at").split()[:30])
            raise ConstrainedCovError(f"{path} is not valid YAML: {cause}") from None
        if not self._filters:
            raise ConstrainedCovError(
                f"{path} has no filter of robot_localization: nothing like odom0_config or "
                f"{PROCESS_NOISE}"
            )
        self._noises = [self._noise_of(own) for own in self._filters]

    @property
    def scales_noise_by_speed(self) -> bool:
        flags = (_entries(own).get(f"dynamic_{PROCESS_NOISE}") for own in self._filters)
        return any(flag and str(flag[1].value).lower() == "true" for flag in flags)

    def lacks(self, state: str) -> bool:
        """Say whether there is a filter in which no sensor's configuration fuses this state."""

        def fuses(node: yaml.Node) -> bool:
            flags = node.value if isinstance(node, yaml.SequenceNode) else []
            return (
                len(flags) == len(STATES)
                and str(flags[STATES.index(state)].value).lower() == "true"
            )

        configs = ([v for _, v in _entries(own).values()] for own in self._filters)
        return not all(any(map(fuses, own)) for own in configs)

    def with_process_noise(self, variances: Mapping[str, float]) -> str:
        edits = {}
        for own, given in zip(self._filters, self._noises, strict=True):
            is_diagonal = given is not None and given.ndim == 1
            matrix = process_noise(variances, given)
            rows = [np.diag(matrix)] if is_diagonal else matrix
            key, value = _entries(own).get(PROCESS_NOISE, (own.value[0][0], None))
            indent, start = " " * key.start_mark.column, key.start_mark.index
            lines = f",\n{indent}    ".join(", ".join(map(_number, row)) for row in rows)
            text = f"{PROCESS_NOISE}: [\n{indent}    {lines}]"
            if value is None:
                edits[start, start] = text + ("," if own.flow_style else "") + f"\n{indent}"
            elif (
                value.start_mark.index < start
                or "&" in self._text[start : value.start_mark.index + 1]
            ):
                raise ConstrainedCovError(
                    f"{self.path} shares {PROCESS_NOISE} by an alias; write it out"
                )
            else:
                last = value if getattr(value, "flow_style", False) else value.value[-1]
                edits[start, last.end_mark.index] = text
        edited = self._text
        for (start, end), text in sorted(edits.items(), reverse=True):
            edited = edited[:start] + text + edited[end:]
        return edited

    def _noise_of(self, own: yaml.MappingNode) -> Floats | None:
        if (entry := _entries(own).get(PROCESS_NOISE)) is None:
            return None
        size = len(STATES)
        try:
            values = np.array([float(item.value) for item in entry[1].value])
            return values if len(values) == size else values.reshape(size, size)
        except (AttributeError, TypeError, ValueError):
            raise ConstrainedCovError(
                f"{self.path}, line {entry[0].start_mark.line + 1}: {PROCESS_NOISE} must be a "
                f"list of {size} or {size**2} numbers"
            ) from None


def _entries(node: yaml.MappingNode) -> dict[str, tuple[yaml.Node, yaml.Node]]:
    return {str(key.value): (key, value) for key, value in node.value}


def _filters(node: yaml.Node) -> Iterator[yaml.MappingNode]:
    if isinstance(node, yaml.MappingNode):
        if any(map(_OF_A_FILTER.fullmatch, _entries(node))):
            yield node
        for _, value in node.value:
            yield from _filters(value)


def _number(value: float) -> str:
    """Write it with a point, or ROS takes it for an integer, and YAML 1.1 for text."""
    return yaml.safe_dump(float(value)).split()[0]
