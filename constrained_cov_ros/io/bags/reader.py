"""Reads ROS 1 and ROS 2 bags, one message at a time.

Each file is read for what it holds, so a recording whose metadata.yaml was never written opens too.
"""

import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.io.bags import mcap, ros1, sqlite
from constrained_cov_ros.io.bags.storage import Raw, Storage, in_time_order, zstd
from constrained_cov_ros.io.bags.typestore import decoder
from constrained_cov_ros.io.text import read_text

BAG_SUFFIXES = (".bag", ".mcap", ".db3", ".zstd")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_ROS2_FILE = re.compile(r"\.(mcap|db3)(\.zstd)?$", re.IGNORECASE)
Warn = Callable[[str], None]


class Bag:
    def __init__(self, path: Path, files: dict[str, Storage], warn: Warn) -> None:
        self.path = path
        self._files, self._warn = files, warn
        self._channels = {
            topic: channel
            for file in files.values()
            for topic, channel in file.channels.items()
            if channel.count
        }
        self.types = {topic: self._channels[topic].type_name for topic in sorted(self._channels)}
        self.counts: Counter[str] = Counter()
        for file in files.values():
            self.counts.update({topic: channel.count for topic, channel in file.channels.items()})
        self.is_ros2 = all(file.is_ros2 for file in files.values())
        self.start = min(file.start for file in files.values())
        self.seconds = max(max(file.end for file in files.values()) - self.start + 1, 0) / SECOND

    def raw_messages(self, topics: Collection[str]) -> Iterator[Raw]:
        """Yield each message's topic, recording time and serialised data, in time order."""
        parts = [(file.start, name) for name, file in self._files.items()]
        return in_time_order(parts, lambda name: self._read(name, topics))

    def decode(self, topic: str, data: bytes) -> Any:
        channel = self._channels[topic]
        return decoder(channel.type_name, channel.definition, self.is_ros2)(data)

    def _read(self, name: str, topics: Collection[str]) -> Iterator[Raw]:
        file = self._files[name]
        stamp = file.start
        try:
            for topic, stamp, data in file.messages(topics):
                packed = file.is_ros2 and data[:4] == _ZSTD_MAGIC
                yield topic, stamp, zstd.decompress(data) if packed else data
        except Exception as error:  # each storage format and decompressor has its own types
            if not file.cut_short:
                seconds = (stamp - self.start) / SECOND
                self._warn(
                    f"{name} is damaged after {seconds:.1f} s, and read up to there: {error}"
                )


def _print_warning(text: str) -> None:
    print(f"constrained-cov: warning: {text}", file=sys.stderr)


@contextmanager
def open_bag(path: Path, warn: Warn = _print_warning) -> Iterator[Bag]:
    """Open a bag, and tell `warn` of every part that cannot be read."""
    if not path.exists():
        raise ConstrainedCovError(f"{path} does not exist")
    if path.suffix == ".mat":
        raise ConstrainedCovError(
            f"{path} is a data set; make it a bag with `constrained-cov import`"
        )
    with ExitStack() as stack:
        files, faults = {}, []
        for file in _files_of(path.parent if path.name == "metadata.yaml" else path, warn):
            try:
                files[file.name] = _open_file(file, stack)
            except Exception as error:
                faults.append(f"{file.name} cannot be read: {error}")
        cut = [name for name, file in files.items() if file.cut_short]
        if not files or (cut and not any(file.start <= file.end for file in files.values())):
            cause = (
                faults[0] if faults else "it is cut short, and none of its messages can be reached"
            )
            raise ConstrainedCovError(f"{path} is not a readable bag: {cause}")
        bag = Bag(path, files, warn)
        for fault in faults:
            warn(fault)
        for name in cut:
            seconds = max(files[name].end - bag.start, 0) / SECOND
            warn(f"{name} is cut short, and is read as far as it goes, to {seconds:.1f} s")
        yield bag


def _files_of(path: Path, warn: Warn) -> list[Path]:
    if not path.is_dir():
        return [path]
    with suppress(Exception):  # PyYAML lets many types through, and so does a wrong structure
        metadata = yaml.safe_load(read_text(path / "metadata.yaml"))["rosbag2_bagfile_information"]
        listed = [path / PurePosixPath(name).name for name in metadata["relative_file_paths"]]
        if any(file.exists() for file in listed):
            return listed
    found = [file for file in path.iterdir() if _ROS2_FILE.search(file.name)]
    if not _are_of_one_recording(found):
        inside = sorted(
            entry.name
            for entry in path.iterdir()
            if entry in found or entry.suffix == ".bag" or (entry / "metadata.yaml").exists()
        )
        hint = f"it holds {listing('bag', inside)}: name those" if inside else "it has no recording"
        raise ConstrainedCovError(f"{path} is not a bag; {hint}")
    warn(f"{path.name} has no usable metadata.yaml, as when a recording is not closed")
    # A file that was being compressed is still there whole.
    found = [file for file in found if file.with_suffix("") not in found]
    return sorted(found, key=lambda file: (len(file.name), file.name))


def _are_of_one_recording(files: list[Path]) -> bool:
    """Say whether they are parts of one bag, named as name_0.mcap or as 0_name_stamp.mcap."""
    stems = {_ROS2_FILE.sub("", file.name) for file in files}
    if len({re.sub(r"_\d+$", "", stem) for stem in stems}) == 1:
        return True
    parts = [re.fullmatch(r"(\d+)_(.*?)[-_:.\dTZ]*", stem) for stem in stems]
    numbers, names = ({part[k] for part in parts if part} for k in (1, 2))
    return len(names) == 1 and len(numbers) == len(stems)


def _open_file(path: Path, stack: ExitStack) -> Storage:
    with path.open("rb") as file:
        magic = file.read(16)
    if magic.startswith(mcap.MAGIC):
        return mcap.open_mcap(path, stack)
    if magic.startswith(sqlite.MAGIC):
        return sqlite.SqliteStorage(path, stack)
    if magic.startswith(ros1.MAGIC):
        return ros1.Ros1Storage(stack.enter_context(path.open("rb")))
    if not magic.startswith(_ZSTD_MAGIC):
        raise ValueError("it is not MCAP, sqlite3 or a ROS 1 bag" if magic else "it is empty")
    plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.stem
    with zstd.open(path) as source, plain.open("wb") as target, suppress(EOFError):
        while piece := source.read1(2**20):
            target.write(piece)
    return _open_file(plain, stack)
