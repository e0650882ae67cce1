"""~/integrity, /diagnostics and the calibrated outputs of a live node."""

import itertools
import time
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import plain
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from scenes import SECOND, planar
from visualization_msgs.msg import MarkerArray

from constrained_cov_msgs.msg import Covariances, Integrity
from constrained_cov_ros import Estimate
from constrained_cov_ros.io.messages import stamp_of

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
CIRCLE = np.sqrt(-2 * np.log(0.01))  # sigmas that hold 99 % of a round Gaussian
# Delays are counted in the node's own beats, which come every 0.1 s and slow down with the node.
BEATS_IN_A_SECOND = 10


def covariance(sigma=0.05):
    return np.diag([sigma**2, sigma**2, 0, 0, 0, 0.02**2])


class Robot:
    """Drives along x at 1 m/s. It sends a pose for each beat of the node."""

    def __init__(self, peer, **parameters):
        self.peer, self._steps, self.beats = peer, itertools.count(100), peer.heard["integrity"]
        peer.start(**parameters)
        peer.listen("integrity", Integrity)
        self.outlet = peer.outlet("estimate", Odometry)

    def step(self, x=0.0, sigma=0.05, at=None):
        seconds = next(self._steps) / 10 if at is None else at
        self.outlet.publish(plain(Odometry, seconds, planar(seconds + x), covariance(sigma)))

    def warm_up(self):
        for _ in range(30):
            self.step()
        return self.peer.next("integrity", lambda beat: stamp_of(beat) > 12.85 * SECOND)

    def alarm(self, step=lambda: None):
        """Returns the first ERROR, and how many beats it took. Diagnostics must agree."""
        self.peer.pause(0.02)
        self.beats.clear()
        self.peer.heard["diagnostics"].clear()
        for count in range(1, 50):
            step()
            if (beat := self.peer.next("integrity")).level == Integrity.ERROR:
                status = self.peer.next("diagnostics", lambda s: s.level == DiagnosticStatus.ERROR)
                assert status.message[:20] == beat.reason[:20]
                return beat, count
        pytest.fail(f"no alarm: {beat.reason}")


def test_a_healthy_robot_has_its_gaussian_bounds_and_a_jump_is_an_error(peer):
    robot = Robot(peer, stale_timeout=60.0)
    waiting = peer.next("integrity")
    assert (waiting.level, waiting.horizontal) == (Integrity.ERROR, np.inf)
    beat = robot.warm_up()
    assert (beat.level, beat.calibrated, beat.probability) == (Integrity.OK, False, 0.99)
    bounds = beat.horizontal, beat.vertical, beat.heading
    assert bounds == pytest.approx((0.05 * CIRCLE, 0, 0.02 * 2.576), rel=1e-3)
    assert beat.sigmas == pytest.approx([0.05, 0.05, 0, 0, 0, 0.02])
    beat, delay = robot.alarm(lambda: robot.step(x=50))
    assert "the pose jumped by 50 m" in beat.reason
    assert delay <= BEATS_IN_A_SECOND


def test_a_bound_over_the_limit_is_an_error_until_it_shrinks(peer):
    fitted = {"bound_scales": [2.0, 1.0, 1.0], "bound_scales_probability": 0.99}
    robot = Robot(peer, stale_timeout=60.0, alert_limit=1.0, **fitted)
    beat = robot.warm_up()
    assert (beat.level, beat.calibrated) == (Integrity.OK, True)
    beat, delay = robot.alarm(lambda: robot.step(sigma=245))
    assert "over the alert limit of 1 m" in beat.reason
    assert beat.horizontal == pytest.approx(2 * 245 * CIRCLE)
    assert delay <= BEATS_IN_A_SECOND
    robot.step()
    peer.next("integrity", lambda beat: beat.level == Integrity.OK)

    blank = plain(Odometry, 20, planar(20), np.zeros(36))
    beat, _ = robot.alarm(lambda: robot.outlet.publish(blank))
    assert "states no uncertainty" in beat.reason


@pytest.mark.parametrize("fault", ["hangs", "repeats its stamp", "exits"])
def test_a_dead_estimator_is_an_error(peer, fault):
    timeout = 60.0 if fault == "exits" else 2.5
    robot = Robot(peer, stale_timeout=timeout)
    assert robot.warm_up().level == Integrity.OK
    if fault == "exits":
        peer.pause(0.5)
        peer.node.destroy_publisher(robot.outlet)
    beat, delay = robot.alarm(lambda: fault == "repeats its stamp" and robot.step(at=12.9))
    expected = {"hangs": "no estimate on", "exits": "no publisher"}.get(fault, "stands still")
    assert expected in beat.reason
    assert delay <= BEATS_IN_A_SECOND * (1 + timeout * (fault != "exits"))


def test_the_manuals_guard_stops_the_robot_on_an_error_and_on_silence(ros):
    manual, variables = (Path(__file__).parents[2] / "docs/robot.md").read_text(), {}
    exec(manual.split("```python\n")[1].split("```")[0], variables)
    guard, stops = variables["Guard"](), []
    guard.stop.publish = stops.append
    guard.check()
    for level in (Integrity.ERROR, Integrity.OK):
        guard.hear(Integrity(level=level))
        guard.check()
    guard.destroy_node()
    assert len(stops) == 2


def test_the_heartbeat_goes_on_through_a_long_solve(peer):
    peer.start(recover="newest", max_threads=1)
    peer.listen("integrity", Integrity)
    peer.listen("covariances", Covariances)
    side = 36  # A cube is small to send and slow to solve.
    line = sp.diags([-1.0, 2.1, -1.0], [-1, 0, 1], shape=(side, side))
    peer.send(Estimate(np.zeros(side**3), sp.triu(sp.kronsum(sp.kronsum(line, line), line))))
    peer.heard["integrity"].clear()
    started = time.monotonic()
    solve_seconds = peer.next("covariances").solve_seconds
    assert solve_seconds > 0.4 * (time.monotonic() - started), "the solve took most of the time"
    assert len(peer.heard["integrity"]) >= max(5 * solve_seconds, 2)


def test_calibrated_odometry_stands_in_for_the_input(peer):
    peer.start(fixed_axes=["vy"], sigma_scales=[2.0, 2.0, 1.0, 1.0, 1.0, 3.0])
    peer.listen("calibrated_odometry", Odometry)
    peer.listen("view", MarkerArray)
    sent = plain(Odometry, 5, planar(1, 2), np.diag([0.01, 0.01, 1e6, 1e6, 1e6, 0.04]))
    sent.child_frame_id, twist = "base_link", sent.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = 1.0, 0.2, 0.3
    noise = np.diag([0.04, 0.01, 1e6, 1e6, 1e6, 0.09])
    noise[0, 1] = noise[1, 0] = 0.01
    sent.twist.covariance = noise.ravel()
    peer.outlet("estimate", Odometry).publish(sent)

    got = peer.next("calibrated_odometry")
    assert (got.header, got.child_frame_id, got.pose.pose) == (
        sent.header,
        "base_link",
        sent.pose.pose,
    )
    assert got.pose.covariance[::7] == pytest.approx([0.04, 0.04, 1e6, 1e6, 1e6, 0.36])
    twist = got.twist.twist
    assert (twist.linear.x, twist.linear.y, twist.angular.z) == pytest.approx((0.8, 0, 0.3))
    expected = np.diag([0.03, 0, 1e6, 1e6, 1e6, 0.09])
    assert got.twist.covariance == pytest.approx(expected.ravel())
    assert got.twist.covariance[7] > 0
    peer.next("view", lambda view: any(marker.ns == "close-up: bound" for marker in view.markers))
    peer.next("view", lambda view: view.markers[0].lifetime.sec > 0 and view.markers[0].text)


@pytest.mark.parametrize("beside_a_volatile_publisher", [False, True])
def test_a_late_subscriber_gets_the_pose_of_a_parked_robot(peer, beside_a_volatile_publisher):
    kind = PoseWithCovarianceStamped
    if beside_a_volatile_publisher:
        peer.node.create_publisher(kind, "estimate", 10)
    outlet = peer.node.create_publisher(kind, "estimate", LATCHED)
    outlet.publish(plain(kind, 1, planar(7), covariance()))
    peer.start(sigma_scales=[2.0] * 6, stale_timeout=0.3)
    peer.diagnostic("unknown")
    peer.listen("calibrated_pose", kind, LATCHED)
    pose = peer.next("calibrated_pose").pose
    assert (pose.pose.position.x, pose.covariance[0]) == (7, pytest.approx(0.01))

    outlet.publish(plain(kind, 2, planar(8), covariance()))
    assert peer.next("calibrated_pose").pose.pose.position.x == 8
    peer.settle()
    status = peer.heard["diagnostics"][-1]
    assert status.level == DiagnosticStatus.OK
    assert {value.key: value.value for value in status.values}["served"] == "2"


def test_a_topic_with_no_publisher_names_those_that_would_fit(peer):
    peer.node.create_publisher(Odometry, "odometry/filtered", 1)
    peer.node.create_publisher(Odometry, "ground_truth", 1)
    peer.start()
    message = peer.diagnostic(f"/{peer.namespace}/odometry/filtered").message
    assert "it has no publisher" in message
    assert f"{peer.namespace}/ground_truth" not in message
    assert f"{peer.namespace}/constrained_cov" not in message
