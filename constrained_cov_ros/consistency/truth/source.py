"""The way from truth, on a topic or in TF, into an estimate's frame."""

from dataclasses import dataclass, replace

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.history import TruthHistory
from constrained_cov_ros.consistency.truth.offsets import Offsets
from constrained_cov_ros.consistency.truth.samples import TruthAt
from constrained_cov_ros.consistency.truth.store import TruthStore
from constrained_cov_ros.consistency.truth.transforms import Chain
from constrained_cov_ros.geometry import SE3

_NO_CHAIN = Chain([], [])
_UNJOINED = "does not join them"


@dataclass(frozen=True)
class Source:
    topic: TruthHistory | None  # None if truth is a frame of TF
    chain: Chain | None  # None if there is no such frame
    mount: SE3 | None  # the body from the marker, if static TF has it
    max_gap: float
    obstacle: str = ""  # why truth cannot be brought into the estimate's frame

    @classmethod
    def of(
        cls, store: TruthStore, settings: MonitorSettings, frame_id: str, child_frame_id: str
    ) -> "Source":
        """Find the way to truth. If the frames are not joined, truth stays in its own."""
        ours, tree = frame_id.lstrip("/"), store.transforms
        marker = settings.truth_frame or store.child_frame_id
        mount = None
        if marker and child_frame_id and not settings.truth_marker_offset:
            chain = tree.chain(child_frame_id, marker)
            mount = chain.fixed() if chain and not chain.moving else None
        source = cls(
            None if settings.truth_frame else store.body, _NO_CHAIN, mount, settings.truth_max_gap
        )

        theirs = (
            settings.truth_parent_frame if settings.truth_frame else store.body.frame_id
        ).lstrip("/")
        way = (
            tree.chain(ours, settings.truth_frame) if settings.truth_frame and not theirs else None
        )
        if way and Chain(way.from_target, []).has_moved:
            theirs = way.from_target[-1].parent
        world = theirs or ours
        if ours and world != ours and not settings.gives_frame:
            chain = tree.chain(ours, theirs)
            # A link that moves is a localiser's, and would add its errors or take away the
            # estimator's own.
            if chain is None or chain.has_moved:
                fault = "joins them only by a localiser's moving transform" if chain else _UNJOINED
                obstacle = (
                    f"the estimate is in frame '{ours}' but truth is in frame '{theirs}', and TF "
                    f"{fault}; give truth_frame_offset, or 'frame' in truth_fit"
                )
                source = replace(source, obstacle=obstacle)
            else:
                source, world = replace(source, chain=chain), ours
        if not settings.truth_frame:
            return source
        chain = tree.chain(world, settings.truth_frame)
        missing = f"TF has no transform from '{world}' to truth_frame '{settings.truth_frame}'"
        return replace(
            source, chain=chain, obstacle=source.obstacle or (missing if chain is None else "")
        )

    @property
    def histories(self) -> list[TruthHistory]:
        moving = [] if self.chain is None else self.chain.moving
        return moving if self.topic is None else [self.topic, *moving]

    @property
    def span(self) -> tuple[int, int] | None:
        """The times that all of its histories cover."""
        stamps = [history.samples.stamps for history in self.histories]
        if not stamps or not all(map(len, stamps)):
            return None
        return max(int(own[0]) for own in stamps), min(int(own[-1]) for own in stamps)

    def at(self, stamps: Ints) -> TruthAt:
        """Return truth by its own clock, and before any offset."""
        if self.chain is None:
            return replace(
                TruthAt.exact(SE3.identity(len(stamps))), found=np.zeros(len(stamps), bool)
            )
        truth = None if self.topic is None else self.topic.at(stamps, self.max_gap)
        return self.chain.applied(truth, stamps, self.max_gap)

    def mounted(self, offsets: Offsets) -> Offsets:
        """Return the offsets with static TF's marker offset, where none was given."""
        return offsets if self.mount is None else replace(offsets, marker=self.mount)
