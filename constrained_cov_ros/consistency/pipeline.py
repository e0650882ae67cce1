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
from constrained_cov_ros.consistency.constraint_distance import ConstraintDistances
from constrained_cov_ros.consistency.faults import REJECTIONS
from constrained_cov_ros.consistency.pose_solutions import solve_poses
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.scoring import Scorer
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.consistency.solutions import Solutions
from constrained_cov_ros.consistency.truth.history import EstimatesLap
from constrained_cov_ros.consistency.truth.matching import Matcher
from constrained_cov_ros.consistency.truth.store import TruthStore
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.posterior.marginals import Solved
from constrained_cov_ros.posterior.poses import Poses
from constrained_cov_ros.posterior.solution import Solution, solve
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
        """Forgets all, for another pass over a recording."""
        self.settings, limits = settings, self.limits
        self.run = Run(settings)
        self.truth = TruthStore(settings, self.run.faults)
        self.latest: Estimate | None = None  # that was served, unless plain poses followed
        self.rejection = ""  # why the latest rejected estimate was
        self.is_failing = False  # whether the very latest was
        self._conditioner = Conditioner(limits=limits, allow_unobservable=True, warn=False)
        self._constraints, self._distances = settings.pose_constraints, ConstraintDistances(limits)
        self._timeline = Timeline()
        self._waiting: deque[tuple[Solved, Receipts]] = deque()
        self._orders: list[Order] = []  # of the first estimates that wait
        self._scorer: Scorer | None = None
        self.waiting = self._overdue = 0
        self._last_arrival = 0
        self._has_restarted = False
        self._is_filter = False  # whether the latest whole estimate had one pose
        self._last_numbered = (0, 0)  # an estimate's sequence, and how many had come before it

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
        return self._scorer.matcher if self._scorer else None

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
        self.run.faults.note(REJECTIONS, arrival, cause)
        self.rejection, self.is_failing = cause, True

    def note_sequence(self, sequence: int) -> None:
        """Of the next estimate, be it served or rejected. Those that came between are no loss."""
        last_sequence, last_count = self._last_numbered
        if 0 < last_sequence < sequence < last_sequence + _LARGEST_LOSS:
            missing = sequence - last_sequence - (self._accounted - last_count)
            self.run.counts.lost += max(missing, 0)
        self._last_numbered = (sequence, self._accounted)

    def serve(self, estimate: Estimate, arrival: int) -> Solution:
        """If this raises, nothing has changed, and the caller is to `reject` the estimate."""
        settings = self.settings
        solution = solve(estimate, self._conditioner, settings.recover, settings.recover_names)
        self.run.counts.served += 1
        self.latest, self.is_failing, self.run.estimate_notes = estimate, False, estimate.notes
        self._is_filter = solution.has_one_pose
        self._enqueue(solution, Receipts(np.array([arrival]), np.array([self._counts])))
        self._limit_waiting(
            _MOST_SMALL_ESTIMATES if len(estimate.mean) <= _SMALL else _MOST_ESTIMATES
        )
        return solution

    def serve_poses(self, poses: Poses) -> Solved | None:
        """At most `room` of them."""
        solutions, faults = solve_poses(poses, self.settings, self._constraints)
        usable, is_check_due = faults == "", len(poses) >= self.room
        counts = np.tile(self._counts, (len(poses), 1))
        counts[:, [0, 2]] += np.cumsum(np.column_stack([usable, ~usable]), axis=0)
        for row in np.flatnonzero(~usable).tolist():
            self.reject(faults[row], int(poses.arrivals[row]))
        self.run.counts.served += len(solutions)
        self.latest, self.is_failing, self.run.has_plain_poses = None, not usable[-1], True
        if len(solutions):
            self._enqueue(solutions, Receipts(poses.arrivals[usable], counts[usable]))
        if is_check_due:
            self._limit_waiting(_MOST_POSES)
        return solutions if len(solutions) else None

    def settle(self, *, estimates: bool = True, truth: bool = True) -> None:
        """Decides on the jumps of these streams with what is known now."""
        body = self.truth.body
        was_reset = self._timeline.is_far_back and (body.timeline.is_far_back or body.has_next_lap)
        if estimates or was_reset:
            self._orders += self._timeline.settle(clock_was_reset=was_reset)
        for history in self.truth.histories if truth or was_reset else ():
            history.settle(clock_was_reset=was_reset)

    def assessments(self, *, flush: bool = False) -> Iterator[Assessment]:
        """Scores the estimates that no longer need to wait for truth; with `flush`, all."""
        if flush:
            self.settle()
            self._overdue = self.waiting
        while self._orders and (assessment := self._next_assessment()):
            yield assessment
        for history in self.truth.histories:
            history.trim()

    def outcome(self) -> Run:
        """A copy of the run, complete up to the estimates that have been scored."""
        run = self.run.settled()
        if self.matcher and not run.statistics.matched:
            run.obstacle = self.matcher.explained(
                run.obstacle, run.lap_first_stamp, run.lap_last_stamp
            )
        return run

    def _enqueue(self, solved: Solved, receipts: Receipts) -> None:
        self._waiting.append((solved, receipts))
        self.waiting += len(solved)
        self._orders += self._timeline.add(solved.stamps.tolist())
        self.truth.note_frame(solved.frame_id)

    def _limit_waiting(self, most: int) -> None:
        self._overdue = max(self.waiting - most, 0)
        if self._overdue > len(self._orders):
            self._orders += self._timeline.settle()

    def _next_assessment(self) -> Assessment | None:
        solved, receipts = self._first_batch()
        orders = np.array(self._orders[: len(solved)])
        if self._scorer is None or orders[0] == Order.RESTART:
            self._begin_lap(int(receipts.arrivals[0]))
            orders[0] = self._orders[0] = Order.NEXT if orders[0] == Order.RESTART else orders[0]
        assert self._scorer is not None
        orders = orders[: int(np.argmax(np.append(orders, Order.RESTART) == Order.RESTART))]
        if (count := self._count_ready(solved, orders)) == 0:
            return None
        head = solved if count == len(solved) else solved[:count]
        try:
            assessment = self._scorer.assess(head, orders[:count], receipts[:count])
            count = len(assessment.solved)
        finally:  # even a fault of ours must not block the estimates behind these
            self._dequeue(count)
        restarts, self._has_restarted = self._has_restarted, False
        return replace(assessment, restarts=True) if restarts else assessment

    def _first_batch(self) -> tuple[Solved, Receipts]:
        first = self._waiting[0]
        if self.truth.landmarks:  # each estimate's are placed at its own time
            return first
        head = islice(self._waiting, _MOST_ESTIMATES)
        alike = list(takewhile(lambda entry: _is_like(entry[0], first[0]), head))
        if len(alike) < 2:
            return first
        solutions, receipts = zip(*alike, strict=True)
        return Solutions(solutions), Receipts.joined(receipts)

    def _dequeue(self, count: int) -> None:
        del self._orders[:count]
        self.waiting, self._overdue = self.waiting - count, max(self._overdue - count, 0)
        solved, receipts = self._waiting.popleft()
        while count > len(solved):
            count -= len(solved)
            solved, receipts = self._waiting.popleft()
        if count < len(solved):
            self._waiting.appendleft((solved[count:], receipts[count:]))
        self._last_arrival = int(receipts.arrivals[count - 1])

    def _begin_lap(self, began: int) -> None:
        matcher = self.matcher
        after = (matcher.lap.began + self._last_arrival) / 2 if matcher else -np.inf
        self._has_restarted = matcher is not None
        self.run.begin_lap()
        matcher = Matcher(self.settings, self.truth, EstimatesLap(began, after))
        self._scorer = Scorer(self.run, matcher, self._distances)

    def _count_ready(self, solved: Solved, orders: np.ndarray) -> int:
        """How many of the first estimates can be scored now."""
        matcher = self.matcher
        assert matcher is not None
        matcher.lap = replace(matcher.lap, is_over=Order.RESTART in self._orders)
        stamps = solved.stamps[: len(orders)]
        if isinstance(solved, Solution | Solutions):
            stamps = np.array([part.estimate.stamps.max() for part in solved.parts[: len(orders)]])
        while True:
            matcher.prepare(solved)
            ready = matcher.is_ready(stamps) | (orders == Order.STRAY)
            if ready[0]:
                return int(np.argmin(np.append(ready, False)))
            if not (self._overdue and matcher.pass_on(int(stamps[0]))):
                return min(self._overdue, len(orders))


def _is_like(solved: Solved, first: Solved) -> bool:
    """Whether it can follow `first` in one batch of Solutions."""
    frames = solved.frame_id, solved.child_frame_id
    return (
        isinstance(solved, Solution)
        and solved.has_one_pose
        and frames == (first.frame_id, first.child_frame_id)
    )
