"""Finds the truth for an estimate's variables: from a topic or TF, in its frame and time."""

from functools import partial

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, Ints
from constrained_cov_ros.consistency import poses
from constrained_cov_ros.consistency.estimate import SECOND, Estimate
from constrained_cov_ros.consistency.monitor_settings import MonitorSettings
from constrained_cov_ros.consistency.offsets import FEWEST_POSES, OffsetFit
from constrained_cov_ros.consistency.solution import Solution
from constrained_cov_ros.consistency.transforms import Chain, TransformTree
from constrained_cov_ros.consistency.truth import TruthBuffer
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry.kinds import HAS_ROTATION


class Matcher:
    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self.topic = TruthBuffer(settings.truth_buffer_size)
        self.child_frame_id = ""  # of the topic
        self.transforms = TransformTree(settings.truth_buffer_size)
        self.landmarks: dict[str, Floats] = {}
        self.fit = OffsetFit(settings)
        self.expected = bool(settings.truth_frame)
        self.wants_transforms = bool(settings.truth_frame)
        self.remark = ""  # on how truth was brought into the estimate's frame

    @property
    def has_source(self) -> bool:
        return bool(self._settings.truth_frame or self.topic)

    def restart(self) -> None:
        """Time has jumped back. A stream that has jumped already keeps its new poses."""
        for history in (self.topic, *self.transforms.histories):
            if not history.rewound:
                history.clear()
            history.rewound = False
        self.fit = OffsetFit(self._settings)

    def is_coming(self, estimate: Estimate) -> bool:
        """Whether truth has yet to reach this estimate's time."""
        if not self.has_source:
            return self.expected
        try:
            histories = self._histories(self._chain(estimate))
        except ConstrainedCovError:
            return True  # the transform may be on its way
        newest = estimate.stamps.max() - self.fit.offsets.time
        return any(not history or history.span[1] < newest for history in histories)

    def match(self, solution: Solution) -> tuple[Ints, Floats]:
        """The variables that have truth, and that truth. Raises with the reason if none has."""
        estimate, variables = solution.estimate, solution.drawable()
        if not self.has_source:
            raise ConstrainedCovError("no ground truth has arrived")
        chain = self._chain(estimate)
        moving = np.isin(variables, estimate.track_variables) & (estimate.stamps[variables] >= 0)
        if not moving.any():
            raise ConstrainedCovError("the estimate has no observable pose or point with a time")
        lookup = partial(self._lookup, chain, self._marker_from_body(estimate))
        stamps = estimate.stamps[variables]
        truth, found = lookup(stamps - self.fit.offsets.time)
        if self._settings.truth_fit and (usable := found & moving).any():
            self.fit.add(stamps[usable], solution.placed(variables[usable]), lookup)
            if not self.fit.ready:
                raise ConstrainedCovError(f"fitting truth's offsets takes {FEWEST_POSES} poses")
            truth, found = lookup(stamps - self.fit.offsets.time)
        found &= moving
        if not found.any():
            raise ConstrainedCovError(self._time_mismatch(chain, stamps[moving]))
        truth = self.fit.offsets.applied(truth)
        if rows := self._landmark_rows(estimate, variables, moving):
            positions = np.array([self.landmarks[estimate.names[v]] for v in variables[rows]])
            if not self._settings.truth_frame:
                now = stamps[found].max(keepdims=True) - self.fit.offsets.time
                positions = poses.compose(chain.at(now, self._settings.truth_max_gap)[0], positions)
            truth[rows], found[rows] = poses.compose(self.fit.offsets.frame, positions), True
        return variables[found], truth[found]

    def _landmark_rows(self, estimate: Estimate, variables: Ints, moving: Bools) -> list[int]:
        still = np.flatnonzero(~moving & ~HAS_ROTATION[estimate.kinds[variables]])
        return [row for row in still.tolist() if estimate.names[variables[row]] in self.landmarks]

    def _chain(self, estimate: Estimate) -> Chain:
        """From TF's true body, or from the topic's frame, into the estimate's frame."""
        settings, ours = self._settings, estimate.frame_id.lstrip("/")
        if settings.truth_frame:
            parent = settings.truth_parent_frame.lstrip("/") or ours
            if parent != ours and not self._frame_is_given():
                self._require_chain(ours, parent)
                parent = ours
            if (chain := self.transforms.chain(parent, settings.truth_frame)) is None:
                raise ConstrainedCovError(
                    f"TF has no transform from '{parent}' to truth_frame '{settings.truth_frame}'"
                )
            return chain
        theirs = self.topic.frame_id.lstrip("/")
        self.remark = ""
        if not ours or theirs in ("", ours) or self._frame_is_given():
            return Chain([], [])
        self.wants_transforms = True
        chain = self._require_chain(ours, theirs)
        if chain.moving:
            self.remark = (
                f"truth came through TF's moving transform from '{theirs}' to '{ours}', which "
                "hides errors if the estimator publishes it"
            )
        return chain

    def _frame_is_given(self) -> bool:
        return bool(self._settings.truth_frame_offset) or "frame" in self._settings.truth_fit

    def _require_chain(self, ours: str, theirs: str) -> Chain:
        if (chain := self.transforms.chain(ours, theirs)) is None:
            raise ConstrainedCovError(
                f"the estimate is in frame '{ours}' but truth is in frame '{theirs}', and TF does "
                "not join them; give truth_frame_offset, or 'frame' in truth_fit"
            )
        return chain

    def _marker_from_body(self, estimate: Estimate) -> Chain:
        """Static TF stands in for a marker offset that is not given."""
        settings = self._settings
        marker = settings.truth_frame or self.child_frame_id
        if marker and estimate.child_frame_id and not settings.truth_marker_offset:
            chain = self.transforms.chain(marker, estimate.child_frame_id)
            if chain and not chain.moving:
                return chain
        return Chain([], [])

    def _histories(self, chain: Chain) -> list[TruthBuffer]:
        return chain.moving if self._settings.truth_frame else [self.topic, *chain.moving]

    def _lookup(self, chain: Chain, mount: Chain, stamps: Ints) -> tuple[Floats, Bools]:
        gap = self._settings.truth_max_gap
        truth, found = (chain if self._settings.truth_frame else self.topic).at(stamps, gap)
        if not self._settings.truth_frame and (chain.from_target or chain.from_source):
            ours_from_theirs, known = chain.at(stamps, gap)
            truth, found = poses.compose(ours_from_theirs, truth), found & known
        if mount.from_target or mount.from_source:
            truth = poses.compose(truth, mount.at(stamps[:1], gap)[0])
        return truth, found

    def _time_mismatch(self, chain: Chain, stamps: Ints) -> str:
        histories, shift = self._histories(chain), self.fit.offsets.time
        if not all(histories):
            return "no ground truth has arrived since time jumped back"
        first = (max(history.span[0] for history in histories) + shift) / SECOND
        last = (min(history.span[1] for history in histories) + shift) / SECOND
        start, end = stamps.min() / SECOND, stamps.max() / SECOND
        if first <= end <= last:
            gap = self._settings.truth_max_gap
            return f"truth has a gap at {end:.3f} s that is longer than truth_max_gap, {gap:g} s"
        return (
            f"no truth at the estimate's times: truth spans {first:.3f} to {last:.3f} s and the "
            f"estimate {start:.3f} to {end:.3f} s, an offset of {end - last:.3f} s "
            "(see truth_time_offset)"
        )
