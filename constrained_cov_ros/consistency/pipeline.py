"""The one pipeline behind the node and the command. One thread may use it at a time.

What comes out depends on each stream's messages alone, not on how they were cut into batches.
An estimate is scored once truth has had its last word on its time. Waiting ends early only at
fixed counts of estimates, or when the caller says that it has gone on too long.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile

import numpy as np

from constrained_cov_ros.consistency.assessment import Assessment, Receipts
from constrained_cov_ros.consistency.channels.constraint_distance import ConstraintDistances
from constrained_cov_ros.consistency.monitor import LapMonitor
from constrained_cov_ros.consistency.record.coverage import REJECTED
from constrained_cov_ros.consistency.record.faults import REJECTIONS
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.sensors.check import SensorCheck
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.truth.dependence import NOT_INDEPENDENT
from constrained_cov_ros.consistency.truth.history import EstimatesLap
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.truth.store import TruthStore
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.plain_poses import PoseReader
from constrained_cov_ros.posterior.poses import Poses
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.posterior.solution import solve
from constrained_cov_ros.sparse import Conditioner, Limits
from constrained_cov_ros.timeline import Order, Timeline

# How many may wait for truth. Small ones come fast, and cost little to keep.
_MOST_ESTIMATES, _MOST_SMALL_ESTIMATES, _SMALL = 32, 500, 100
_MOST_POSES = 4096
_POSES_BETWEEN_CHECKS = 2048
_LARGEST_LOSS = 2**32  # a larger step in `sequence` is another publisher's


class Pipeline:
    def __init__(
        self, settings: MonitorSettings | None = None, limits: Limits | None = None
    ) -> None:
        self.limits = limits
        self.restart(settings or MonitorSettings())

    def restart(self, settings: MonitorSettings) -> None:
        """Forget everything, for another pass over a recording."""
        self.settings, limits = settings, self.limits
        self.run = Run(settings)
        self.truth = TruthStore(settings, self.run.faults)
        self.sensors = SensorCheck(settings, self.truth.transforms, self.run.agreement)
        self.latest: Estimate | None = None  # that was served, unless plain poses followed
        self.rejection = ""  # why the latest rejected estimate was
        self.is_failing = False  # whether the very latest was
        self._conditioner = Conditioner(limits=limits, allow_unobservable=True, warn=False)
        self._reader = PoseReader(
            settings.pose_constraints,
            settings.unused_variance,
            settings.rotation_covariance,
            settings.error_model,
        )
        self._distances = ConstraintDistances(limits)
        self._timeline = Timeline()
        self._waiting: deque[tuple[Posterior, Receipts]] = deque()
        self._orders: list[Order] = []  # of the first estimates that wait
        self._monitor: LapMonitor | None = None
        self.waiting = self._overdue = 0
        self._last_arrival = 0
        self._has_restarted = False
        self._is_filter = False  # whether the latest whole estimate had one pose
        self._last_numbered = (0, 0)  # an estimate's sequence, and how many had come before it
        self._missing = 0  # by the gaps in those numbers

    @property
    def room(self) -> int:
        """The most poses that the next batch may have. Truth that came after them must wait."""
        return _POSES_BETWEEN_CHECKS - self._accounted % _POSES_BETWEEN_CHECKS

    @property
    def can_gather(self) -> bool:
        """Whether the next whole estimate may be served before those that wait are scored."""
        return self._is_filter and self.waiting < _MOST_ESTIMATES

    @property
    def matcher(self) -> Matcher | None:
        return self._monitor.matcher if self._monitor else None

    @property
    def wants_transforms(self) -> bool:
        return self.truth.wants_transforms or self.sensors.reads_odom_link

    @property
    def is_holding_truth(self) -> bool:
        """Whether truth waits to see what a jump, in its time or its pose, turns out to be."""
        return any(history.is_holding for history in self.truth.histories)

    @property
    def _counts(self) -> tuple[int, int, int, int]:
        counts = self.run.counts
        return counts.served, counts.skipped, counts.rejected, counts.lost

    @property
    def _accounted(self) -> int:
        return sum(self._counts[:3])

    def skip(self, count: int) -> None:
        self.run.counts.skipped += count

    def reject(self, cause: str, arrival: int) -> None:
        self.run.counts.rejected += 1
        self.run.ledger.note(REJECTED, 1)
        self.run.faults.note(REJECTIONS, arrival, cause)
        self.rejection, self.is_failing = cause, True

    def note_sequence(self, sequence: int) -> None:
        """Count the estimates that were lost, from the gap in their sequence numbers."""
        last_sequence, last_count = self._last_numbered
        if 0 < last_sequence < sequence < last_sequence + _LARGEST_LOSS:
            missing = sequence - last_sequence - (self._accounted - last_count)
            self._missing += max(missing, 0)
            self.note_lost(self._missing)
        self._last_numbered = (sequence, self._accounted)

    def note_lost(self, total: int) -> None:
        """Record the total lost. Transport and sequence may both tell, so the larger counts."""
        self.run.counts.lost = max(self.run.counts.lost, total)

    def serve(self, estimate: Estimate, arrival: int) -> Posterior:
        """Condition an estimate. If this raises, nothing has changed: `reject` the estimate."""
        settings = self.settings
        solution = solve(estimate, self._conditioner, settings.recover, settings.recover_names)
        posterior = Posterior.of_solution(solution)
        self.run.counts.served += 1
        self.latest, self.is_failing, self.run.estimate_notes = estimate, False, estimate.notes
        self._is_filter = posterior.is_filter
        self._enqueue(posterior, Receipts(np.array([arrival]), np.array([self._counts])))
        self._limit_waiting(
            _MOST_SMALL_ESTIMATES if len(estimate.mean) <= _SMALL else _MOST_ESTIMATES
        )
        return posterior

    def serve_poses(self, poses: Poses) -> Posterior | None:
        """Condition at most `room` plain poses. Return None if all of them are rejected."""
        plain, faults = self._reader.read(self.truth.projected(poses))
        posterior = Posterior.of_poses(plain) if len(plain) else None
        usable, is_check_due = faults == "", len(poses) >= self.room
        counts = np.tile(self._counts, (len(poses), 1))
        counts[:, [0, 2]] += np.cumsum(np.column_stack([usable, ~usable]), axis=0)
        for row in np.flatnonzero(~usable).tolist():
            self.reject(faults[row], int(poses.arrivals[row]))
        self.run.counts.served += len(plain)
        self.latest, self.is_failing, self.run.has_plain_poses = None, not usable[-1], True
        if posterior:
            self._enqueue(posterior, Receipts(poses.arrivals[usable], counts[usable]))
        if is_check_due:
            self._limit_waiting(_MOST_POSES)
        return posterior

    def add_readings(self, poses: Poses, topic: str) -> None:
        """Take in a sensor's messages. A receiver that has no fix is at no fault."""
        for row in np.flatnonzero(poses.faults != "").tolist():
            if "damaged" in poses.faults[row]:
                self.run.faults.note(
                    f"{topic} has bad messages", poses.arrivals[row], poses.faults[row]
                )
        self.sensors.add_readings(poses, topic)

    def settle(self, *, estimates: bool = True, truth: bool = True) -> None:
        """Decide on the jumps of these streams with what is known now."""
        body = self.truth.body
        was_reset = self._timeline.is_far_back and (body.timeline.is_far_back or body.has_next_lap)
        if estimates or was_reset:
            self._orders += self._timeline.settle(clock_was_reset=was_reset)
        for history in self.truth.histories if truth or was_reset else ():
            history.settle(clock_was_reset=was_reset)

    def assessments(self, *, flush: bool = False) -> Iterator[Assessment]:
        """Score the estimates that no longer need to wait for truth, or with `flush`, all."""
        if flush:
            self.settle()
            self._overdue = self.waiting
        while self._orders and (assessment := self._next_assessment()):
            yield assessment
        for history in self.truth.histories:
            history.trim()

    def outcome(self) -> Run:
        """Return a copy of the run, complete up to the estimates that have been scored."""
        run = self.run.settled()
        if self.truth.body.jitter:
            run.truth_jitter = self.truth.body.jitter.sigmas
        if self._monitor and self._monitor.independence.is_broken_by_now():
            run.doubt = run.doubt or NOT_INDEPENDENT
        if self.matcher and not run.accuracy.matched:
            run.obstacle = self.matcher.explained(
                run.obstacle, run.lap_first_stamp, run.lap_last_stamp
            )
        return run

    def _enqueue(self, posterior: Posterior, receipts: Receipts) -> None:
        self._waiting.append((posterior, receipts))
        self.waiting += len(posterior)
        self._orders += self._timeline.add(posterior.stamps.tolist())
        self.truth.note_frame(posterior.frame_id)

    def _limit_waiting(self, most: int) -> None:
        self._overdue = max(self.waiting - most, 0)
        if self._overdue > len(self._orders):
            self._orders += self._timeline.settle()

    def _next_assessment(self) -> Assessment | None:
        posterior, receipts = self._first_batch()
        orders = np.array(self._orders[: len(posterior)])
        if self._monitor is None or orders[0] == Order.RESTART:
            self._begin_lap(int(receipts.arrivals[0]))
            orders[0] = self._orders[0] = Order.NEXT if orders[0] == Order.RESTART else orders[0]
        assert self._monitor is not None
        orders = orders[: int(np.argmax(np.append(orders, Order.RESTART) == Order.RESTART))]
        if (count := self._count_ready(posterior, orders)) == 0:
            return None
        try:
            assessment = self._monitor.assess(posterior[:count], orders[:count], receipts[:count])
            count = len(assessment.posterior)
        finally:  # even a fault of ours must not block the estimates behind these
            self._dequeue(count)
        restarts, self._has_restarted = self._has_restarted, False
        if self.sensors.expected:
            frames = posterior.frame_id, posterior.child_frame_id
            self.sensors.add_estimates(assessment.samples, frames, restarts=restarts)
        return replace(assessment, restarts=True) if restarts else assessment

    def _first_batch(self) -> tuple[Posterior, Receipts]:
        first = self._waiting[0]
        if self.truth.landmarks:  # each estimate's are placed at its own time
            return first
        head = islice(self._waiting, _MOST_ESTIMATES)
        alike = list(takewhile(lambda entry: entry[0].can_follow(first[0]), head))
        if len(alike) < 2:
            return first
        parts, receipts = zip(*alike, strict=True)
        return Posterior.joined(parts), Receipts.joined(receipts)

    def _dequeue(self, count: int) -> None:
        del self._orders[:count]
        self.waiting, self._overdue = self.waiting - count, max(self._overdue - count, 0)
        posterior, receipts = self._waiting.popleft()
        while count > len(posterior):
            count -= len(posterior)
            posterior, receipts = self._waiting.popleft()
        if count < len(posterior):
            self._waiting.appendleft((posterior[count:], receipts[count:]))
        self._last_arrival = int(receipts.arrivals[count - 1])

    def _begin_lap(self, began: int) -> None:
        matcher = self.matcher
        after = (matcher.lap.began + self._last_arrival) / 2 if matcher else -np.inf
        self._has_restarted = matcher is not None
        self.run.begin_lap()
        matcher = Matcher(self.settings, self.truth, EstimatesLap(began, after))
        self._monitor = LapMonitor(self.run, matcher, self._distances)

    def _count_ready(self, posterior: Posterior, orders: np.ndarray) -> int:
        """Return how many of the first estimates can be scored now."""
        matcher = self.matcher
        assert matcher is not None
        matcher.lap = replace(matcher.lap, is_over=Order.RESTART in self._orders)
        stamps = posterior.latest_stamps[: len(orders)]
        while True:
            matcher.prepare(posterior)
            ready = matcher.is_ready(stamps) | (orders == Order.STRAY)
            if ready[0]:
                return int(np.argmin(np.append(ready, False)))
            if not (self._overdue and matcher.pass_on(int(stamps[0]))):
                return min(self._overdue, len(orders))
