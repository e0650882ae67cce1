"""The monitor: from a batch of conditioned estimates to a verdict after each.

`LapMonitor.assess` is the whole flow. The pipeline gives it estimates in their order, once truth
has had its last word on their time.
"""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints
from constrained_cov_ros.consistency.assessment import Assessment, Receipts
from constrained_cov_ros.consistency.channels.constraint_distance import ConstraintDistances
from constrained_cov_ros.consistency.channels.track import Track, Window
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.distances import JointDistances
from constrained_cov_ros.consistency.explain.judgement import Judgement, SelfTest
from constrained_cov_ros.consistency.explain.reasons import in_context
from constrained_cov_ros.consistency.explain.words import clauses
from constrained_cov_ros.consistency.live import Steps
from constrained_cov_ros.consistency.record import coverage as fates
from constrained_cov_ros.consistency.record.samples import Samples
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.sorting import PoseSorter, SortedPoses
from constrained_cov_ros.consistency.truth.dependence import NOT_INDEPENDENT, Independence
from constrained_cov_ros.consistency.truth.matching import Match, Matcher
from constrained_cov_ros.consistency.verdict import RULED_OUT
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.posterior.whitening import restricted
from constrained_cov_ros.timeline import Order

_WILD = (1.5 * RULED_OUT) ** 2  # NEES per dof for which the live verdict is renewed early
_NO_VARIANCE = "no pose that has truth has a variance on every axis that it estimates"
_NO_POSE = "the estimate has no observable pose or point with a time"


class LapMonitor:
    """Scores the estimates of one lap into the run."""

    def __init__(self, run: Run, matcher: Matcher, constraints: ConstraintDistances) -> None:
        self._run, self.matcher, self._constraints = run, matcher, constraints
        self._sorter, self._distances = PoseSorter(), JointDistances(run.settings.d_maha_period)
        self.independence = Independence(matcher)
        self._rejected: int | None = None
        self._by_truth = run.live.judgement, run.circumstances
        self._judgement = run.live.judgement
        self._tests: tuple[SelfTest, ...] = ()

    def assess(self, posterior: Posterior, orders: Ints, receipts: Receipts) -> Assessment:
        """Score as many of the first estimates as the matcher takes at once."""
        run = self._run

        # Find truth for each variable, in the estimate's frame and at its time.
        match = self.matcher.match(posterior, orders != Order.STRAY)
        taken = slice(match.count)
        posterior, orders, receipts = posterior[taken], orders[taken], receipts[taken]

        # Sort out the poses that no earlier estimate had, and compare them with their truth.
        poses = self._sorter.sort(posterior, orders, match)
        run.note_stamps(posterior, poses.in_order)
        comparison = _compared(match, poses.starting)
        rows = match.rows[:0] if match.obstacle else match.rows
        distances = self._distances.of(posterior, rows, comparison[: len(rows)])

        # Account for every pose, and keep the errors in metres whatever the covariance says.
        samples = self._samples(posterior, poses, match, comparison)
        samples.fill_distances(distances)
        run.accuracy.add_distances(distances)
        run.keep(posterior, samples, rows, comparison, is_new=np.isin(samples.rows, poses.new))
        run.note_disorder(orders, receipts.arrivals, posterior.variables.owners[poses.repeats])
        steps = self._account(posterior, poses, match, comparison, receipts)

        # The channels turn the poses into residuals, and the verdict is renewed when it is due.
        track, window = self._track(posterior, poses, match, comparison)
        tests = run.self_tests.add(posterior, orders != Order.STRAY, self._constraints)
        judgements = self._judge(posterior, match, steps, track, window, tests)
        return Assessment(
            posterior, receipts, judgements, distances, rows, comparison[: len(rows)], samples
        )

    def _samples(
        self, posterior: Posterior, poses: SortedPoses, match: Match, comparison: Comparison
    ) -> Samples:
        """Return a row for each new pose. One whose truth came late is there again, with it."""
        run, fresh = self._run, poses.fresh[: 0 if match.obstacle else None]
        rows = np.union1d(np.append(poses.new, poses.repeats), match.rows[fresh])
        variables = posterior.variables[rows]
        order = np.lexsort((variables.stamps, variables.owners))
        world = posterior.world[rows[order]].calibrated(*run.settings.calibration)
        samples = Samples.uncompared(rows[order], variables[order], world, run.origin)
        samples.fill(np.argsort(order)[np.searchsorted(rows, match.rows[fresh])], comparison[fresh])
        return samples

    def _account(
        self,
        posterior: Posterior,
        poses: SortedPoses,
        match: Match,
        comparison: Comparison,
        receipts: Receipts,
    ) -> Steps:
        """Give each pose and axis its fate, and say how far each estimate takes the run."""
        ledger, owners, count = self._run.ledger, posterior.variables.owners, len(posterior)
        fresh = poses.fresh[~np.isin(match.rows[poses.fresh], poses.repeats)]
        fresh = fresh[: 0 if match.obstacle else None]
        rows, own = match.rows[fresh], comparison[fresh]
        is_scored = ledger.note_compared(
            {
                fates.NOT_ESTIMATED: ~own.world.estimated,
                fates.NOT_MEASURED: ~own.compared,
                fates.START_UP: poses.starting[fresh],
                fates.SCORED: own.sigmas > 0,
                fates.NO_COVARIANCE: posterior.variables.unstated[rows] | (own.dof == 0)[:, None],
                fates.CONSTRAINED: own.compared,
            }
        )
        ledger.note(
            fates.FITTING if match.is_warming_up else fates.NO_TRUTH, len(poses.new) - len(rows)
        )
        ledger.note(fates.OUT_OF_ORDER, int(np.sum(~poses.in_order)))
        ledger.note(fates.REPEATED, len(poses.repeats))
        ledger.note(fates.COPY, poses.copies)

        def each(chosen: Ints) -> Ints:
            return np.bincount(owners[chosen], minlength=count)

        before = receipts.rejected[0] if self._rejected is None else self._rejected
        rejected, self._rejected = np.diff(receipts.rejected, prepend=before), receipts.rejected[-1]
        offered = each(poses.new) * (not match.is_warming_up) + each(poses.repeats)
        is_wild = comparison.nees[poses.fresh] > _WILD * comparison.dof[poses.fresh]
        is_lacking = (posterior.variables.unstated[match.rows] & comparison.compared).any(axis=1)
        known = self.independence.add(posterior.variables.stamps[rows], own.world)
        if self.independence.is_broken:
            self._run.doubt = self._run.doubt or NOT_INDEPENDENT
        is_followed = np.arange(count) >= np.append(owners[rows], count)[known]
        return Steps(
            posterior.stamps - self._run.origin,
            np.cumsum(each(match.rows[poses.fresh])),
            offered + ~poses.in_order + rejected,
            each(rows[is_scored]),
            poses.in_order & (each(match.rows[(comparison.dof > 0) & ~is_lacking]) == 0),
            each(match.rows[poses.fresh[is_wild]]) > 0,
            is_followed,
        )

    def _track(
        self, posterior: Posterior, poses: SortedPoses, match: Match, comparison: Comparison
    ) -> tuple[Track, Window | None]:
        variables, truth = posterior.variables[match.rows], match.truth
        if self.matcher.is_fitting_frame:  # Each renewal of the fit would count as motion.
            truth = truth.seen_from(self.matcher.offsets.frame.inverse())
        is_placed = not (match.obstacle or self.matcher.is_fitting_frame)
        track = Track(
            variables.stamps,
            variables.stamps - self._run.origin,
            variables.numbers,
            comparison,
            truth,
            np.full(len(variables), is_placed),
            posterior.twists[match.rows],
            self._run.settings.jitter if posterior.plain else (),
        )
        tracked = np.flatnonzero(variables.tracked)
        if posterior.is_filter or len(tracked) < 2:
            return track[poses.fresh], None
        in_time = tracked[np.argsort(variables.stamps[tracked], kind="stable")]
        return track[poses.fresh], Window(posterior.solutions[0], track[in_time])

    def _judge(
        self,
        posterior: Posterior,
        match: Match,
        steps: Steps,
        track: Track,
        window: Window | None,
        tests: dict[int, tuple[SelfTest, ...]],
    ) -> list[Judgement]:
        """Return the live judgement after each estimate."""
        run, matcher, live = self._run, self.matcher, self._run.live
        run.circumstances = replace(
            run.circumstances, offsets=matcher.offsets, has_truth=matcher.has_truth
        )
        renewed, blocked = {}, np.flatnonzero(steps.is_blocked)

        def latest_obstacle(until: int) -> str:
            earlier = blocked[blocked <= until]
            return self._obstacle(posterior, match, earlier[-1]) if len(earlier) else run.obstacle

        for index in live.add(steps, track, window):
            matters = live.is_blocked or live.judgement.lacking == "coverage"
            obstacle = latest_obstacle(index) if matters else ""
            renewed[index] = live.judgement, replace(run.circumstances, obstacle=obstacle)
        run.obstacle = latest_obstacle(len(posterior))
        judgements, by_sensors = [], tuple(filter(None, [run.agreement.live]))
        for index in range(len(posterior)):
            self._tests = tests.get(index, self._tests)
            if index in renewed or (*self._tests, *by_sensors) != self._judgement.tests:
                by_truth, circumstances = self._by_truth = renewed.get(index, self._by_truth)
                self._judgement = in_context(by_truth, (*self._tests, *by_sensors), circumstances)
            judgements.append(self._judgement)
        return judgements

    def _obstacle(self, posterior: Posterior, match: Match, index: int) -> str:
        """Say why none of this estimate's poses could be scored."""
        variables, unknown = posterior.variables, posterior.unknown_covariance[index]
        if not match.obstacle and index in variables.owners[match.rows]:
            return unknown or _NO_VARIANCE
        if self.matcher.has_truth and index not in variables.owners[variables.tracked]:
            return clauses(unknown, _NO_POSE)
        first, stamp = self._run.lap_first_stamp, int(posterior.stamps[index])
        return clauses(unknown, match.obstacle or self.matcher.why_unmatched(first, stamp))


def _compared(match: Match, starting: Bools) -> Comparison:
    """Compare all that have truth. Where that is in another frame, no axis is compared."""
    world, truth = match.world, match.truth
    if starting.any():
        world = replace(world, covariances=restricted(world.covariances, ~starting))
    if match.obstacle:
        truth = replace(truth, measured=np.zeros_like(truth.measured))
    return compare(world, truth)
