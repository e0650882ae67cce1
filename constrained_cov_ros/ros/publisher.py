"""Lets any Python estimator publish its estimates."""

from typing import Any

from rclpy.node import Node

from constrained_cov_ros.io.messages import (
    ESTIMATE,
    LEAST_SQUARES_ESTIMATE,
    ROBUST_ESTIMATE,
    estimate_fields,
    least_squares_fields,
    robust_fields,
    time_fields,
)
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.ros.conversion import filled, message_class

_FIELDS = {
    ESTIMATE: estimate_fields,
    LEAST_SQUARES_ESTIMATE: least_squares_fields,
    ROBUST_ESTIMATE: robust_fields,
}


def to_message(estimate: Estimate, *, least_squares: bool = False, robust: bool = False) -> Any:
    """Return an Estimate message, or as asked a LeastSquaresEstimate or a RobustEstimate."""
    name = _type_name(least_squares, robust)
    return filled(message_class(name)(), _FIELDS[name](estimate))


def _type_name(least_squares: bool, robust: bool) -> str:
    return ROBUST_ESTIMATE if robust else LEAST_SQUARES_ESTIMATE if least_squares else ESTIMATE


class EstimatePublisher:
    """publisher.publish(Estimate(mean, information, jacobian, kinds=Kind.POSE2_WORLD))

    Args:
        least_squares: Publish LeastSquaresEstimate messages. Each estimate must then have Factors.
        robust: Publish RobustEstimate messages, which also carry the weights of those Factors.
    """

    def __init__(
        self,
        node: Node,
        topic: str = "estimate",
        qos: Any = 10,
        *,
        least_squares: bool = False,
        robust: bool = False,
    ) -> None:
        self._node, self._least_squares, self._robust = node, least_squares, robust
        message_type = message_class(_type_name(least_squares, robust))
        self._publisher = node.create_publisher(message_type, topic, qos)
        self.published = 0

    @property
    def connected(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, estimate: Estimate) -> None:
        """Numbers the estimate. One that was given no time at all gets the node's."""
        whole = to_message(estimate, least_squares=self._least_squares, robust=self._robust)
        message = whole.estimate if self._robust else whole
        factors = estimate.factors
        if self._least_squares and not self._robust and factors and factors.unweighted:
            self._node.get_logger().warning(
                "robust kernels hide the noise of these factors; publish them with robust=True",
                once=True,
            )
        if not estimate.timed:
            filled(message.header.stamp, time_fields(self._node.get_clock().now().nanoseconds))
            message.stamps = []
        message.sequence = self.published + 1
        self._publisher.publish(whole)
        self.published += 1
