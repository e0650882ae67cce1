"""What the readers of a bag's files have in common."""

import heapq
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd  # rosbags brings it

Raw: TypeAlias = tuple[str, int, bytes]  # topic, recording time, serialised message


@dataclass
class Channel:
    type_name: str
    definition: str = ""  # the text of its .msg files, if the bag has it
    count: int = 0


class Storage:
    """One file of a bag."""

    is_ros2 = True

    def __init__(self) -> None:
        self.channels: dict[str, Channel] = {}
        self.start, self.end = 2**63 - 1, 0
        self.cut_short = False

    def note(self, topic: str, start: int, end: int, count: int = 1) -> None:
        self.channels[topic].count += count
        if count:
            self.start, self.end = min(self.start, start), max(self.end, end)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        """In time order; those of one time as they were written."""
        raise NotImplementedError


def in_time_order(
    parts: Iterable[tuple[int, Any]], read: Callable[[Any], Iterable[Raw]]
) -> Iterator[Raw]:
    """Merges parts, each given with its first time and each in order, reading none before due."""

    def stream(start: int, part: Any) -> Iterator[Any]:
        yield None, start
        yield from read(part)

    merged = heapq.merge(*(stream(*part) for part in parts), key=lambda message: message[1])
    return (message for message in merged if message[0] is not None)


def by_time(messages: Iterable[Raw], topics: Collection[str]) -> list[Raw]:
    return sorted((m for m in messages if m[0] in topics), key=lambda message: message[1])
