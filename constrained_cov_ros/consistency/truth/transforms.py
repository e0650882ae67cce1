"""A TF tree with no ROS in it, so that live and offline runs look transforms up alike."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.consistency.truth.history import TruthHistory
from constrained_cov_ros.consistency.truth.samples import TruthAt, TruthSamples
from constrained_cov_ros.geometry import SE3, SO3
from constrained_cov_ros.posterior.poses import FARTHEST, SHORTEST_QUATERNION, Poses

_MOST_FRAMES = 10_000
_IDLE_CAPACITY = 2000  # of a link that nobody has asked for


@dataclass(frozen=True)
class Link:
    parent: str
    source: TruthHistory | SE3  # parent_from_child, moving or static

    def at(self, stamps: Ints, max_gap: float) -> TruthAt:
        if isinstance(self.source, SE3):
            return TruthAt.exact(self.source[np.zeros_like(stamps)])
        return self.source.at(stamps, max_gap)


@dataclass(frozen=True)
class Chain:
    """The links from each of two frames up to their common ancestor."""

    from_target: list[Link]
    from_source: list[Link]

    def __len__(self) -> int:
        return len(self.from_target) + len(self.from_source)

    @property
    def moving(self) -> list[TruthHistory]:
        sources = (link.source for link in self.from_target + self.from_source)
        return [source for source in sources if isinstance(source, TruthHistory)]

    def applied(self, truth: TruthAt | None, stamps: Ints, max_gap: float) -> TruthAt:
        """Bring truth from the source's frame into the target's. None stands for that frame."""
        links = [(link, False) for link in self.from_source]
        links += [(link, True) for link in reversed(self.from_target)]
        for link, downwards in links:
            step = link.at(stamps, max_gap)
            poses = step.poses.inverse() if downwards else step.poses
            if truth is None:
                truth = replace(step, poses=poses)
            else:
                truth = replace(
                    truth.seen_from(poses),
                    measured=truth.measured & step.measured,
                    found=truth.found & step.found,
                )
        return TruthAt.exact(SE3.identity(len(stamps))) if truth is None else truth

    @property
    def has_moved(self) -> bool:
        return any(history.has_moved for history in self.moving)

    def fixed(self) -> SE3:
        """Return the transform of a chain that does not move."""
        return self.applied(None, np.zeros(1, np.int64), 0).poses[0]


class TransformTree:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._links: dict[str, Link] = {}
        self.known_to_move: set[str] = set()  # the children of links, by a look ahead in a bag

    @property
    def frames(self) -> list[str]:
        return sorted({*self._links, *(link.parent for link in self._links.values())})

    @property
    def histories(self) -> list[TruthHistory]:
        return Chain(list(self._links.values()), []).moving

    def add(
        self,
        poses: Poses,
        *,
        static: bool,
        history: TruthHistory | None = None,
        read: Callable[[Poses], TruthSamples] | None = None,
    ) -> None:
        """Add a link's poses. The whole robot shares TF, so bad ones are dropped in silence.

        A frame that changes its parent loses its past. The link to the true body is given a
        `history` and a way to `read` of its own.
        """
        parent, child = poses.frame_id.lstrip("/"), poses.child_frame_id.lstrip("/")
        sizes = np.abs(poses.xyz_xyzw)
        valid = (sizes.max(axis=1) < FARTHEST) & (sizes[:, 3:].max(axis=1) > SHORTEST_QUATERNION)
        link = self._links.get(child)
        is_full = link is None and len(self._links) >= _MOST_FRAMES
        if not parent or not child or parent == child or is_full or not valid.any():
            return
        poses = poses[valid]
        if static:
            self._links[child] = Link(parent, _exact(poses[-1:]).poses)
            return
        if link is None or link.parent != parent or isinstance(link.source, SE3):
            fresh = (
                TruthHistory(min(self._capacity, _IDLE_CAPACITY)) if history is None else history
            )
            link = self._links[child] = Link(parent, fresh)
        assert isinstance(link.source, TruthHistory)
        link.source.has_moved |= child in self.known_to_move
        link.source.add((read or _exact)(poses), parent)

    @property
    def moved_frames(self) -> set[str]:
        return {child for child, link in self._links.items() if Chain([link], []).has_moved}

    def chain(self, target: str, source: str) -> Chain | None:
        """Return the links between two frames, or None if TF does not connect them."""
        above_target, above_source = self.ancestors(target), self.ancestors(source)
        common = next((frame for frame in above_source if frame in above_target), None)
        if common is None:
            return None
        chain = Chain(
            [self._links[frame] for frame in above_target[: above_target.index(common)]],
            [self._links[frame] for frame in above_source[: above_source.index(common)]],
        )
        for history in chain.moving:
            history.capacity = self._capacity
        return chain

    def ancestors(self, frame: str) -> list[str]:
        """List the frame and then its ancestors. A loop in the tree ends the walk."""
        frames = [frame.lstrip("/")]
        while (link := self._links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames


def _exact(poses: Poses) -> TruthSamples:
    values = poses.xyz_xyzw
    return replace(
        TruthSamples.blank(len(poses)),
        stamps=poses.stamps,
        arrivals=poses.arrivals,
        poses=SE3.of(values[:, :3], SO3.normalised(values[:, 3:])),
        measured=np.ones((len(poses), 6), bool),
        twists=np.full((len(poses), 6), np.nan, np.float32),
    )
