"""The node with other estimators' messages, TF, lossy publishers and odd clocks."""

import numpy as np
import pytest
import scipy.sparse as sp
import tf_messages
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import plain, transform
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from scenes import SECOND, one_pose, planar
from visualization_msgs.msg import Marker

from constrained_cov_msgs.msg import Consistency
from constrained_cov_msgs.msg import Estimate as EstimateMessage
from constrained_cov_ros import Estimate
from constrained_cov_ros.io.messages import stamp_of
from constrained_cov_ros.ros.publisher import to_message


@pytest.mark.parametrize("kind", [Odometry, PoseWithCovarianceStamped])
def test_a_plain_pose_is_conditioned_and_judged(peer, kind):
    peer.start_and_listen(planar=True)
    outlet = peer.node.create_publisher(kind, "estimate", 10)
    peer.send_truth(1, planar(0.75))
    peer.settle()
    covariance = np.eye(6)
    covariance[0, 2] = covariance[2, 0] = 0.5
    outlet.publish(plain(kind, 1, np.array([0, 0, 0.3, 0, 0, 0, 1]), covariance))

    pose = peer.next("pose").pose
    assert (pose.pose.position.x, pose.pose.position.z) == pytest.approx((-0.15, 0))
    assert (pose.covariance[0], pose.covariance[14]) == (pytest.approx(0.75), 0)
    consistency = peer.next("consistency")
    assert (consistency.nees[0], consistency.dof) == (pytest.approx(0.9**2 / 0.75), 3)
    assert consistency.axis_factors[0] == pytest.approx(0.9 / 0.75**0.5)
    assert consistency.worst_constraint == "z = 0"
    assert consistency.worst_constraint_sigmas == pytest.approx(0.3)

    outlet.publish(plain(kind, 2, planar(), np.zeros(36)))
    assert "all zero, which means unknown" in peer.next("consistency").reason


def test_truth_from_tf(peer, request, monkeypatch):
    kind = tf_messages.provide(request.config.cache.mkdir("tf2_msgs"), monkeypatch)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    static = peer.node.create_publisher(kind, "/tf_static", latched)
    static.publish(kind(transforms=[transform(0, "map", "mocap", planar(yaw=np.pi / 2))]))
    peer.start_and_listen(truth_frame="true_base")
    turned = planar(0, -1, -np.pi / 2)
    peer.outlet("/tf", kind).publish(kind(transforms=[transform(5, "mocap", "true_base", turned)]))
    peer.settle()
    peer.send(one_pose(5, variances=(1, 0.01, 1)))
    assert list(peer.next("consistency").nees) == pytest.approx([1])


def test_a_failed_test_without_truth_is_an_error(peer):
    peer.start_and_listen()
    peer.send(one_pose(1, cost=900.0, residual_count=103))
    consistency = peer.next("consistency")
    assert (consistency.verdict, consistency.basis) == (Consistency.OVERCONFIDENT, "self-tests")
    assert consistency.cost_per_dof == pytest.approx(9)
    assert peer.diagnostic("cost is 9 per dof").level == DiagnosticStatus.ERROR


def large(megabytes, seconds, sequence):
    states = megabytes * 10**6 // 36
    estimate = Estimate(
        np.zeros(states), sp.identity(states), sizes=1, stamp=seconds * SECOND, sequence=sequence
    )
    message = to_message(estimate)
    message.names = []
    serialized = serialize_message(message)
    assert len(serialized) >= megabytes * 10**6
    return serialized


def test_large_estimates_arrive_from_a_reliable_publisher(peer):
    peer.start_and_listen(recover="newest")
    for k, megabytes in enumerate([1, 5, 25], start=1):
        peer.send(large(megabytes, k, k))
        assert stamp_of(peer.next("covariances")) == k * SECOND


def test_best_effort_estimates_arrive_or_the_diagnostic_gives_the_fix(peer):
    peer.start_and_listen(recover="newest", stale_timeout=1.0)
    lossy = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
    outlet = peer.outlet("estimate", EstimateMessage, lossy)
    peer.settle()
    peer.send(one_pose(1, sequence=1))
    assert stamp_of(peer.next("covariances")) == SECOND

    def advised():
        advice = (f"/{peer.namespace}/estimate", "BEST_EFFORT", "set it to RELIABLE")
        return [s for s in peer.heard["diagnostics"] if all(a in s.message for a in advice)]

    for k, megabytes in enumerate([1, 5, 25], start=2):
        outlet.publish(large(megabytes, k, k))
        peer.heard["diagnostics"].clear()
        peer.until(lambda: peer.heard["covariances"] or advised())
    peer.send(one_pose(9, sequence=9))  # as if 5 to 8 had been lost
    assert peer.next("consistency", lambda m: stamp_of(m) == 9 * SECOND).lost >= 4
    peer.until(advised)


def test_the_second_lap_of_a_looping_bag_equals_the_first(peer):
    peer.start_and_listen(truth_timeout=30.0)
    laps = []
    for lap in range(2):
        outputs = []
        for seconds in (10, 11, 12):
            peer.send_truth(seconds, planar(seconds - 9))
            if (lap, seconds) == (0, 10):
                peer.settle()
            peer.send(one_pose(seconds, cost=float(seconds), residual_count=13))
            message = peer.next("consistency")
            message.served = 0
            outputs.append(str(message))
        if lap:
            peer.next("markers", lambda array: array.markers[0].action == Marker.DELETEALL)
        drawn = peer.next("markers", lambda array: stamp_of(array.markers[0]) == 12 * SECOND)
        laps.append((outputs, [marker.points for marker in drawn.markers]))
    assert laps[0] == laps[1]
    assert message.nees_per_dof == pytest.approx((1 + 4 + 9) / 9)


def test_a_missing_clock_and_a_silent_estimator_are_reported(peer):
    peer.start_and_listen(use_sim_time=True, stale_timeout=1.0)
    assert peer.diagnostic("and it has no publisher").level == DiagnosticStatus.ERROR
    peer.send(one_pose(1))
    warning = peer.next("diagnostics", lambda status: status.level == DiagnosticStatus.WARN)
    assert "nothing has arrived on /clock" in warning.message
    peer.next("markers", lambda array: "No estimate on" in array.markers[-1].text)
    peer.heard["diagnostics"].clear()
    assert "no publisher" not in peer.diagnostic(f"no estimate on /{peer.namespace}/est").message
