"""rosbag2's sqlite3 files, also with a missing end or a write-ahead log, which rosbags ignores."""

import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from constrained_cov_ros.io.bags.storage import Channel, Raw, Storage

MAGIC = b"SQLite format 3\0"


class SqliteStorage(Storage):
    def __init__(self, path: Path, stack: ExitStack) -> None:
        super().__init__()
        self._database = stack.enter_context(closing(connect_read_only(path, stack)))
        query = self._database.execute
        query("PRAGMA writable_schema = ON")  # opens a file that is shorter than its header says
        definitions = {}
        with suppress(sqlite3.DatabaseError):  # they are stored since Iron
            definitions = dict(
                query(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions "
                    "WHERE encoding = 'ros2msg'"
                )
            )
        self._topics: dict[int, str] = {}
        for number, topic, type_name in query("SELECT id, name, type FROM topics"):
            self._topics[number] = topic
            self.channels.setdefault(topic, Channel(type_name, definitions.get(type_name, "")))
        self._rows, self._in_order = 0, True
        try:
            rows = query("SELECT topic_id, timestamp FROM messages NOT INDEXED ORDER BY id")
            for number, stamp in rows:
                self._in_order &= stamp >= self.end
                self.note(self._topics[number], stamp, stamp)
                self._rows += 1
        except (sqlite3.DatabaseError, KeyError, TypeError):
            self.cut_short = True
        # The last rows before a cut in mid-page read as zeros.
        self.cut_short |= path.stat().st_size % query("PRAGMA page_size").fetchone()[0] != 0

    def messages(self, topics: Collection[str]) -> Iterator[Raw]:
        numbers = ", ".join(str(n) for n, topic in self._topics.items() if topic in topics)
        table = "messages"
        if self.cut_short:  # the index of times is likely to be lost too
            table = f"(SELECT * FROM messages NOT INDEXED ORDER BY id LIMIT {self._rows})"
        order = "id" if self._in_order else "timestamp, id"
        rows = self._database.execute(
            f"SELECT topic_id, timestamp, data FROM {table} WHERE topic_id IN ({numbers}) "
            f"ORDER BY {order}"
        )
        return ((self._topics[number], stamp, data) for number, stamp, data in rows)


def connect_read_only(path: Path, stack: ExitStack) -> sqlite3.Connection:
    log = path.with_name(path.name + "-wal")
    if log.is_file() and log.stat().st_size:  # reading it writes to the files, so on a copy
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        shutil.copyfile(log, scratch / log.name)
        return sqlite3.connect(shutil.copyfile(path, scratch / path.name))
    return sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)
