"""The one table from a message type to an input of the pipeline, for topics and bags alike."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from constrained_cov_ros.arrays import Ints
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.graphs.messages import Cursor
from constrained_cov_ros.io.graphs.stream import GRAPH_TYPES, NODE_EVENT, GraphStream
from constrained_cov_ros.io.pose_arrays import Layout, read_poses
from constrained_cov_ros.posterior.poses import Poses

_ODOMETRY = Layout(85, has_child=True, has_covariance=True, has_twist=True)
_POSE_WITH_COVARIANCE = Layout(43, has_covariance=True)
_FIX = Layout(12, has_orientation=False, is_fix=True)
# These are as often a sensor's or a goal's, so a report takes them last, and the node never.
BARE_ESTIMATES = {
    messages.FIX: _FIX,
    messages.POSE: Layout(7),
    messages.TRANSFORM: Layout(7, has_child=True),
}


def read_links(timed: Iterable[tuple[int, Any]]) -> list[Poses]:
    """Return a batch for each link and each change of parent, from (arrival, TFMessage) pairs."""
    by_child: dict[str, list[tuple[str, list[Any]]]] = defaultdict(list)
    for arrival, message in timed:
        for link in message.transforms:
            parents = by_child[link.child_frame_id]
            if not parents or parents[-1][0] != link.header.frame_id:
                parents.append((link.header.frame_id, []))
            parents[-1][1].append((messages.stamp_of(link), arrival, messages.pose_of(link)))
    batches = []
    for child, parents in by_child.items():
        for parent, rows in parents:
            stamps, arrivals, values = map(np.array, zip(*rows, strict=True))
            batches.append(Poses.of(stamps, values, None, parent, child, arrivals=arrivals))
    return batches


# For each role, its types in order of preference. A Layout is decoded as arrays. A function reads
# one decoded message, or for TF, many. A graph's message is taken into its GraphStream.
_TF = {messages.TF: read_links, "tf/msg/tfMessage": read_links}
INPUTS: dict[str, dict[str, Any]] = {
    "estimate": {
        messages.ESTIMATE: messages.read_estimate,
        messages.LEAST_SQUARES_ESTIMATE: messages.read_least_squares_estimate,
        messages.ROBUST_ESTIMATE: messages.read_robust_estimate,
        **GRAPH_TYPES,
        messages.ODOMETRY: _ODOMETRY,
        messages.POSE_WITH_COVARIANCE: _POSE_WITH_COVARIANCE,
    },
    "ground_truth": {
        messages.POSE: Layout(7),
        messages.ODOMETRY: _ODOMETRY,
        messages.TRANSFORM: Layout(7, has_child=True),
        messages.POSE_WITH_COVARIANCE: _POSE_WITH_COVARIANCE,
        messages.POINT: Layout(3, has_orientation=False),
        messages.FIX: _FIX,
    },
    "sensor": {
        messages.ODOMETRY: _ODOMETRY,
        messages.TWIST_WITH_COVARIANCE: Layout(42, has_twist=True),
        messages.IMU: Layout(37, is_imu=True),
        messages.POSE_WITH_COVARIANCE: _POSE_WITH_COVARIANCE,
        messages.FIX: _FIX,
    },
    "landmark_truth": {messages.LANDMARKS: messages.read_landmarks},
    "tf": _TF,
    "tf_static": _TF,
}


def types_for(role: str) -> list[str]:
    """List a role's message types, without node events, which only go with a graph's topic."""
    return [name for name in INPUTS[role] if name != NODE_EVENT]


WHOLE_ESTIMATES = [
    n for n in types_for("estimate") if not isinstance(INPUTS["estimate"][n], Layout)
]


def _as_it_is(message: Any) -> Any:
    return message


@dataclass(frozen=True, eq=False)
class Input:
    """One topic or file. Its messages are either decoded and `read` one by one, or `read_many`."""

    role: str
    name: str
    decode: Callable[[Any], Any] = _as_it_is
    read: Callable[..., Any] = _as_it_is
    read_many: Callable[[Ints, Sequence[Any]], list[Poses]] | None = None
    is_graph: bool = False  # then `decode` takes it into its GraphStream, and gives that

    @classmethod
    def of(
        cls,
        role: str,
        name: str,
        type_name: str,
        decode: Callable[[bytes], Any],
        is_ros2: bool = True,
        graphs: GraphStream | None = None,
    ) -> "Input":
        how: Any = INPUTS[role].get(type_name) or BARE_ESTIMATES[type_name]
        if type_name in GRAPH_TYPES:
            stream = graphs or GraphStream()

            def take(data: bytes) -> GraphStream:
                how(stream, Cursor(data, is_ros2), decode)
                return stream

            return cls(role, name, take, is_graph=True)
        if isinstance(how, Layout):
            return cls(role, name, decode, read_many=partial(read_poses, how, is_ros2=is_ros2))
        return cls(role, name, decode, how)

    def pass_over(self, data: bytes) -> None:
        """Skip a message, but decode a graph's, since its later messages build on it."""
        if self.is_graph:
            with suppress(ConstrainedCovError):
                self.decode(data)

    @cached_property
    def is_batched(self) -> bool:
        return self.read_many is not None or self.role == "tf"


Message: TypeAlias = tuple[Input, int, Any]  # with its arrival, and usually serialised
