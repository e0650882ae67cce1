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

from constrained_cov_ros.io.bags.storage import Channel, Raw, Storage, sorted_blocks, zstd

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 2, 3, 4, 5, 6, 15
_BLOCK_BYTES = 2**20
_HEAD = struct.Struct("<BQ")  # a record's kind and size
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel and recording time


def open_mcap(path: Path, stack: ExitStack) -> Storage:
    reader = McapReader(path)
    try:
        reader.open()
        stack.callback(reader.close)
    except Exception:  # damage shows as many types
        return _Scanned(stack.enter_context(path.open("rb")))
    if reader.chunks and all(chunk.channel_count for chunk in reader.chunks):
        return _Indexed(reader, stack.enter_context(path.open("rb")))
    return _Scanned(stack.enter_context(path.open("rb")))


class _Indexed(Storage):
    def __init__(self, reader: McapReader, file: BinaryIO) -> None:
        super().__init__()
        self._reader, self._file, self._size = reader, file, os.fstat(file.fileno()).st_size
        for connection in reader.connections:
            is_text = connection.msgdef.format == MessageDefinitionFormat.MSG
            text = connection.msgdef.data if is_text else ""
            self.channels.setdefault(connection.topic, Channel(connection.msgtype, text))
            span = reader.metadata.start_time, reader.metadata.end_time - 1
            self.note(connection.topic, *span, connection.msgcount)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        """Read the chunks directly, since rosbags takes longer over a message than scoring."""
        wanted = {c.id: c.topic for c in self._reader.connections if c.topic in topics}
        chunks = {
            chunk.chunk_start_offset: chunk
            for chunk in self._reader.chunks
            if any(chunk.channel_count.get(channel) for channel in wanted)
        }

        def read(offset: int) -> Iterator[Raw]:
            self._file.seek(offset + _HEAD.size)
            chunk = self._file.read(min(chunks[offset].chunk_length, self._size) - _HEAD.size)
            for kind, body in _unpacked(chunk, whole=True):
                if kind == _MESSAGE:
                    channel, stamp = _MESSAGE_HEAD.unpack_from(body)
                    if channel in wanted:
                        yield wanted[channel], stamp, body[_MESSAGE_HEAD.size :]

        return sorted_blocks([(c.message_start_time, at) for at, c in chunks.items()], read, topics)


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
        return sorted_blocks(self._blocks, lambda at: self._read_block(at)[0], topics)

    def _read_block(self, offset: int) -> tuple[list[Raw], int]:
        """Return the messages of about a megabyte of records, and where the next ones start."""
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
            channel, stamp = _MESSAGE_HEAD.unpack_from(body)
            return [(self._topics[channel], stamp, body[_MESSAGE_HEAD.size :])]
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
    """Yield each record's kind and body. One that is cut off is kept only if it is a chunk."""
    while (
        len(head := file.read(_HEAD.size)) == _HEAD.size and head[0]
    ):  # a power loss can leave zeros
        kind, size = _HEAD.unpack(head)
        left = end - file.tell()
        if size > left and kind != _CHUNK:
            return
        yield kind, file.read(min(size, left))


def _unpacked(chunk: bytes, *, whole: bool = False) -> Iterator[tuple[int, bytes]]:
    size, checksum = struct.unpack_from("<QI", chunk, 16)
    fields = BytesIO(chunk[28:])
    compression = read_string(fields)
    (stored,) = struct.unpack("<Q", fields.read(8))
    data = fields.read(stored)
    if len(data) < stored and whole:
        raise ValueError("a chunk is shorter than it says")
    if len(data) < stored and compression == "zstd":  # its beginning can still be unpacked
        data = zstd.ZstdDecompressor().decompress(data, size)
    elif compression or len(data) == stored:
        data = decompress(data, compression, size, checksum)
    end = 0
    while end + _HEAD.size <= len(data) and data[end]:
        kind, length = _HEAD.unpack_from(data, end)
        start, end = end + _HEAD.size, end + _HEAD.size + length
        if end <= len(data):
            yield kind, data[start:end]
    if whole and end != len(data):
        raise ValueError("a chunk's records do not fit it")
