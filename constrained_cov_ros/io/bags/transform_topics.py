"""Finds the TF topics that belong to the estimate's own tree, in a bag of several robots."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.inputs import types_for

_MOST_PEEKED = 500


@dataclass
class TransformTopics:
    used: list[str]
    foreign: list[str] = field(default_factory=list)  # of another tree that has the same frames
    unclear: list[str] = field(default_factory=list)  # of trees of which any could be the one


def find_transform_topics(bag: Bag, subject: str, chosen: Sequence[str] = ()) -> TransformTopics:
    """Choose the TF of the namespace nearest to `subject`, and others that share no frame."""
    available = [topic for topic, kind in bag.types.items() if kind in types_for("tf")]
    if chosen:
        return TransformTopics([_spelt(bag, name, available) for name in chosen])
    trees: dict[str, list[str]] = defaultdict(list)
    for topic in available:
        trees[topic.lstrip("/").rpartition("/")[0]].append(topic)
    if len(trees) < 2:
        return TransformTopics(available)
    enclosing = [
        name for name in trees if f"/{subject.lstrip('/')}".startswith(f"/{name}".rstrip("/") + "/")
    ]
    own = max(enclosing, key=len, default=None)
    frames = {name: _child_frames(bag, topics) for name, topics in trees.items()}
    found = TransformTopics([])
    for name, topics in trees.items():
        rivals = [other for other in trees if other != name and frames[other] & frames[name]]
        if name == own or not rivals:
            found.used += topics
        elif own in rivals:
            found.foreign += topics
        else:
            found.unclear += topics
    return found


def _spelt(bag: Bag, name: str, available: list[str]) -> str:
    for topic in available:
        if topic.lstrip("/") == name.lstrip("/"):
            return topic
    raise ConstrainedCovError(
        f"{bag.path} has no TF on {name}; candidates: {', '.join(available) or 'none'}"
    )


def _child_frames(bag: Bag, topics: list[str]) -> set[str]:
    frames: set[str] = set()
    for topic in topics:
        for _, _, data in islice(bag.raw_messages([topic]), _MOST_PEEKED):
            with suppress(ConstrainedCovError):
                links = bag.decode(topic, data).transforms
                frames.update(link.child_frame_id.lstrip("/") for link in links)
    return frames
