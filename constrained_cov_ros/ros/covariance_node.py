"""The node: estimates in, conditioned covariances and consistency out."""

import gc
import sys
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from constrained_cov_msgs.msg import Progress
from constrained_cov_msgs.srv import JointCovariance
from constrained_cov_ros.advice import advise
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.io.graphs.stream import NODE_EVENT
from constrained_cov_ros.ros.conversion import filled, is_installed
from constrained_cov_ros.ros.estimate_topic import EstimateTopic
from constrained_cov_ros.ros.health import PERIOD, HealthCheck, Input
from constrained_cov_ros.ros.heartbeat import Heartbeat
from constrained_cov_ros.ros.input_topic import InputTopic, NodeEventTopic
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.outputs import Outputs
from constrained_cov_ros.ros.parameters import declare
from constrained_cov_ros.ros.runtime import Process, run_process
from constrained_cov_ros.ros.transform_listener import TransformListener
from constrained_cov_ros.ros.view.viewers import Viewers
from constrained_cov_ros.ros.worker import Worker
from constrained_cov_ros.sparse import Limits

_TRUTH_DEPTH = 2000
_ESTIMATE_DEPTH = 20  # at least, so that skips happen where they are counted
_SHUTDOWN_PATIENCE = 3.0  # launch sends SIGTERM after five seconds


class CovarianceNode(Process):
    settings_kinds = (NodeSettings, MonitorSettings, Limits)

    def __init__(self) -> None:
        super().__init__("constrained_cov")
        settings = self._settings = declare(self, NodeSettings)
        monitor = declare(self, MonitorSettings)
        pipeline = Pipeline(monitor, declare(self, Limits))
        sensors = [topic for topic in settings.sensors if topic]
        pipeline.sensors.expected = bool(sensors)
        pipeline.sensors.reads_odom_link = "/tf" in sensors
        self._outputs, self._viewers = Outputs(self, monitor), Viewers(self, settings, monitor)
        worker = self._worker = Worker(
            pipeline, self._outputs, self._viewers, settings, self.get_logger()
        )
        if settings.report_directory:
            require_writable_folder(Path(settings.report_directory))

        depth = max(settings.queue_size, _ESTIMATE_DEPTH)
        estimates = self._estimates = EstimateTopic(self, worker.inbox, depth)
        self._truth = InputTopic(self, "ground_truth", worker.inbox, _TRUTH_DEPTH)
        landmarks = InputTopic(self, "landmark_truth", worker.inbox, 1, latched=True)
        readings = [
            InputTopic(self, topic, worker.inbox, _TRUTH_DEPTH, role="sensor")
            for topic in sensors
            if topic != "/tf"
        ]
        pipeline.sensors.awaited = [topic.name for topic in readings]
        self._inputs: list[InputTopic] = [estimates, self._truth, landmarks, *readings]
        if is_installed(NODE_EVENT):
            self._inputs.append(NodeEventTopic(self, worker.inbox, estimates))
        self._transforms = TransformListener(self, worker, is_truth=bool(monitor.truth_frame))
        self._progress = self.create_publisher(Progress, "~/progress", 1)
        self._answered = self.create_guard_condition(lambda: None)
        self.create_service(
            JointCovariance,
            "~/joint_covariance",
            self._on_request,
            callback_group=ReentrantCallbackGroup(),
        )
        problems: list[Input] = [estimates, self._truth, self._transforms, *readings]
        self._health = HealthCheck(self, worker, estimates, problems, settings, monitor)
        self._heartbeat = Heartbeat(self, worker, monitor.error_bound)
        self.every(PERIOD, self._beat)
        self.every(0.2, self._adapt)
        self.every(0.05, self._publish_progress)
        gc.freeze()  # or each full collection walks all imports, and outlasts several estimates
        worker.start()
        self.get_logger().info(
            f"waiting for {estimates.name}, with any truth on {self._truth.name}"
        )

    def _adapt(self) -> None:
        had_truth = self._truth.publishers
        for subscription in self._inputs:
            subscription.adapt()
        self._transforms.adapt()
        self._outputs.latch(self._estimates.takes_history)
        if self._truth.publishers and not had_truth:
            self._worker.expect_truth()

    def _beat(self) -> None:
        health = self._health.check()
        self._heartbeat.publish(health)
        self._viewers.show(health.caption)

    def _publish_progress(self) -> None:
        if self._progress.get_subscription_count():
            status = self._worker.status
            done = status.counts.served + status.counts.skipped + status.counts.rejected
            self._progress.publish(
                Progress(inputs=self._truth.received, estimates=done, waiting=status.waiting)
            )

    async def _on_request(self, request: Any, response: Any) -> Any:
        answered = Future(executor=self.executor)

        def answer() -> None:
            try:
                filled(response, self._joint_covariance(list(request.names), request.relative))
            except ConstrainedCovError as error:
                response.message = str(error)
            finally:
                answered.set_result(None)
                self._answered.trigger()

        if self._worker.inbox.call(answer):
            await answered
        else:
            response.message = "too many requests are waiting"
        return response

    def _joint_covariance(self, names: list[str], relative: bool) -> messages.Fields:
        solution = self._worker.status.posterior
        if solution is None:
            raise ConstrainedCovError("no estimate has been solved yet")
        if relative and len(names) != 2:
            raise ConstrainedCovError(f"a relative covariance needs 2 names, not {len(names)}")
        covariance = solution.relative(*names) if relative else solution.joint(names)
        header = messages.header_fields(solution.stamps[-1], solution.frame_id)
        return {
            "success": True,
            "header": header,
            "size": len(covariance),
            "covariance": covariance,
        }

    def finish(self) -> None:
        settings, worker = self._settings, self._worker
        stopped = worker.stop(_SHUTDOWN_PATIENCE)
        self.still_computing = not isinstance(stopped, Pipeline) or any(
            job.background.is_working for job in (worker.adviser, worker.examiner, worker.smoother)
        )
        if settings.report_directory:
            from constrained_cov_ros.report.run_report import write_run_report  # slow to import

            if isinstance(stopped, Pipeline):
                worker.smoother.finish(stopped)
            run = stopped.outcome() if isinstance(stopped, Pipeline) else stopped
            truth = stopped.matcher if isinstance(stopped, Pipeline) else None
            notes = [settings.report_note] if settings.report_note else []
            write_run_report(
                Path(settings.report_directory),
                run,
                advise(run, truth),
                examination=worker.examiner.examination,
                name=settings.report_name,
                notes=notes,
            )


def main(arguments: list[str] | None = None) -> int:
    return run_process(CovarianceNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
