"""ROS 1 bags, a chunk at a time.

rosbags holds an index entry for every message in memory, and refuses a bag that was not closed.
"""

import os
import struct
from collections.abc import Collection, Iterator
from contextlib import suppress
from io import BytesIO
from typing import BinaryIO

from rosbags.rosbag1.reader import decompressors
from rosbags.typesys.msg import normalize_msgtype

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.io.bags.storage import Channel, Raw, Storage, sorted_blocks

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
Header = dict[bytes, bytes]


class Ros1Storage(Storage):
    is_ros2 = False

    def __init__(self, file: BinaryIO) -> None:
        super().__init__()
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        self._topics: dict[int, str] = {}
        self._chunks: list[tuple[int, int]] = []  # first time and offset
        file.seek(len(MAGIC))
        header, _ = _record(file, self._size)
        if header.get(b"encryptor"):
            raise ValueError("it is encrypted")
        first_chunk = file.tell()
        try:
            self._read_index(header)
        except (EOFError, LookupError, ValueError, struct.error):
            self.cut_short, self.channels, self._chunks = True, {}, []
            self._scan(first_chunk)

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        return sorted_blocks(self._chunks, self._read_chunk, topics)

    def _read_index(self, bag: Header) -> None:
        if not 0 < _number(bag[b"index_pos"]) <= self._size:
            raise EOFError
        self._file.seek(_number(bag[b"index_pos"]))
        for _ in range(_number(bag[b"conn_count"]) + _number(bag[b"chunk_count"])):
            header, data = _record(self._file, self._size)
            if header[b"op"] == _CHUNK_INFO:
                span = _time(header[b"start_time"]), _time(header[b"end_time"])
                self._chunks.append((span[0], _number(header[b"chunk_pos"])))
                for connection, count in struct.iter_unpack("<II", data):
                    self.note(self._topics[connection], *span, count)
            else:
                self._connect(header, data)

    def _scan(self, offset: int) -> None:
        with suppress(Exception):  # what came before the damage still counts
            while offset < self._size:
                if messages := self._read_chunk(offset):
                    self._chunks.append((min(stamp for _, stamp, _ in messages), offset))
                for topic, stamp, _ in messages:
                    self.note(topic, stamp, stamp)
                offset = self._file.tell()

    def _connect(self, header: Header, data: bytes) -> None:
        details = _fields(data)
        topic = self._topics[_number(header[b"conn"])] = header[b"topic"].decode()
        definition = details[b"message_definition"].decode(errors="replace")
        type_name = normalize_msgtype(details[b"type"].decode())
        self.channels.setdefault(topic, Channel(type_name, definition))

    def _read_chunk(self, offset: int) -> list[Raw]:
        self._file.seek(offset)
        header, data = _record(self._file, self._size)
        if header[b"op"] != _CHUNK:
            return []
        # The chunk that was being written has no size yet.
        data = decompressors[header[b"compression"].decode()](data or self._file.read(2**26))
        records, messages = BytesIO(data), []
        try:
            while records.tell() < len(data):
                header, body = _record(records, len(data))
                if header.get(b"op") == _MESSAGE:
                    topic = self._topics[_number(header[b"conn"])]
                    messages.append((topic, _time(header[b"time"]), body))
                elif header.get(b"op") == _CONNECTION:
                    self._connect(header, body)
        except EOFError:
            if not self.cut_short:
                raise
        return messages


def _record(file: BinaryIO, end: int) -> tuple[Header, bytes]:
    header = _fields(_sized(file, end))
    if not header:
        raise EOFError("a record is empty")
    return header, _sized(file, end, partial=header.get(b"op") == _CHUNK)


def _sized(file: BinaryIO, end: int, *, partial: bool = False) -> bytes:
    prefix = file.read(4)
    size, left = _number(prefix), end - file.tell()
    if len(prefix) < 4 or (size > left and not partial):
        raise EOFError("a record is cut off")
    return file.read(min(size, left))


def _fields(data: bytes) -> Header:
    stream, fields = BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream, len(data)).partition(b"=")
        fields[name] = value
    return fields


def _number(data: bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    return _number(data[:4]) * SECOND + _number(data[4:])
