"""The live node judges an estimate by the topics in `sensors`."""

import numpy as np
import simulated_robots as robots
from diagnostic_msgs.msg import DiagnosticStatus

from benchmarks.without_truth import SLIDE_AT, sliding
from constrained_cov_msgs.msg import Consistency
from constrained_cov_ros.applications.simulated_robot import topics as names
from constrained_cov_ros.applications.simulated_robot.drive import Sensors, drive
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.io.messages import stamp_of
from constrained_cov_ros.ros.conversion import filled, message_class


def play(peer, topics):
    """Send five seconds at a time, and wait for their verdicts."""
    local = {topic: "estimate" if topic == names.ESTIMATE else topic[1:] for topic in topics}
    kinds = {topic: message_class(names.TYPES[topic]) for topic in topics}
    outlets = {topic: peer.outlet(local[topic], kinds[topic]) for topic in topics}
    peer.settle()
    last = topics[names.ESTIMATE].stamps[-1]
    for start in range(names.START, last, 5 * SECOND):
        for topic in sorted(topics, key=lambda topic: topic == names.ESTIMATE):
            stamps = topics[topic].stamps
            for row in np.flatnonzero((stamps >= start) & (stamps < start + 5 * SECOND)):
                fields = names.fields_of(topic, topics[topic], row)
                outlets[topic].publish(filled(kinds[topic](), fields))
        heard, due = peer.heard["consistency"], min(start + 4 * SECOND, last)
        peer.until(lambda: heard and stamp_of(heard[-1]) >= due)  # noqa: B023


def test_a_sliding_localiser_raises_an_alarm(peer):
    peer.start_and_listen(sensors=["odom"])
    play(peer, robots.without(sliding(np.random.default_rng(0)), names.TRUTH))
    alarm = peer.next("consistency", lambda m: m.verdict == Consistency.OVERCONFIDENT)
    assert alarm.basis == "sensors"
    assert 0 < (stamp_of(alarm) - names.START) / SECOND - SLIDE_AT <= 10
    assert peer.diagnostic("odom disagree from").level != DiagnosticStatus.OK


def test_the_smoother_convicts_a_filter_and_a_silent_sensor_is_named(peer):
    peer.start_and_listen(sensors=["odom", "imu", "fix", "compass"])
    topics = robots.naive_filter(drive(np.random.default_rng(0), 120, Sensors()), Sensors(), 5)
    topics = robots.without(topics, names.TRUTH)
    play(peer, topics)
    outlet, estimates = peer.outlet("estimate", None), topics[names.ESTIMATE]
    message = filled(outlet.msg_type(), names.fields_of(names.ESTIMATE, estimates, -1))

    def is_convicted():
        outlet.publish(message)  # The smoother's findings go out with the next estimate.
        peer.pause(0.2)
        return "in all" in peer.heard["consistency"][-1].reason

    peer.until(is_convicted, timeout=120)
    assert peer.heard["consistency"][-1].verdict == Consistency.OVERCONFIDENT
    assert peer.diagnostic("compass has no readings")
    peer.next("markers", lambda array: any(m.ns == "true path" and m.points for m in array.markers))
