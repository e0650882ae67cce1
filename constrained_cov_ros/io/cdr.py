"""Walks through a serialised message: in CDR, as ROS 2 writes it, or in the format of ROS 1."""

import struct
from typing import Any

import numpy as np

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError

_BYTE_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_PREAMBLE = 4  # bytes of CDR that give the byte order, and from whose end numbers are aligned
_MOST_SPARE_BYTES = 128  # rclpy leaves some at the end, for each empty float64[]


class Cursor:
    """A position in a message. CDR aligns each number to its size, and ROS 1 does not."""

    def __init__(self, data: bytes, is_ros2: bool) -> None:
        self.data, self.is_ros2, self.at = data, is_ros2, _PREAMBLE if is_ros2 else 0
        self.order = _BYTE_ORDERS.get(bytes(data[:2]), "") if is_ros2 else "<"
        self.require(bool(self.order), "it is not CDR")

    def require(self, is_sound: bool, cause: str = "its length does not fit its type") -> None:
        if not is_sound:
            raise ConstrainedCovError(cause)

    def aligned(self, offset: int, size: int) -> int:
        return offset + -(offset - _PREAMBLE) % size if self.is_ros2 else offset

    def skip(self, size: int, count: int = 1) -> int:
        """Pass over numbers of `size` bytes each, and return where the first one starts."""
        start = self.aligned(self.at, size)
        self.at = start + count * size
        self.require(self.at <= len(self.data))
        return start

    def numbers(self, kind: str, count: int) -> Any:
        item = np.dtype(self.order + kind)
        start = self.skip(item.itemsize, count)
        return np.frombuffer(self.data, item, count, start).astype(kind[0] + "8")

    def count(self) -> int:
        return struct.unpack_from(f"{self.order}I", self.data, self.skip(4))[0]

    def time(self) -> int:
        seconds, nanoseconds = struct.unpack_from(f"{self.order}iI", self.data, self.skip(4, 2))
        return seconds * SECOND + nanoseconds

    def text(self, errors: str = "strict") -> str:
        start = self.skip(1, self.count())
        return str(self.data[start : self.at], "utf-8", errors).removesuffix("\0")

    def header(self, errors: str = "strict") -> tuple[int, str]:
        """Read a header's stamp and frame. `errors` is for a frame that is not UTF-8."""
        if not self.is_ros2:
            self.skip(4)  # its sequence number
        return self.time(), self.text(errors)

    def finish(self) -> None:
        self.require(0 <= len(self.data) - self.at <= _MOST_SPARE_BYTES)
