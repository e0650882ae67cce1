"""MCAP files: by their index through rosbags, or record by record if the index is missing."""

import os
import struct
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from rosbags.interfaces import MessageDefinitionFormat
from rosbags.rosbag2.storage_mcap import McapReader, decompress, read_string

from constrained_cov_ros.io.bags.storage import Channel, Raw, Storage, by_time, in_time_order, zstd

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_BLOCK_BYTES = 2**20


def open_mcap(path: Path, stack: ExitStack) -> Storage:
    reader = McapReader(path)
    try:
        reader.open()
        stack.callback(reader.close)
    except Exception:  # damage shows as many types
        return _Scanned(stack.enter_context(path.open("rb")))
    if reader.chunks and all(chunk.channel_count for chunk in reader.chunks):
        return _Indexed(reader)
    return _Scanned(stack.enter_context(path.open("rb")))


class _Indexed(Storage):
    def __init__(self, reader: McapReader) -> None:
        super().__init__()
        self._reader = reader
        for connection in reader.connections:
            text = connection.msgdef.data * (
                connection.msgdef.format == MessageDefinitionFormat.MSG
            )
            self.channels.setdefault(connection.topic, Channel(connection.msgtype, text))
            span = reader.metadata.start_time, reader.metadata.end_time - 1
            self.note(connection.topic, *span, connection.msgcount)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        wanted = [c for c in self._reader.connections if c.topic in topics]
        return ((c.topic, stamp, data) for c, stamp, data in self._reader.messages(wanted))


class _Scanned(Storage):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        self._schemas: dict[int, tuple[str, str]] = {}
        self._topics: dict[int, str] = {}
        self._blocks: list[tuple[int, int]] = []  # first time and offset
        self._ended = False
        offset = len(MAGIC)
        while offset < self._size and not self._ended:
            messages, following = self._read_block(offset)
            for topic, stamp, _ in messages:
                self.note(topic, stamp, stamp)
            if messages:
                self._blocks.append((min(stamp for _, stamp, _ in messages), offset))
            offset = following
        self.cut_short = not self._ended

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        return in_time_order(self._blocks, lambda at: by_time(self._read_block(at)[0], topics))

    def _read_block(self, offset: int) -> tuple[list[Raw], int]:
        """The messages of about a megabyte of records, and where the next records start."""
        messages: list[Raw] = []
        self._file.seek(offset)
        try:
            for kind, body in _records(self._file, self._size):
                if kind in (_DATA_END, _FOOTER):
                    self._ended = True
                    break
                for record in _unpacked(body) if kind == _CHUNK else [(kind, body)]:
                    messages += self._take(*record)
                if (messages and kind == _CHUNK) or self._file.tell() > offset + _BLOCK_BYTES:
                    return messages, self._file.tell()
        except Exception:  # what came before the damage still counts
            pass
        return messages, self._size

    def _take(self, kind: int, body: bytes) -> list[Raw]:
        if kind == _MESSAGE:
            channel, _, stamp, _ = struct.unpack_from("<HIQQ", body)
            return [(self._topics[channel], stamp, body[22:])]
        if kind == _SCHEMA:
            fields = BytesIO(body[2:])
            name, encoding = read_string(fields), read_string(fields)
            text = read_string(fields) if encoding == "ros2msg" else ""
            self._schemas[struct.unpack_from("<H", body)[0]] = name, text
        elif kind == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            topic = self._topics[channel] = read_string(BytesIO(body[4:]))
            self.channels.setdefault(topic, Channel(*self._schemas.get(schema, ("", ""))))
        return []


def _records(file: BinaryIO, end: int) -> Iterator[tuple[int, bytes]]:
    """Of a record that is cut off, only a chunk is worth having."""
    while len(head := file.read(9)) == 9 and head[0]:  # a power loss can leave zeros
        kind, size = struct.unpack("<BQ", head)
        left = end - file.tell()
        if size > left and kind != _CHUNK:
            return
        yield kind, file.read(min(size, left))


def _unpacked(chunk: bytes) -> Iterator[tuple[int, bytes]]:
    size, checksum = struct.unpack_from("<QI", chunk, 16)
    fields = BytesIO(chunk[28:])
    compression = read_string(fields)
    (stored,) = struct.unpack("<Q", fields.read(8))
    data = fields.read(stored)
    if len(data) < stored and compression == "zstd":  # its beginning can still be unpacked
        data = zstd.ZstdDecompressor().decompress(data, size)
    elif compression or len(data) == stored:
        data = decompress(data, compression, size, checksum)
    return _records(BytesIO(data), len(data))
