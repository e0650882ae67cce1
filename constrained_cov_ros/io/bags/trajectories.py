"""Poses of a bag that are no topic of stamped poses: a frame of TF, and Pose2D."""

from contextlib import suppress
from itertools import islice

import numpy as np

from constrained_cov_ros.consistency.truth.transforms import TransformTree
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.bags.frames import links_in, sampled_tree
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.trajectories import trajectory
from constrained_cov_ros.io.trajectories.trajectory import Trajectory, Warn, require_few

_LONGEST_GAP = 2.5  # seconds over which a slower link is interpolated
_MESSAGES_AT_ONCE = 4096


def planar_trajectory(bag: Bag, topic: str) -> Trajectory:
    """Read a topic of Pose2D. A message that cannot be decoded becomes a bad pose."""
    require_few(bag.path, bag.counts[topic])
    stamps, rows = [], []
    for _, time, data in bag.raw_messages([topic]):
        stamps.append(time)
        rows.append([np.nan] * 3)
        with suppress(ConstrainedCovError, AttributeError):
            message = bag.decode(topic, data)
            rows[-1] = [message.x, message.y, message.theta]
    with np.errstate(invalid="ignore"):
        values = SE3.from_planar(np.reshape(rows, (-1, 3))).xyz_xyzw
    unmeasured = np.full((len(rows), 3), np.inf), [(2, 2), (3, 3), (4, 4)]
    remark = f"{topic} has no stamps, so the times of its recording are taken."
    return Trajectory(
        *(np.array(stamps, np.int64), values, *unmeasured, bag.path, "Pose2D"),
        track=topic,
        remarks=(remark,),
    )


def frame_trajectory(bag: Bag, topics: list[str], frame: str, world: str, warn: Warn) -> Trajectory:
    """Follow a frame in `world`, or if TF does not join the two, in the root of its tree."""
    known, frame = sampled_tree(bag, topics), frame.lstrip("/")
    if frame not in known.frames:
        raise ConstrainedCovError(f"the TF of {bag.path} has no frame {frame}")
    if not (world and known.chain(world, frame)):
        world = known.ancestors(frame)[-1]
    wanted, tree = (
        {*known.ancestors(frame), *known.ancestors(world)},
        TransformTree(trajectory.MOST_POSES),
    )
    for topic in sorted(topics, key=lambda topic: not topic.endswith("tf_static")):
        messages = bag.raw_messages([topic])
        while batch := list(islice(messages, _MESSAGES_AT_ONCE)):
            for poses in links_in(bag, batch):
                if poses.child_frame_id.lstrip("/") in wanted:
                    tree.add(poses, static=topic.endswith("tf_static"))
            require_few(bag.path, max((len(link.samples) for link in tree.histories), default=0))
    if not (chain := tree.chain(world, frame)) or not chain.moving:
        raise ConstrainedCovError(f"in the TF of {bag.path}, {frame} does not move in {world}")
    for history in chain.moving:
        history.settle()
    if any(history.has_next_lap for history in chain.moving):
        warn(f"time jumps back in the TF of {frame}, which is read only up to there")
    stamps = max((history.samples.stamps for history in chain.moving), key=len)
    found = chain.applied(None, stamps, _LONGEST_GAP)
    if not found.found.any():
        raise ConstrainedCovError(f"the links from {world} to {frame} never cover the same time")
    remarks = [f"{frame} is followed through TF in the frame {world}."]
    if missing := np.count_nonzero(~found.found):
        remarks.append(f"At {missing} of its {len(stamps)} stamps, another link is missing.")
    return Trajectory(
        *(stamps, found.poses.xyz_xyzw, np.zeros((len(stamps), 0)), [], bag.path, "TF"),
        track=frame,
        frame_id=world,
        remarks=tuple(remarks),
    )[found.found]
