"""Finds out whether TF joins a topic to the estimate only through the estimator's own output."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from constrained_cov_ros.consistency.truth.transforms import TransformTree
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.storage import Raw
from constrained_cov_ros.io.inputs import read_links
from constrained_cov_ros.posterior.poses import Poses

_FIRST_PEEKED, _MOST_PEEKED = 200, 2000
_USUAL_BODIES = ("base_link", "base_footprint")  # of REP 105 and 120


def frames_of(bag: Bag, topic: str) -> tuple[str, str]:
    """Return the world's frame and the body's, from the first message that can be read."""
    for _, _, data in islice(bag.raw_messages([topic]), _FIRST_PEEKED):
        with suppress(ConstrainedCovError, AttributeError):  # a node event has no header
            message = bag.decode(topic, data)
            message = getattr(message, "estimate", message)  # as in a RobustEstimate
            child = getattr(message, "child_frame_id", "")
            return message.header.frame_id.lstrip("/"), child.lstrip("/")
    return "", ""


class OwnTransforms:
    """A localiser publishes its estimate a second time, as the link from `map` to `odom`.

    Whatever is brought into `map` through that link follows the estimate, right or wrong.
    """

    def __init__(self, bag: Bag, estimate: str, transforms: list[str]) -> None:
        self._bag, self._transforms = bag, transforms
        self.world, self._body = frames_of(bag, estimate)

    def lead_to(self, frame: str, *, is_body: bool = False) -> bool:
        """Say whether the way to `frame` takes a moving link of the way to the estimated body.

        A simulator may publish the true body itself, so it takes two links, as through `odom`.
        """
        if not frame or not self.world or frame == self.world:
            return False
        chain = self._tree.chain(self.world, frame)
        moving = [link for link in chain.moving if link.has_moved] if chain else []
        if moving and frame.rpartition("/")[2] == "odom":
            return True
        if is_body and len(moving) < 2:
            return False
        prefix = frame[: frame.rfind("/") + 1]
        bodies = [self._body] if self._body else [prefix + body for body in _USUAL_BODIES]
        ways = filter(None, (self._tree.chain(self.world, body) for body in bodies))
        return any(link is own for way in ways for own in way.moving for link in moving)

    @property
    def moving_frames(self) -> set[str]:
        """The children of the links that change at some time in the bag."""
        return self._tree.moved_frames

    @cached_property
    def _tree(self) -> TransformTree:
        return sampled_tree(self._bag, self._transforms)


def sampled_tree(bag: Bag, topics: list[str]) -> TransformTree:
    """Build TF from the first messages, and from some from all over the bag."""
    tree = TransformTree(_FIRST_PEEKED + _MOST_PEEKED)
    for topic in topics:
        random, share = np.random.default_rng(0), _MOST_PEEKED / bag.counts[topic]
        # Not every n-th: publishers take turns, and one could be missed altogether.
        numbered = enumerate(bag.raw_messages([topic]))
        some = (
            raw for number, raw in numbered if number < _FIRST_PEEKED or random.random() < share
        )
        for poses in links_in(bag, some):
            tree.add(poses, static=topic.endswith("tf_static"))
    for history in tree.histories:
        history.settle()
    return tree


def links_in(bag: Bag, messages: Iterable[Raw]) -> list[Poses]:
    """Decode messages of TF, passing over those that are damaged."""
    decoded = []
    for topic, time, data in messages:
        with suppress(ConstrainedCovError):
            decoded.append((time, bag.decode(topic, data)))
    return read_links(decoded)
