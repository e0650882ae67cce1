"""The graph in a file, a database or a bag, which are told apart by what they hold."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.pose_graph.graph import PoseGraph
from constrained_cov_ros.io.bags import mcap, ros1, sqlite
from constrained_cov_ros.io.bags.playback import bag_inputs
from constrained_cov_ros.io.bags.reader import BAG_SUFFIXES, Bag, open_bag
from constrained_cov_ros.io.bags.topics import find_graph
from constrained_cov_ros.io.graphs.database import is_rosbag, read_database
from constrained_cov_ros.io.graphs.rtabmap import Optimiser
from constrained_cov_ros.io.graphs.stream import GraphStream
from constrained_cov_ros.io.graphs.text_file import read_graph


@dataclass(frozen=True)
class GraphOptions:
    noise: str | None = None  # of a text file, as `skip_unknown` is
    skip_unknown: bool = False
    estimate: str | None = None  # a bag's topic
    rtabmap_optimizer: str | None = None
    rtabmap_gravity_sigma: float | None = None
    planar: bool = False

    @property
    def optimiser(self) -> dict[str, Any]:
        """The fields of an Optimiser that are given."""
        fields = {"name": self.rtabmap_optimizer, "gravity_sigma": self.rtabmap_gravity_sigma}
        return {name: value for name, value in fields.items() if value is not None}


def read_source(path: Path, options: GraphOptions | None = None) -> PoseGraph:
    """A g2o or TORO file, an RTAB-Map database, or the last graph of a bag."""
    options, kind = options or GraphOptions(), _kind_of(path)
    if options.estimate and kind != "bag":
        raise ConstrainedCovError(f"--estimate names a topic, but {path} is not a bag")
    if kind == "text":
        if options.optimiser:
            raise ConstrainedCovError(f"{path} is a text file; --noise says how to read its edges")
        return read_graph(path, noise=options.noise, skip_unknown=options.skip_unknown)
    if options.noise == "angles":
        options = replace(options, rtabmap_optimizer=options.rtabmap_optimizer or "gtsam")
    elif options.noise:
        raise ConstrainedCovError(f"--noise is for text files; {path} says what its noise is")
    if kind == "database":
        return read_database(path, options.optimiser, planar=options.planar)
    warnings: list[str] = []
    with open_bag(path, warnings.append) as bag:
        graph = _last_graph(bag, options, warnings.append)
    return replace(graph, notes=(*warnings, *graph.notes))


def _kind_of(path: Path) -> str:
    start = b""
    with suppress(OSError), path.open("rb") as file:  # the text reader says why it cannot
        start = file.read(len(sqlite.MAGIC))
    if path.is_dir() or path.name == "metadata.yaml" or start.startswith((mcap.MAGIC, ros1.MAGIC)):
        return "bag"
    if path.suffix.lower() in BAG_SUFFIXES and not start.startswith(sqlite.MAGIC):
        return "bag"
    if start.startswith(sqlite.MAGIC):
        return "bag" if is_rosbag(path) else "database"
    return "database" if path.suffix.lower() == ".db" and path.is_file() else "text"


def _last_graph(bag: Bag, options: GraphOptions, warn: Callable[[str], None]) -> PoseGraph:
    """Every message is taken in, since the nodes' stamps come one at a time."""
    topic, stream = find_graph(bag, options.estimate), GraphStream()
    inputs, faults, taken = bag_inputs(bag, {topic: "estimate"}, stream), [], 0
    for name, _, data in bag.raw_messages(inputs):
        try:
            inputs[name].decode(data)
            taken += 1
        except ConstrainedCovError as error:
            faults.append(str(error))
    if faults and taken:
        warn(f"{topic} has bad messages ({len(faults)} in all), which were left out: {faults[-1]}")
    try:
        if not taken:
            raise ConstrainedCovError(faults[-1] if faults else "no message can be read")
        return stream.graph(Optimiser(**options.optimiser), planar=options.planar)
    except ConstrainedCovError as error:
        raise ConstrainedCovError(f"{bag.path}, {topic}: {error}") from None
