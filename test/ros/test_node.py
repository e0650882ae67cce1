import numpy as np
import pytest
import scipy.sparse as sp
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.serialization import serialize_message
from scenes import SECOND, loosely_held_pair, one_pose, planar, pose_and_landmarks, ring
from visualization_msgs.msg import Marker

from constrained_cov_msgs.msg import Consistency
from constrained_cov_ros import Estimate, Kind
from constrained_cov_ros.io.messages import header_fields, stamp_of
from constrained_cov_ros.posterior.solution import solve
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.publisher import EstimatePublisher, to_message


def status_line(markers):
    return markers.markers[-1].text


def test_every_output_of_one_estimate(peer):
    peer.start_and_listen()
    assert "no estimate" in peer.joint("x").message
    peer.send_truth(9.9, planar(2.0, 2.5))
    peer.send_truth(10.1, planar(4.0, 2.5))
    peer.settle()
    peer.send(pose_and_landmarks(10))

    covariances = peer.next("covariances")
    assert (covariances.names, covariances.dof) == (["x", "a", "b"], 6)
    np.testing.assert_allclose(covariances.covariances[:9], np.diag([1, 0, 0.01]).ravel())

    pose = peer.next("pose").pose
    assert (pose.pose.position.x, pose.pose.position.y) == (1, 2)
    assert [pose.covariance[i] for i in (14, 21, 28)] == [0, 0, 0]
    assert pose.covariance[0] == pytest.approx(1)
    assert pose.covariance[7] > 0

    consistency = peer.next("consistency")
    assert (consistency.names, list(consistency.nees_dof)) == (["x"], [2])
    assert consistency.nees[0] == pytest.approx(4)
    assert consistency.d_maha == pytest.approx(np.sqrt(2))
    assert consistency.off_manifold == pytest.approx(0.5)
    assert stamp_of(consistency) == stamp_of(covariances) == 10 * SECOND

    assert len(peer.next("path").poses) == 1
    drawn = {m.ns: m for m in peer.next("markers").markers if m.action == Marker.ADD}
    assert set(drawn) == {"poses", "true poses", "landmarks", "bound", "heading", "status"}
    assert max(point.x for point in drawn["landmarks"].points) == pytest.approx(3 + 3 * 0.5)

    np.testing.assert_allclose(peer.joint("b", "a").covariance, np.eye(4).ravel() / 4)
    np.testing.assert_allclose(peer.joint("a", "b", relative=True).covariance, [0.5, 0, 0, 0.5])
    unknown = peer.joint("a", "nobody")
    assert not unknown.success
    assert "nobody" in unknown.message


def test_factors_keep_a_loose_prior_and_the_service_needs_none(peer):
    peer.start_and_listen()
    publisher = EstimatePublisher(peer.node, least_squares=True)
    peer.until(lambda: publisher.connected)
    publisher.publish(loosely_held_pair())
    covariances = peer.next("covariances")
    np.testing.assert_allclose(covariances.covariances[9::4], [1e14, 1e14, 0.01])
    relative = peer.joint("a", "b", relative=True).covariance
    np.testing.assert_allclose(relative[::4], [1e-6, 1e-6, 0.01])

    publisher.publish(ring(True, stamp=2 * SECOND))
    assert len(peer.next("covariances").unobservable) == 100
    expected = solve(ring(False, jacobian=sp.eye(3, 300))).relative("10", "60")
    found = peer.joint("10", "60", relative=True).covariance
    np.testing.assert_allclose(found, expected.ravel(), atol=1e-9)


@pytest.mark.parametrize("kind", [Odometry, TransformStamped])
def test_truth_of_other_types_gives_a_verdict(peer, kind):
    peer.start_and_listen(queue_size=100)
    for k in range(40):
        message = filled(kind(), {"header": header_fields(k * SECOND, "map")})
        position = (
            message.transform.translation
            if kind is TransformStamped
            else message.pose.pose.position
        )
        position.x = 10.0 * (-1) ** k
        peer.outlet("ground_truth", kind).publish(message)
    peer.settle()
    for k in range(40):
        peer.send(one_pose(k))
    assert peer.next("consistency", lambda m: m.served == 40).verdict == Consistency.OVERCONFIDENT
    assert peer.diagnostic("overconfident").level == DiagnosticStatus.ERROR


def test_a_bad_message_is_named_and_the_next_is_served(peer):
    peer.start_and_listen()
    peer.send(pose_and_landmarks(1))
    peer.next("markers")
    bad = to_message(pose_and_landmarks(2))
    bad.information.data[2] = float("nan")
    peer.send(bad)
    assert peer.diagnostic("information is not finite").level == DiagnosticStatus.ERROR
    peer.next("markers", lambda markers: "Estimate rejected: information" in status_line(markers))

    peer.send(pose_and_landmarks(3))
    consistency = peer.next("consistency", lambda m: stamp_of(m) == 3 * SECOND)
    assert (consistency.served, consistency.rejected) == (2, 1)
    peer.next("markers", lambda markers: "STALE" not in status_line(markers))


def test_an_unobservable_landmark_is_named_and_the_others_are_served(peer):
    peer.start_and_listen()
    peer.send(pose_and_landmarks(1, landmark_information=(0, 0)))
    covariances = peer.next("covariances")
    assert covariances.unobservable == ["b"]
    np.testing.assert_allclose(
        covariances.covariances[9:], [0.25, 0, 0, 0.25, np.inf, 0, 0, np.inf]
    )
    assert peer.diagnostic("unobservable: variable b").level == DiagnosticStatus.WARN


def test_the_newest_estimate_wins_and_skips_are_counted(peer):
    peer.start_and_listen(recover="newest")
    side = 150  # a grid is small to send and slow to solve
    line = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(side, side))
    information = sp.triu(sp.kronsum(line, line))
    burst = [
        to_message(Estimate(np.zeros(side**2), information, stamp=k * SECOND)) for k in range(15)
    ]
    for serialized in [serialize_message(message) for message in burst]:
        peer.send(serialized)
    last = peer.next("consistency", lambda m: stamp_of(m) == 14 * SECOND)
    assert last.skipped > 0
    assert last.served + last.skipped == 15
    peer.until(lambda: len(peer.heard["covariances"]) == last.served)
    stamps = [stamp_of(message) for message in peer.heard["covariances"]]
    assert stamps == sorted(set(stamps))


def test_the_publisher_helper_and_bounded_markers(peer):
    peer.start_and_listen(max_pose_markers=5, max_path_poses=7)
    publisher = EstimatePublisher(peer.node)
    peer.until(lambda: publisher.connected)
    publisher.publish(Estimate(np.arange(900.0), sp.identity(900), kinds=Kind.POSE2_WORLD))

    assert stamp_of(peer.next("covariances")) > 1e9 * SECOND
    assert len(peer.next("path").poses) == 7
    assert sum(len(m.points) for m in peer.next("markers").markers if m.ns == "poses") == 5 * 48


def test_parameters_are_described_and_validated(peer, capfd):
    peer.start_and_listen()
    names = peer.call(ListParameters, "list_parameters", ListParameters.Request()).result.names
    ours = sorted(set(names) - {"use_sim_time", "start_type_description_service"})
    request = DescribeParameters.Request(names=ours)
    described = peer.call(DescribeParameters, "describe_parameters", request).descriptors
    assert len(described) == len(ours) > 10
    assert all(descriptor.description for descriptor in described)

    assert peer.start(marker_rate=-1.0).wait(60) == 2
    assert "marker_rate must be a number from 0" in capfd.readouterr().err
