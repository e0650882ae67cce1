"""A real rclpy node in the test's process, talking to a node in another."""

import itertools
import os
import re
import time
from collections import defaultdict

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Path
from rclpy.executors import SingleThreadedExecutor
from scenes import SECOND
from visualization_msgs.msg import MarkerArray

from constrained_cov_msgs.msg import Consistency, Covariances, Estimate
from constrained_cov_msgs.srv import JointCovariance
from constrained_cov_ros.cli.commands import NODES
from constrained_cov_ros.io.messages import header_fields, pose_fields
from constrained_cov_ros.ros.conversion import filled
from constrained_cov_ros.ros.processes import start_node, stop_node
from constrained_cov_ros.ros.publisher import to_message

OUTPUTS = {
    "covariances": Covariances,
    "consistency": Consistency,
    "pose": PoseWithCovarianceStamped,
    "path": Path,
    "markers": MarkerArray,
}
_numbers = itertools.count()


def plain(kind, seconds, pose, covariance):
    fields = {"pose": pose_fields(pose), "covariance": np.ravel(covariance).astype(float)}
    return filled(kind(), {"header": header_fields(seconds * SECOND, "map"), "pose": fields})


def transform(seconds, parent, child, pose):
    position, orientation = pose_fields(pose).values()
    fields = {
        "header": header_fields(seconds * SECOND, parent),
        "child_frame_id": child,
        "transform": {"translation": position, "rotation": orientation},
    }
    return filled(TransformStamped(), fields)


class Peer:
    """Has a namespace of its own, and keeps what it hears in `heard`."""

    def __init__(self, scratch):
        self.namespace = f"test_{os.getpid()}_{next(_numbers)}"
        self.node = rclpy.create_node("peer", namespace=self.namespace)
        self.heard = defaultdict(list)
        self.processes = []
        self._scratch = scratch
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._outlets = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def _on_diagnostics(self, array):
        self.heard["diagnostics"] += [
            s for s in array.status if self.namespace in re.split("[/:]", s.name)
        ]

    def start(self, module="covariance_node", remappings=None, **parameters):
        self.processes.append(
            start_node(NODES[module], parameters, self._scratch, self.namespace, remappings)
        )
        return self.processes[-1]

    def start_and_listen(self, **parameters):
        """Starts the covariance node, and subscribes to all of its outputs."""
        process = self.start(**parameters)
        inlets = [
            self.node.create_subscription(
                kind, f"constrained_cov/{name}", self.heard[name].append, 500
            )
            for name, kind in OUTPUTS.items()
        ]
        self.until(lambda: all(inlet.get_publisher_count() for inlet in inlets))
        self.diagnostic("")  # by its first status, the node has matched the subscriptions too
        return process

    def listen(self, name, kind, qos=500):
        """Subscribes to one more output of the covariance node."""
        topic = f"constrained_cov/{name}"
        inlet = self.node.create_subscription(kind, topic, self.heard[name].append, qos)
        self.until(inlet.get_publisher_count)

    def close(self):
        for process in self.processes:
            stop_node(process)
        self._executor.shutdown()
        self.node.destroy_node()

    def until(self, condition, timeout=60):
        deadline = time.monotonic() + timeout
        while not (found := condition()):
            assert time.monotonic() < deadline, (
                f"gave up; last status: {self.heard['diagnostics'][-1:]}"
            )
            self._executor.spin_once(timeout_sec=0.02)
        return found

    def pause(self, seconds):
        due = time.monotonic() + seconds
        while (left := due - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def next(self, output, accept=lambda message: True):
        """Takes messages off `heard` until one is accepted."""
        while True:
            self.until(lambda: self.heard[output])
            if accept(message := self.heard[output].pop(0)):
                return message

    def diagnostic(self, text):
        statuses = self.heard["diagnostics"]
        found = self.until(lambda: [status for status in statuses if text in status.message])
        statuses.clear()
        return found[0]

    def outlet(self, topic, kind, qos=500):
        if topic not in self._outlets:
            self._outlets[topic] = self.node.create_publisher(kind, topic, qos)
            self.until(self._outlets[topic].get_subscription_count)
        return self._outlets[topic]

    def send(self, estimate):
        message = estimate if isinstance(estimate, Estimate | bytes) else to_message(estimate)
        self.outlet("estimate", Estimate).publish(message)

    def send_truth(self, seconds, pose, frame_id="map"):
        fields = {
            "header": header_fields(round(seconds * 1e9), frame_id),
            "pose": pose_fields(pose),
        }
        self.outlet("ground_truth", PoseStamped).publish(filled(PoseStamped(), fields))

    def settle(self):
        """Returns once the node has had time to take what was sent, on any topic."""
        self.heard["diagnostics"].clear()
        due = time.monotonic() + 1  # A change of level is reported at once.
        self.until(lambda: len(self.heard["diagnostics"]) >= 2 and time.monotonic() > due)

    def call(self, kind, name, request):
        client = self.node.create_client(kind, f"constrained_cov/{name}")
        self.until(client.service_is_ready)
        answer = client.call_async(request)
        self.until(answer.done)
        return answer.result()

    def joint(self, *names, relative=False):
        request = JointCovariance.Request(names=list(names), relative=relative)
        return self.call(JointCovariance, "joint_covariance", request)
