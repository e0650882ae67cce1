"""Koopman SLAM as a node."""

import sys
from dataclasses import dataclass
from pathlib import Path

from constrained_cov_ros.applications.koopman.model_file import read_model
from constrained_cov_ros.applications.koopman.slam import sliding_koopman_slam
from constrained_cov_ros.applications.range_slam.running.estimator_node import EstimatorNode
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.ros.parameters import declare
from constrained_cov_ros.ros.runtime import run_process
from constrained_cov_ros.settings import check_settings, setting


@dataclass(frozen=True)
class ModelSource:
    model: str = setting("", "A model file from `constrained-cov train`.")

    def __post_init__(self) -> None:
        check_settings(self)
        if not self.model:
            raise ConstrainedCovError("set model to a file from `constrained-cov train`")


class KoopmanSlamNode(EstimatorNode):
    settings_kinds = (ModelSource, SlamSettings)

    def __init__(self) -> None:
        super().__init__("estimator")
        model = read_model(Path(declare(self, ModelSource).model))
        given = declare(self, SlamSettings, {"step_period": model.step_period})
        slam = sliding_koopman_slam(model, given)
        if ignored := [
            name for name, value in vars(given).items() if value != vars(slam.settings)[name]
        ]:
            self.get_logger().warning(f"the learned model takes the place of {', '.join(ignored)}")
        self.connect(slam)


def main(arguments: list[str] | None = None) -> int:
    return run_process(KoopmanSlamNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
