"""Lets any Python estimator publish its estimates."""

from typing import Any

from rclpy.node import Node

from constrained_cov_ros.io.messages import (
    ESTIMATE,
    LEAST_SQUARES_ESTIMATE,
    estimate_fields,
    least_squares_fields,
    time_fields,
)
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.ros.conversion import filled, message_class


def to_message(estimate: Estimate, *, least_squares: bool = False) -> Any:
    """The constrained_cov_msgs/Estimate, or the LeastSquaresEstimate of one that has Factors."""
    if least_squares:
        return filled(message_class(LEAST_SQUARES_ESTIMATE)(), least_squares_fields(estimate))
    return filled(message_class(ESTIMATE)(), estimate_fields(estimate))


class EstimatePublisher:
    """publisher.publish(Estimate(mean, information, jacobian, kinds=Kind.POSE2_WORLD))

    Args:
        least_squares: Publish LeastSquaresEstimate messages. Each estimate must then have Factors.
    """

    def __init__(
        self, node: Node, topic: str = "estimate", qos: Any = 10, *, least_squares: bool = False
    ) -> None:
        self._node, self._least_squares = node, least_squares
        message_type = message_class(LEAST_SQUARES_ESTIMATE if least_squares else ESTIMATE)
        self._publisher = node.create_publisher(message_type, topic, qos)
        self.published = 0

    @property
    def connected(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def publish(self, estimate: Estimate) -> None:
        """Numbers the estimate. One that was given no time at all gets the node's."""
        message = to_message(estimate, least_squares=self._least_squares)
        if not estimate.timed:
            filled(message.header.stamp, time_fields(self._node.get_clock().now().nanoseconds))
            message.stamps = []
        message.sequence = self.published + 1
        self._publisher.publish(message)
        self.published += 1
