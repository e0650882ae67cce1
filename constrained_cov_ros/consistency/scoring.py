"""Scores one lap's estimates against truth, in their order, into the run."""

from dataclasses import replace

import numpy as np

from constrained_cov_ros.arrays import Bools, Ints, runs
from constrained_cov_ros.clock import NO_STAMP, SECOND
from constrained_cov_ros.consistency.assessment import Assessment, Distances, Receipts
from constrained_cov_ros.consistency.comparison import Comparison, compare
from constrained_cov_ros.consistency.conclusion import Circumstances
from constrained_cov_ros.consistency.constraint_distance import ConstraintDistances
from constrained_cov_ros.consistency.coverage import NO_COVARIANCE, NO_TRUTH, OUT_OF_ORDER
from constrained_cov_ros.consistency.drift_verdict import DriftFinding
from constrained_cov_ros.consistency.evidence import evidence_rows
from constrained_cov_ros.consistency.narration import Changes, Narrator
from constrained_cov_ros.consistency.relative_motion import Track
from constrained_cov_ros.consistency.run import Landmarks, Run
from constrained_cov_ros.consistency.samples import Samples
from constrained_cov_ros.consistency.solutions import NUMBERS_APART, Solutions
from constrained_cov_ros.consistency.truth.matching import Match, Matcher
from constrained_cov_ros.consistency.verdict import Judgement, clauses
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.geometry.kinds import HAS_ROTATION
from constrained_cov_ros.posterior.marginals import Solved, Variables
from constrained_cov_ros.posterior.solution import Solution
from constrained_cov_ros.sparse import Mahalanobis
from constrained_cov_ros.timeline import Order

_FEW_VARIABLES = 100  # their joint distance is cheap enough for every estimate
_MOST_LANDMARKS = 4000
_NO_VARIANCE = "no pose that has truth has any variance"
_NO_POSE = "the estimate has no observable pose or point with a time"


class Scorer:
    def __init__(self, run: Run, matcher: Matcher, distances: ConstraintDistances) -> None:
        self._run, self.matcher, self._constraint_distances = run, matcher, distances
        self._narrator = Narrator()
        self._seen_until = self._matched_until = self._drifted_until = NO_STAMP
        self._joint: Mahalanobis | None = None
        self._joint_due = 0

    def assess(self, solved: Solved, orders: Ints, receipts: Receipts) -> Assessment:
        """Of as many of the first estimates as the matcher takes at once."""
        run, wanted = self._run, orders != Order.STRAY
        match = self.matcher.match(solved, wanted)
        if match.count < len(solved):
            taken = slice(match.count)
            solved, orders, receipts, wanted = (
                solved[taken],
                orders[taken],
                receipts[taken],
                wanted[taken],
            )
        variables, in_order = solved.variables, wanted & (orders != Order.LATE)
        if in_order.any():
            stamps = solved.stamps[in_order]
            own = variables.tracked & (variables.owners == np.argmax(in_order))
            run.note_stamps(int(variables.stamps[own].min(initial=stamps[0])), int(stamps[-1]))
        run.circumstances = Circumstances(
            self.matcher.offsets,
            self.matcher.has_truth,
            self.matcher.source.remark,
            run.settings.is_calibrated,
        )
        drift = self._add_drift(solved, match, in_order)
        if match.obstacle:
            match = replace(
                match, rows=match.rows[:0], world=match.world[:0], truth=match.truth[:0]
            )
        comparison, matched = compare(match.world, match.truth), variables[match.rows]
        distances = self._distances(solved, matched, comparison)

        fresh, self._matched_until = _later_rows(matched, in_order, self._matched_until)
        new = self._new_rows(variables, in_order)
        comparison_of_fresh = comparison[fresh]
        samples, at = self._samples(solved, new, match.rows[fresh], comparison_of_fresh, distances)
        # What warms a fit up is not held against the run.
        offered = np.bincount(variables.owners[new], minlength=len(solved)) * (
            not match.is_warming_up
        )
        misplaced = ~in_order
        run.coverage.note(
            NO_TRUTH, int(offered.sum()) - len(fresh) if self.matcher.has_truth else 0
        )
        run.coverage.note(OUT_OF_ORDER, int(misplaced.sum()))
        for arrival in receipts.arrivals[~wanted].tolist():
            run.faults.note("estimates have stray stamps, and were not scored", arrival)
        verdicts = self._add_evidence(
            samples[at], comparison_of_fresh, offered + misplaced, receipts
        )
        obstacles = self._obstacles(solved, match, matched, comparison, in_order)
        self._keep_landmarks(solved, matched, comparison)
        changes = Changes(
            verdicts, drift, run.self_tests.add(solved, wanted, self._constraint_distances)
        )
        judgements = self._narrator.after(solved, obstacles, changes, run.circumstances)
        return Assessment(
            solved,
            receipts,
            judgements,
            distances,
            matched.numbers,
            matched.owners,
            comparison,
            samples,
        )

    def _new_rows(self, variables: Variables, in_order: Bools) -> Ints:
        """Poses later than those of the estimate before, so that a stray hides none."""
        rows = np.flatnonzero(variables.tracked & in_order[variables.owners])
        if len(rows) == 0:
            return rows
        stamps = variables.stamps[rows]
        before = np.append(self._seen_until, stamps[:-1]) if len(in_order) > 1 else self._seen_until
        self._seen_until = int(stamps[-1] if len(in_order) > 1 else stamps.max())
        return rows[stamps > before]

    def _samples(
        self, solved: Solved, new: Ints, fresh: Ints, comparison: Comparison, distances: Distances
    ) -> tuple[Samples, Ints]:
        """And where the fresh rows are among them. A pose whose truth came late is there again."""
        run, rows = self._run, np.union1d(new, fresh)
        variables = solved.variables[rows]
        world = solved.in_world(variables.numbers).calibrated(*run.settings.calibration)
        order = np.lexsort((variables.stamps, variables.owners))
        origin = run.lap_first_stamp - run.lap_start
        samples = Samples.uncompared(variables[order], world[order], origin)
        at = np.argsort(order)[np.searchsorted(rows, fresh)]
        samples.fill(at, comparison)
        has_dof = distances.dof[samples.owners] > 0
        samples.d_maha[has_dof] = distances.d_maha[samples.owners[has_dof]]
        samples.off_manifold[has_dof] = distances.off_manifold[samples.owners[has_dof]]
        run.record.add(samples)
        run.fitted_data.add(samples)
        run.plausibility.add(
            samples if len(rows) == len(new) else samples[np.isin(rows[order], new)]
        )
        run.statistics.add(samples[at])
        run.unmeasured += np.sum(comparison.world.estimated & ~comparison.compared, axis=0)
        return samples, at

    def _add_evidence(
        self, samples: Samples, comparison: Comparison, offered: Ints, receipts: Receipts
    ) -> dict[int, Judgement]:
        """Of the fresh poses. Returns the live verdict after each estimate that renews it."""
        run, scored = self._run, comparison.dof > 0
        owners, stamps = samples.owners[scored], samples.stamps[scored]
        run.coverage.note(NO_COVARIANCE, len(scored) - len(owners))
        stands_for = run.coverage.claim(offered, receipts.rejected, owners)
        if len(owners) == 0:
            return {}
        rows = evidence_rows(comparison[scored], stands_for)
        run.errors.add(np.column_stack([stamps, samples.times[scored]]), rows)
        labels = np.column_stack([stamps, stamps - run.lap_first_stamp])
        return run.live.add(labels, rows, np.searchsorted(owners, np.arange(len(offered)), "right"))

    def _distances(self, solved: Solved, matched: Variables, comparison: Comparison) -> Distances:
        distances = Distances.unknown(len(solved))
        is_known = np.array([not why for why in solved.unknown_covariance])[matched.owners]
        if isinstance(solved, Solution | Solutions):
            for rows in runs(matched.owners):
                if is_known[rows.start]:
                    owner, numbers = matched.owners[rows.start], matched.numbers[rows]
                    joint = self._joint_distance(
                        solved.parts[owner],
                        numbers % NUMBERS_APART,
                        comparison.truth[rows],
                        comparison.compared[rows],
                    )
                    distances.d_maha[owner], distances.dof[owner] = joint.distance, joint.dof
                    distances.off_manifold[owner] = joint.off_manifold
        else:
            owners, own = matched.owners[is_known], comparison[is_known]
            distances.d_maha[owners] = np.sqrt(own.nees / np.maximum(own.dof, 1))
            distances.dof[owners], distances.off_manifold[owners] = own.dof, own.off_manifold
        known, statistics = ~np.isnan(distances.d_maha), self._run.statistics
        with np.errstate(over="ignore"):
            squares = distances.d_maha[known] ** 2 @ distances.dof[known]
        statistics.d_maha.add(squares, distances.dof.sum())
        statistics.off_manifold.add_squares(distances.off_manifold)
        return distances

    def _joint_distance(
        self, solution: Solution, numbers: Ints, truth: SE3, measured: Bools
    ) -> Mahalanobis:
        """It takes two more factorisations, so for a large estimate a recent one is reused."""
        stamp = solution.estimate.stamp
        if self._joint is None or len(numbers) <= _FEW_VARIABLES or stamp >= self._joint_due:
            try:
                self._joint = solution.distance(numbers, truth, measured)
            except ConstrainedCovError:
                self._joint = Mahalanobis(np.nan, 0, np.nan)
            self._joint_due = stamp + round(self._run.settings.d_maha_period * SECOND)
        return self._joint

    def _obstacles(
        self,
        solved: Solved,
        match: Match,
        matched: Variables,
        comparison: Comparison,
        in_order: Bools,
    ) -> list[str | None]:
        """For each estimate, why none of its poses can be scored; as the Narrator takes them."""
        count, variables, first = len(solved), solved.variables, self._run.lap_first_stamp
        has_pose = np.bincount(variables.owners[variables.tracked], minlength=count) > 0
        has_truth = np.bincount(matched.owners, minlength=count) > 0
        is_scored = np.bincount(matched.owners[comparison.dof > 0], minlength=count) > 0
        obstacles: list[str | None] = ["" if flag else None for flag in in_order.tolist()]
        stamps, unknown = solved.stamps.tolist(), solved.unknown_covariance
        for index in np.flatnonzero(~is_scored & in_order).tolist():
            if has_truth[index]:
                obstacles[index] = unknown[index] or _NO_VARIANCE
            elif self.matcher.has_truth and not has_pose[index]:
                obstacles[index] = clauses(unknown[index], _NO_POSE)
            else:
                why = match.obstacle or self.matcher.why_unmatched(first, stamps[index])
                obstacles[index] = clauses(unknown[index], why)
            self._run.obstacle = obstacles[index] or ""
        return obstacles

    def _add_drift(self, solved: Solved, match: Match, in_order: Bools) -> dict[int, DriftFinding]:
        run, matched = self._run, solved.variables[match.rows]
        truth, is_placed = match.truth, not match.obstacle
        if self.matcher.is_fitting_frame:  # or each renewal of the fit would count as motion
            truth, is_placed = truth.seen_from(self.matcher.offsets.frame.inverse()), False
        # Without an orientation, truth in another frame says nothing of the motion's direction.
        usable = matched.tracked & (truth.measured[:, 5] | is_placed) & (not match.is_warming_up)
        later, self._drifted_until = _later_rows(
            replace(matched, tracked=usable), in_order, self._drifted_until
        )
        if len(later) == 0:
            return {}
        times = matched.stamps - run.lap_first_stamp + run.lap_start
        track = Track(matched.stamps, times, matched.numbers, match.world, truth)
        if isinstance(solved, Solution) and np.count_nonzero(usable) > 1:
            rows = np.flatnonzero(usable)
            rows = rows[np.argsort(matched.stamps[rows], kind="stable")]
            finding = run.drift.add_window(solved, track[rows], int(matched.stamps[later[0]]))
            return {} if finding is None else {0: finding}
        findings = run.drift.add_poses(track[later])
        return {int(matched.owners[later[row]]): finding for row, finding in findings.items()}

    def _keep_landmarks(self, solved: Solved, matched: Variables, comparison: Comparison) -> None:
        variables = solved.variables
        is_landmark = ~variables.tracked & ~HAS_ROTATION[variables.kinds]
        numbers = variables.numbers[is_landmark & (variables.owners == len(solved) - 1)]
        if len(numbers) == 0 and not self._run.landmarks.names:
            return
        numbers = numbers[:_MOST_LANDMARKS]
        world, truth = solved.in_world(numbers), np.full((len(numbers), 2), np.nan)
        if not matched.tracked.all():
            _, own, theirs = np.intersect1d(numbers, matched.numbers, True, return_indices=True)
            truth[own] = comparison.truth.position[theirs, :2]
        self._run.landmarks = Landmarks(
            solved.names(numbers), world.poses.position[:, :2], world.covariances[:, :2, :2], truth
        )


def _later_rows(variables: Variables, in_order: Bools, until: int) -> tuple[Ints, int]:
    """The poses that are later than all of earlier estimates, in time order, and the latest."""
    rows = np.flatnonzero(variables.tracked & in_order[variables.owners])
    rows = rows[np.lexsort((variables.stamps[rows], variables.owners[rows]))]
    stamps, owners = variables.stamps[rows], variables.owners[rows]
    latest = np.maximum.accumulate(np.append(until, stamps))
    return rows[stamps > latest[np.searchsorted(owners, owners)]], int(latest[-1])
