"""Decodes many serialised pose messages at once.

Apart from their frames' names, these types have a fixed layout. So the numbers of a whole batch
are one array, which is far quicker than making an object of each message.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Floats, Ints, runs
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.cdr import Cursor
from constrained_cov_ros.posterior.poses import NO_FIX, ROS_FIX_TYPES, Poses

BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
MOST_SPARE_BYTES = 128  # that a serialiser may leave at the end
_STAMP_END = 12  # four bytes come before the stamp: the byte order, or in ROS 1 a sequence number
_UNKNOWN_FIX_COVARIANCE = 0


@dataclass(frozen=True)
class Layout:
    """What follows the header: perhaps a child frame, then doubles."""

    doubles: int
    has_child: bool = False
    has_orientation: bool = True
    has_covariance: bool = False
    has_twist: bool = False
    is_fix: bool = False
    is_imu: bool = False


@dataclass(frozen=True)
class _Shape:
    """Where one message has its parts. Most of a topic's messages share it."""

    length: int
    prefix: bytes  # before the stamp, in CDR
    names: bytes
    order: str
    frame_id: str
    child_frame_id: str
    status: int
    body: int


def read_poses(
    layout: Layout, arrivals: Ints, messages: Sequence[bytes], *, is_ros2: bool = True
) -> list[Poses]:
    """Decode messages of one type. A new batch starts wherever the frames change."""
    shapes: list[_Shape] = []
    numbers, faults = [], np.full(len(messages), "", dtype=object)
    shape = None
    for row, data in enumerate(messages):
        if not (
            shape
            and len(data) == shape.length
            and data.startswith(shape.names, _STAMP_END)
            and data.startswith(shape.prefix)
        ):
            try:
                found = _shape_of(layout, data, is_ros2)
            except (ConstrainedCovError, UnicodeError) as error:
                faults[row] = f"the message is damaged: {error}"
            else:
                if shape is None or _key(found) != _key(shape):
                    shapes.append(found)
                shape = found
        numbers.append(max(len(shapes) - 1, 0))
    return [
        _batch(
            layout,
            shapes[numbers[run.start]] if shapes else None,
            arrivals[run],
            messages[run],
            faults[run],
        )
        for run in runs(np.array(numbers))
    ]


def _key(shape: _Shape) -> tuple[Any, ...]:
    """Return what the messages of a batch share. Their padding may hold anything."""
    return shape.order, shape.frame_id, shape.child_frame_id, shape.body


def _shape_of(layout: Layout, data: bytes, is_ros2: bool) -> _Shape:
    cursor = Cursor(data, is_ros2)
    frames = cursor.header()[1], cursor.text() if layout.has_child else ""
    status = cursor.at
    if layout.is_fix:
        cursor.skip(1)
        cursor.skip(2)  # the service
    body = cursor.skip(8, layout.doubles)
    cursor.skip(1, layout.is_fix)  # the type of its covariance
    cursor.finish()
    prefix = data[:2] if is_ros2 else b""
    return _Shape(len(data), prefix, data[_STAMP_END:status], cursor.order, *frames, status, body)


def _batch(
    layout: Layout, shape: _Shape | None, arrivals: Ints, messages: Sequence[bytes], faults: Any
) -> Poses:
    count = len(messages)
    if shape is None:
        blank = Poses.of(np.zeros(count, np.int64), np.zeros((count, 7)), arrivals=arrivals)
        blank.faults[:] = faults
        return blank
    size = shape.body + 8 * layout.doubles + layout.is_fix
    joined = b"".join(
        [
            bytes(size) if fault else data[:size]
            for data, fault in zip(messages, faults, strict=True)
        ]
    )

    def column(offset: int, kind: str, width: int = 1) -> Any:
        item = np.dtype(shape.order + kind)
        return np.ndarray((count, width), item, joined, offset, (size, item.itemsize))

    stamps = column(4, "i4")[:, 0].astype(np.int64) * SECOND + column(8, "u4")[:, 0]
    doubles = column(shape.body, "f8", layout.doubles)
    if layout.is_imu or (layout.has_twist and not layout.has_covariance):
        motion = (_imu if layout.is_imu else _twist)(doubles.astype(float))
        return Poses(
            stamps, arrivals, *motion[:2], faults, shape.frame_id, "", False, False, *motion[2:]
        )
    values, stored = np.full((count, 7), np.nan), 7 if layout.has_orientation else 3
    values[:, :stored] = doubles[:, :stored]
    covariances: Floats = np.broadcast_to(0.0, (count, 6, 6))
    if layout.has_covariance:
        covariances = doubles[:, 7:43].astype(float).reshape(-1, 6, 6)
    fix_types = None
    if layout.is_fix:
        covariances, known = (
            np.zeros((count, 6, 6)),
            column(size - 1, "u1")[:, 0] != _UNKNOWN_FIX_COVARIANCE,
        )
        covariances[known, :3, :3] = doubles[known, 3:].reshape(-1, 3, 3)
        statuses = column(shape.status, "i1")[:, 0]
        faults[(statuses < 0) & (faults == "")] = NO_FIX
        fix_types = np.array(
            [ROS_FIX_TYPES.get(s, f"status {s}") for s in statuses.tolist()], object
        )
    frames = shape.frame_id, shape.child_frame_id
    twists = spreads = None
    if layout.has_twist:
        twists = doubles[:, 43:49].astype(float)
        spreads = doubles[:, 49:].astype(float).reshape(-1, 6, 6)
    columns = stamps, arrivals, values, covariances, faults
    return Poses(
        *columns,
        *frames,
        geodetic=layout.is_fix,
        twists=twists,
        twist_covariances=spreads,
        fix_types=fix_types,
    )


def _twist(doubles: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the poses, which are NaN, and the twists, each with their covariances."""
    count, spreads = len(doubles), doubles[:, 6:].reshape(-1, 6, 6)
    return np.full((count, 7), np.nan), np.zeros((count, 6, 6)), doubles[:, :6], spreads


def _imu(doubles: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """An IMU marks what it does not measure by a first variance of -1."""
    values, covariances, twists, spreads = _twist(np.zeros((len(doubles), 42)))
    values[:, 3:] = np.where(doubles[:, 4:5] == -1, np.nan, doubles[:, :4])
    twists[:, :3], twists[:, 3:] = (
        np.nan,
        np.where(doubles[:, 16:17] == -1, np.nan, doubles[:, 13:16]),
    )
    covariances[:, 3:, 3:], spreads[:, 3:, 3:] = (
        doubles[:, k : k + 9].reshape(-1, 3, 3) for k in (4, 16)
    )
    return values, covariances, twists, spreads
