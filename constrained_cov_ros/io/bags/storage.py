"""What the readers of a bag's files have in common."""

import heapq
import sys
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any, TypeAlias

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd  # rosbags brings it

Raw: TypeAlias = tuple[str, int, bytes]  # topic, recording time, serialised message
_TIME = itemgetter(1)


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
        """Yield the messages in time order, and those of one time as they were written."""
        raise NotImplementedError


def in_time_order(
    files: Sequence[tuple[int, Any]], read: Callable[[Any], Iterator[Raw]]
) -> Iterator[Raw]:
    """Merge sorted files, each given with its first time, and read none before it is due."""
    if len(files) == 1:
        return read(files[0][1])

    def stream(start: int, file: Any) -> Iterator[Any]:
        yield None, start
        yield from read(file)

    merged = heapq.merge(*(stream(*file) for file in files), key=_TIME)
    return (message for message in merged if message[0] is not None)


def sorted_blocks(
    blocks: Iterable[tuple[int, int]], read: Callable[[int], Iterable[Raw]], topics: Collection[str]
) -> Iterator[Raw]:
    """Yield messages in time order, from blocks given by their first time and file offset."""
    held: list[Raw] = []
    for start, offset in sorted(blocks):
        due = bisect_left(held, start, key=_TIME)
        yield from held[:due]
        held = held[due:]
        try:
            held += [message for message in read(offset) if message[0] in topics]
        except Exception:  # what came before the damage still counts
            yield from held
            raise
        held.sort(key=_TIME)
    yield from held
