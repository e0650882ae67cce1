"""The live judgement after each estimate of a batch."""

from dataclasses import dataclass

from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.conclusion import Circumstances, conclude
from constrained_cov_ros.consistency.drift_verdict import DriftFinding
from constrained_cov_ros.consistency.verdict import Judgement, SelfTest, Verdict
from constrained_cov_ros.posterior.marginals import Solved

_BRIEF_DROPOUT = 5 * SECOND  # the verdict outlasts this long without truth


@dataclass(frozen=True)
class Changes:
    """What is renewed by which estimate."""

    by_truth: dict[int, Judgement]
    drift: dict[int, DriftFinding]
    tests: dict[int, tuple[SelfTest, ...]]


class Narrator:
    def __init__(self) -> None:
        self._by_truth: Judgement | None = None
        self._drift = DriftFinding()
        self._tests: tuple[SelfTest, ...] = ()
        self._scored_at = 0
        self._obstacle = "the first estimate's stamp is out of order"

    def after(
        self, solved: Solved, obstacles: list[str | None], changes: Changes, given: Circumstances
    ) -> list[Judgement]:
        """An obstacle is empty for an estimate that was scored, and None for one out of order."""
        renewed = {0, *changes.by_truth, *changes.drift, *changes.tests}
        judgements: list[Judgement] = []
        steps = zip(solved.stamps.tolist(), obstacles, solved.unknown_covariance, strict=True)
        for index, (stamp, obstacle, unknown_covariance) in enumerate(steps):
            if obstacle == "":
                self._scored_at = stamp
            elif obstacle is None:
                obstacle = self._obstacle
            elif (
                self._by_truth
                and not unknown_covariance
                and stamp - self._scored_at < _BRIEF_DROPOUT
            ):
                obstacle = ""
            if index not in renewed and obstacle == self._obstacle:
                judgements.append(judgements[-1])
                continue
            self._obstacle = obstacle
            self._by_truth = changes.by_truth.get(index, self._by_truth)
            self._drift = changes.drift.get(index, self._drift)
            self._tests = changes.tests.get(index, self._tests)
            by_truth = self._by_truth
            if obstacle and by_truth and by_truth.verdict != Verdict.OVERCONFIDENT:
                by_truth = None  # what was scored can convict, but cannot vouch for the rest
            judgements.append(conclude(by_truth, self._drift, self._tests, obstacle, given))
        return judgements
