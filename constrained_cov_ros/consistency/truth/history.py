"""One stream of truth, or one link of TF, kept lap by lap."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.consistency.truth.glitches import Glitch, GlitchFilter
from constrained_cov_ros.consistency.truth.interpolation import interpolate, is_final
from constrained_cov_ros.consistency.truth.jitter import Jitter
from constrained_cov_ros.consistency.truth.samples import TruthAt, TruthSamples
from constrained_cov_ros.timeline import Order, Timeline

_MOST_LAPS = 2000
_STILL = 1e-9  # A static transform may be sent again and again on /tf.


@dataclass(frozen=True)
class EstimatesLap:
    """A lap of the estimates, by times of arrival, which alone tell one lap from another."""

    began: int
    after: float  # the middle of the lap before: truth that began earlier is of that lap
    is_over: bool = False


class _Lap:
    def __init__(self, began: int, frame_id: str) -> None:
        self.began, self.frame_id = began, frame_id
        self._room, self._count = TruthSamples.blank(), 0
        self.samples = self._room

    def append(self, samples: TruthSamples) -> None:
        if self._count and self.samples.stamps[-1] >= samples.stamps[0]:  # a stray was let in
            self._count = int(np.searchsorted(self.samples.stamps, samples.stamps[0]))
        if self._count + len(samples) > len(self._room):
            room = TruthSamples.blank(2 * (self._count + len(samples)))  # unwritten, it is free
            room.write(0, self._room[: self._count])
            self._room = room
        self._room.write(self._count, samples)
        self._count += len(samples)
        self.samples = self._room[: self._count]

    def trim(self, capacity: int) -> None:
        if self._count > capacity + capacity // 8:
            self._room.write(0, self.samples[-capacity:])
            self._count = capacity
            self.samples = self._room[:capacity]


class TruthHistory:
    """Keeps at least the newest `capacity` samples. Nothing is ever put between two of them."""

    def __init__(
        self,
        capacity: int,
        on_glitch: Callable[[Glitch], None] | None = None,
        on_disorder: Callable[[int], None] = lambda arrival: None,
        *,
        measures_jitter: bool = False,
    ) -> None:
        """Without `on_glitch`, every sample is believed: a localiser's link really does jump."""
        self.capacity, self.timeline = capacity, Timeline()
        self._on_glitch, self._on_disorder = on_glitch, on_disorder
        self._unordered, self._filter = TruthSamples.blank(), GlitchFilter()
        self._laps: deque[_Lap] = deque(maxlen=_MOST_LAPS)
        self._incoming_frame = ""
        self.jitter = Jitter() if measures_jitter else None
        self.has_moved = False  # whether any pose of a lap differs from its first

    def __bool__(self) -> bool:
        return bool(self._laps)

    @property
    def samples(self) -> TruthSamples:
        """The samples of the lap in use."""
        return self._laps[0].samples if self._laps else self._unordered[:0]

    @property
    def frame_id(self) -> str:
        return self._laps[0].frame_id if self._laps else ""

    @property
    def period(self) -> int:
        """The time between its latest samples, or 0 if there are too few."""
        return int(np.diff(self.samples.stamps[-3:]).min()) if len(self.samples) > 1 else 0

    @property
    def has_next_lap(self) -> bool:
        return len(self._laps) > 1

    @property
    def is_holding(self) -> bool:
        return self.timeline.is_holding or self._is_filtering

    @property
    def _is_filtering(self) -> bool:
        return self._filter.is_holding or bool(self.jitter and self.jitter.is_holding)

    def add(self, samples: TruthSamples, frame_id: str = "") -> None:
        if frame_id != self._incoming_frame:
            self.settle()
            self._incoming_frame = frame_id
        self._unordered = TruthSamples.joined([self._unordered, samples])
        self._take(self.timeline.add(samples.stamps.tolist()))

    def settle(self, *, clock_was_reset: bool = False) -> None:
        """Decide on the samples that are held back."""
        self._take(self.timeline.settle(clock_was_reset=clock_was_reset))
        self._release()

    def trim(self) -> None:
        while len(self._laps) > 2 and sum(len(lap.samples) for lap in self._laps) > self.capacity:
            self._laps.popleft()
        for lap in self._laps:
            lap.trim(self.capacity)

    def follow(self, lap: EstimatesLap) -> None:
        """Move on to the lap of truth that belongs to this lap of the estimates."""
        laps = self._laps
        while len(laps) > 1 and (laps[1].began <= lap.began or laps[0].began < lap.after):
            laps.popleft()

    def is_final(self, stamps: Ints, lap: EstimatesLap) -> Bools:
        """Flag the times for which more truth cannot change what `at` returns."""
        if not self._laps or self._laps[0].began < lap.after:
            return np.zeros(len(stamps), bool)
        if len(self._laps) > 1 and lap.is_over:
            return np.ones(len(stamps), bool)
        return is_final(self.samples, stamps)

    def pass_on(self, stamp: int) -> bool:
        """Move to truth's next lap if this one ends before `stamp`, and say whether it did."""
        if passed := len(self._laps) > 1 and bool(np.all(self.samples.stamps[-1:] < stamp)):
            self._laps.popleft()
        return passed

    def at(self, stamps: Ints, max_gap: float) -> TruthAt:
        return interpolate(self.samples, stamps, max_gap)

    def _take(self, decided: list[Order]) -> None:
        if not decided:
            return
        orders = np.array(decided)
        samples, self._unordered = self._unordered[: len(orders)], self._unordered[len(orders) :]
        for arrival in samples.arrivals[(orders == Order.LATE) | (orders == Order.STRAY)].tolist():
            self._on_disorder(arrival)
        kept = np.flatnonzero((orders == Order.NEXT) | (orders == Order.RESTART))
        for rows in np.split(kept, np.flatnonzero(orders[kept] == Order.RESTART)):
            if len(rows) == 0:
                continue
            same_frame = self._laps and self._laps[-1].frame_id == self._incoming_frame
            if orders[rows[0]] == Order.RESTART or not same_frame:
                self._release()
                self._filter, self.jitter = GlitchFilter(), self.jitter and Jitter()
                self._laps.append(_Lap(int(samples.arrivals[rows[0]]), self._incoming_frame))
            self._store(samples[rows])

    def _release(self) -> None:
        if self._is_filtering:
            self._store(TruthSamples.blank(), last=True)

    def _store(self, samples: TruthSamples, *, last: bool = False) -> None:
        if self._on_glitch:
            samples, glitches = self._filter.add(samples, last=last)
            for glitch in glitches:
                self._on_glitch(glitch)
        if self.jitter:
            samples = self.jitter.add(samples, last=last)
        if len(samples):
            self._laps[-1].append(samples)
            if not self.has_moved:
                first = self._laps[-1].samples.poses.xyz_xyzw[0]
                self.has_moved = bool(np.abs(samples.poses.xyz_xyzw - first).max() > _STILL)
