"""The covariance node's solving thread. It alone touches the pipeline."""

import copy
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from constrained_cov_ros.consistency.assessment import Assessment
from constrained_cov_ros.consistency.explain.judgement import Judgement
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.record.coverage import Counts
from constrained_cov_ros.consistency.run import Run
from constrained_cov_ros.consistency.truth.interpolation import SLOWEST
from constrained_cov_ros.consistency.verdict import Verdict
from constrained_cov_ros.consistency.watch import Newest, PoseWatch
from constrained_cov_ros.io.feed import Result, feed
from constrained_cov_ros.posterior.posterior import Posterior
from constrained_cov_ros.ros.adviser import Adviser
from constrained_cov_ros.ros.background import guarded
from constrained_cov_ros.ros.examiner import Examiner
from constrained_cov_ros.ros.inbox import Delivery, Inbox
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.outputs import Outputs
from constrained_cov_ros.ros.smoother import Smoother
from constrained_cov_ros.ros.view.viewers import Viewers
from constrained_cov_ros.terminal_text import printable

_IDLE_SECONDS = 0.05
# A batch of plain poses costs about the same whatever its size, so fast streams gather this long.
_GATHERING_SECONDS = 0.05
_SILENCE_AFTER_A_JUMP = 0.5  # s; then it is decided without the messages that would follow it
_LARGE_MESSAGE = 100_000  # bytes; a smaller estimate is solved before a shutdown loses patience
_COPY_PERIOD = 1.0  # s; copying a long run costs more than most solves


@dataclass(frozen=True)
class Status:
    """The worker replaces it whole, so any thread may read it."""

    counts: Counts = field(default_factory=Counts)
    posterior: Posterior | None = None
    newest: Newest | None = None
    assessment: Assessment | None = None
    waiting: int = 0
    rejection: str = ""  # the latest
    is_failing: bool = False  # whether the latest estimate was rejected
    wants_transforms: bool = False
    warnings: tuple[str, ...] = ()  # of the latest trouble with truth

    @property
    def judgement(self) -> Judgement | None:
        return self.assessment.judgements[-1] if self.assessment else None


class Worker:
    def __init__(
        self,
        pipeline: Pipeline,
        outputs: Outputs,
        viewers: Viewers,
        settings: NodeSettings,
        logger: Any,
    ) -> None:
        self.inbox = Inbox(settings.queue_size)
        self.adviser, self.examiner = Adviser(logger), Examiner(logger)
        self.smoother = Smoother(logger)
        self.status = Status(wants_transforms=pipeline.wants_transforms)
        self._pipeline, self._outputs, self._settings = pipeline, outputs, settings
        self._logger, self._viewers, self._watch = logger, viewers, PoseWatch(pipeline.settings)
        self._arrived_at = 0.0  # of the newest estimate that was taken
        self._run_before_a_long_solve = pipeline.outcome()
        self._looked_at = self._estimate_at = self._truth_at = 0.0  # when each was last taken
        self._progress_at = 0.0  # since when the oldest estimate has waited for truth
        self._copy_due = 0.0
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="solver", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def expect_truth(self) -> None:
        """Makes estimates wait for truth even before its first pose has come."""
        self.inbox.call(lambda: setattr(self._pipeline.truth, "expected", True))

    def stop(self, patience: float) -> Pipeline | Run:
        """The pipeline; or, if the thread is still solving, the run as it was before that."""
        self._stopping = True
        self.inbox.interrupt()
        self._thread.join(patience)
        if not self._thread.is_alive():
            return self._pipeline
        run = self._run_before_a_long_solve.settled()
        run.counts.skipped = self.inbox.estimates_received - run.counts.served - run.counts.rejected
        return run

    def _run(self) -> None:
        while not self._stopping:
            self.inbox.has_work.wait(_IDLE_SECONDS)
            self._looked_at, delivery = time.monotonic(), self.inbox.take()
            guarded(self._logger, self._take, delivery)
            guarded(self._logger, self._follow_up)
            self.inbox.awaits_truth = self.status.waiting > 0
            if any(source.role == "estimate" for source, _, _ in delivery.messages) or (
                delivery.messages and self.inbox.awaits_truth
            ):
                self.inbox.is_urgent.wait(self._looked_at + _GATHERING_SECONDS - time.monotonic())
        guarded(self._logger, self._take, self.inbox.take())
        guarded(self._logger, self._pass_on, self._pipeline.assessments(flush=True))

    def _take(self, delivery: Delivery) -> None:
        pipeline = self._pipeline
        for job in delivery.jobs:
            guarded(self._logger, job)
        pipeline.skip(delivery.skipped)
        pipeline.note_lost(self.inbox.estimates_lost)
        if not delivery.messages:
            return
        if delivery.overflowed:
            cause = f"{delivery.overflowed} messages at once"
            pipeline.run.faults.note("truth was lost in a backlog", delivery.messages[0][1], cause)
        now, roles = time.monotonic(), {source.role for source, _, _ in delivery.messages}
        if "estimate" in roles:
            self._estimate_at = now
            arrivals = (at for source, at, _ in delivery.messages if source.role == "estimate")
            self._arrived_at = max(arrivals) / 1e9
        if roles - {"estimate", "sensor"}:
            self._truth_at = now
        if not pipeline.waiting or pipeline.is_holding_truth:
            self._progress_at = now
        messages = delivery.messages
        large = [k for k, (_, _, data) in enumerate(messages) if len(data) > _LARGE_MESSAGE]
        if self._settings.report_directory and large and now >= self._copy_due:
            self._pass_on(feed(pipeline, messages[: large[0]]))
            self._run_before_a_long_solve = copy.deepcopy(pipeline.run)
            self._copy_due, messages = now + _COPY_PERIOD, messages[large[0] :]
        self._pass_on(feed(pipeline, messages))

    def _pass_on(self, results: Iterable[Result]) -> None:
        for result in results:
            if isinstance(result, Assessment):
                self._progress_at = time.monotonic()
                if result.restarts:
                    self._logger.info("time jumped back: the live verdict and markers start afresh")
                self._log_change(result.judgements[-1])
                guarded(self._logger, self._outputs.publish, result)
                guarded(self._logger, self._viewers.assessed, result)
                self._publish_status(assessment=result)
            else:
                if self._pipeline.waiting == len(result):  # a long solve is no wait for truth
                    self._progress_at = time.monotonic()
                guarded(self._logger, self._outputs.publish, result)
                self.inbox.is_answered.set()
                if self.status.posterior is None:
                    self._logger.info(printable(f"serving estimates in '{result.frame_id}'"))
                guarded(self._logger, self._watch.add, result, self._arrived_at)
                self._publish_status(posterior=result, newest=self._watch.newest)
        self._publish_status()

    def _log_change(self, judgement: Judgement) -> None:
        last = self.status.judgement
        if judgement.verdict != (last.verdict if last else Verdict.UNKNOWN):
            self._logger.info(printable(f"now {judgement.verdict}: {judgement.reason}"))

    def _publish_status(self, **changes: Any) -> None:
        pipeline = self._pipeline
        if pipeline.run.counts.rejected > self.status.counts.rejected:
            self._logger.error(
                printable(f"estimate rejected: {pipeline.rejection}"), throttle_duration_sec=1
            )
        self.status = replace(
            self.status,
            counts=replace(pipeline.run.counts),
            waiting=pipeline.waiting,
            rejection=pipeline.rejection,
            is_failing=pipeline.is_failing,
            wants_transforms=pipeline.wants_transforms,
            warnings=tuple(pipeline.run.recent_warnings(time.monotonic_ns())),
            **changes,
        )

    def _follow_up(self) -> None:
        pipeline, settings = self._pipeline, self._settings
        period = min(pipeline.truth.body.period, SLOWEST) / 1e9
        if (
            pipeline.waiting
            and self._looked_at > self._progress_at + settings.truth_timeout + period
        ):
            self._pass_on(pipeline.assessments(flush=True))
        elif pipeline.waiting:
            lately = self._looked_at - _SILENCE_AFTER_A_JUMP
            is_silent = {
                "estimates": self._estimate_at < lately,
                "truth": self._truth_at < lately - period,
            }
            if any(is_silent.values()):
                pipeline.settle(**is_silent)
                self._pass_on(pipeline.assessments())
        self.examiner.follow(pipeline)
        for path in self.smoother.follow(pipeline):
            self._viewers.mark_smoothed(path)
        self._viewers.mark_suspects(self.examiner.examination)
        self._viewers.draw_if_due()
        if judgement := self.status.judgement:
            self.adviser.follow(pipeline, judgement)
