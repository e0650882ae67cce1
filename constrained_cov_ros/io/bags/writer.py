"""Writes rosbag2 folders."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import StoragePlugin, Writer

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.typestore import serialize, typestore
from constrained_cov_ros.io.files import staged
from constrained_cov_ros.io.messages import Fields


class BagWriter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, type_name: str, stamp: int, fields: Fields) -> None:
        if topic not in self._connections:
            connection = self._writer.add_connection(topic, type_name, typestore=typestore())
            self._connections[topic] = connection
        self._writer.write(self._connections[topic], stamp, serialize(type_name, fields))


@contextmanager
def new_bag(
    path: Path,
    custom_data: Mapping[str, str] | None = None,
    *,
    overwrite: bool = False,
    storage: str = "mcap",
) -> Iterator[BagWriter]:
    """Open a bag for writing. It appears at `path` only once it is complete."""
    _require_replaceable(path, overwrite)
    with staged(path) as draft:
        try:
            with Writer(draft, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
                for key, text in (custom_data or {}).items():
                    writer.set_custom_data(key, text)
                yield BagWriter(writer)
        except sqlite3.Error as error:  # such as a full disk
            raise ConstrainedCovError(f"cannot write {path}: {error}") from None
        _require_replaceable(path, overwrite)  # something may have appeared there meanwhile


def _require_replaceable(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise ConstrainedCovError(f"{path} exists already; pass --overwrite to replace it")
    if path.exists() and not (path / "metadata.yaml").is_file():
        raise ConstrainedCovError(f"{path} exists and is not a bag, so it is not replaced")
