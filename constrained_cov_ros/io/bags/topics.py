"""Finds which of a bag's topics plays which part."""

import re
import shlex
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.frames import sampled_tree
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.sensors import SensorTopic
from constrained_cov_ros.io.graphs.stream import GRAPH_TYPES, NODE_EVENT, events_beside
from constrained_cov_ros.io.inputs import BARE_ESTIMATES, WHOLE_ESTIMATES, types_for
from constrained_cov_ros.io.messages import FIX, POSE_2D

NO_TOPIC = "none"
_TYPES: dict[str, Collection[str]] = {
    "estimate": [*types_for("estimate"), NODE_EVENT, *BARE_ESTIMATES],
    "ground_truth": types_for("ground_truth"),
    "landmark_truth": types_for("landmark_truth"),
}
_TF_TYPES = types_for("tf")
_TRUTH_NAME = re.compile(
    "truth|vicon|mocap|optitrack|qualisys|vrpn|(^|[/_])gt($|[/_])", re.IGNORECASE
)
_MOST_PEEKED = 200
_FUSED_NAMES = ("odometry/filtered", "amcl_pose")  # robot_localization's, and AMCL's


@dataclass
class Topics:
    roles: dict[str, str] = field(default_factory=dict)  # the topic for each of the nodes' inputs
    remarks: list[str] = field(default_factory=list)  # on what else could have been chosen
    spare: list[str] = field(default_factory=list)  # pose topics, where none was found for truth
    offered: list[str] = field(default_factory=list)  # those of them that could be truth


def find_topics(bag: Bag, chosen: Mapping[str, str], sensors: Mapping[str, SensorTopic]) -> Topics:
    """Take our estimates if there are any, else the sensors, else poses with a covariance."""
    types = {**_TYPES, **{role: [sensor.type_name] for role, sensor in sensors.items()}}
    search = _Search(bag, types)
    topics = Topics()
    roles = {role: search.named(role, name) for role, name in chosen.items()}
    free = [topic for topic in bag.types if topic not in roles.values()]
    others = [topic for topic in free if not _TRUTH_NAME.search(topic)]
    if "ground_truth" not in roles:
        roles["ground_truth"] = search.only("ground_truth", [t for t in free if t not in others])
    if "landmark_truth" not in roles:
        roles["landmark_truth"] = search.only("landmark_truth", free)
    if "estimate" in roles and roles.keys() & sensors:
        raise ConstrainedCovError("choose either an estimate topic or sensor topics, not both")
    ours = [topic for topic in free if bag.types[topic] in WHOLE_ESTIMATES]
    ours = [topic for topic in ours if bag.types[topic] not in GRAPH_TYPES] or _graphs(bag, free)
    has_sensors = all(search.fitting(role, others) for role in sensors)
    if not roles.get("estimate"):
        if roles.keys() & sensors or (has_sensors and not ours):
            roles |= {role: roles.get(role) or search.only(role, others) for role in sensors}
            if missing := [sensors[role].type_name for role in sensors if not roles[role]]:
                raise ConstrainedCovError(
                    f"{bag.path} has no {' or '.join(missing)} for range SLAM"
                )
        else:
            roles["estimate"] = search.only("estimate", ours) or search.poses(others, topics)
    topics.roles = {role: topic for role, topic in roles.items() if topic}
    spare = [t for t in search.fitting("ground_truth", free) if t not in roles.values()]
    if not roles["ground_truth"] and "ground_truth" not in chosen:
        topics.spare = spare
    return topics


def is_named_like_truth(name: str) -> bool:
    """Say whether a column's prefix, or a topic outside a bag, has one of the usual names."""
    return bool(_TRUTH_NAME.search(name)) or "true" in name.lower().split("_")


def truth_offer(follows_estimate: Mapping[str, bool]) -> list[str]:
    """Return remarks on the spare topics, of which some may only follow the estimate."""
    offered = [topic for topic, follows in follows_estimate.items() if not follows]
    remarks = ["No topic is named like ground truth."]
    if offered:
        remarks[0] += f" If one of these is, pass it as --truth: {', '.join(offered)}."
    if len(offered) < len(follows_estimate):
        remarks.append(
            "Poses that TF joins to the estimate only through the estimator's own transform "
            "cannot check it."
        )
    return remarks


def find_truth(bag: Bag, name: str = "") -> str:
    """Find the topic in a bag that is read only for its truth. Any lone pose topic will do."""
    search = _Search(bag, {"ground_truth": [*_TYPES["ground_truth"], POSE_2D]})
    if name and name != NO_TOPIC:
        return search.named("ground_truth", name)
    poses = search.fitting("ground_truth", bag.types)
    candidates = [topic for topic in poses if _TRUTH_NAME.search(topic)] or poses
    if len(candidates) != 1:
        raise ConstrainedCovError(
            f"{bag.path} has several topics for truth: {', '.join(candidates)}; "
            f"--truth {bag.path}:{candidates[0]} chooses one"
            if candidates
            else f"{bag.path} has no pose topic to take as truth"
        )
    return candidates[0]


def named_truth(bag: Bag) -> str:
    """Return the one topic that is named like truth, if there is one. Stamped poses come first."""
    named = [topic for topic in bag.types if _TRUTH_NAME.search(topic)]
    stamped = _Search(bag, _TYPES).fitting("ground_truth", named)
    found = stamped or [topic for topic in named if bag.types[topic] == POSE_2D]
    return found[0] if len(found) == 1 else ""


def spelling(bag: Bag, name: str) -> str | None:
    """Return the bag's spelling of a topic that may lack its slash, or None if it has none."""
    return next((topic for topic in bag.types if topic.lstrip("/") == name.lstrip("/")), None)


def find_graph(bag: Bag, chosen: str | None) -> str:
    search = _Search(bag, {"estimate": GRAPH_TYPES})
    if chosen:
        found = search.named("estimate", chosen)
    else:
        found = search.only("estimate", _graphs(bag, bag.types))
    if not found:
        raise ConstrainedCovError(f"{bag.path} has no graph of RTAB-Map or slam_toolbox")
    return found


def _graphs(bag: Bag, among: Collection[str]) -> list[str]:
    """Return a topic for each system that runs: in each namespace, the most telling type's."""
    graphs = [topic for topic in among if bag.types[topic] in GRAPH_TYPES]
    # RTAB-Map also publishes the few poses that it localises with, as a MapGraph.
    graphs = [topic for topic in graphs if not topic.endswith("mapOdomCache")] or graphs
    ranks = {topic: list(GRAPH_TYPES).index(bag.types[topic]) for topic in graphs}
    return [
        topic
        for topic in graphs
        if all(ranks[topic] <= ranks[t] for t in graphs if events_beside(t) == events_beside(topic))
    ]


@dataclass(frozen=True)
class _Search:
    bag: Bag
    types: Mapping[str, Collection[str]]  # that can play each role

    def fitting(self, role: str, among: Collection[str]) -> list[str]:
        return [topic for topic in among if self.bag.types[topic] in self.types[role]]

    def only(self, role: str, among: Collection[str]) -> str:
        candidates = self.fitting(role, among)
        named = [topic for topic in candidates if topic.rsplit("/", 1)[-1] == role]
        if len(named or candidates) > 1:
            option = role.removeprefix("ground_").replace("_", "-")
            raise ConstrainedCovError(
                f"{self.bag.path} has several topics for {role}: {', '.join(candidates)}; "
                f"choose one, as in: {self._command(option, candidates[0])}"
            )
        return next(iter(named or candidates), "")

    def named(self, role: str, name: str) -> str:
        """Return the bag's spelling of a topic that the user chose."""
        if name == NO_TOPIC:
            return ""
        bag, fitting = self.bag, self.fitting(role, self.bag.types)
        topic = spelling(bag, name)
        if topic in fitting:
            return topic
        fault = f"has no messages on {name}"
        if role == "ground_truth":
            fault += ", which is no file either"
        if topic:
            fault = f"has {bag.types[topic]} on {topic}, which cannot serve as {role}"
        is_tf = role == "ground_truth" and bag.types.get(topic or "") in _TF_TYPES
        hint = "; for truth from TF, pass --truth-frame" if is_tf else ""
        if role == "estimate":
            fitting = [topic for topic in fitting if not _TRUTH_NAME.search(topic)]
            hint = self._frames_offer()
        raise ConstrainedCovError(
            f"{bag.path} {fault}; candidates: {', '.join(fitting) or 'none'}{hint}"
        )

    def poses(self, among: Collection[str], topics: Topics) -> str:
        bag, candidates = self.bag, self.fitting("estimate", among)
        if not candidates:
            listed = ", ".join(f"{topic} ({kind})" for topic, kind in bag.types.items())
            raise ConstrainedCovError(
                f"{bag.path} has no estimates, no poses with a covariance, and not all of "
                "odometry, gyro and ranges; "
                + (f"its topics are {listed}" if listed else "it has no messages")
                + self._frames_offer()
            )
        # Beside a fused estimate, a fix or a bare pose is a sensor's.
        fused = [topic for topic in candidates if bag.types[topic] not in BARE_ESTIMATES]
        fixes = [topic for topic in candidates if bag.types[topic] == FIX]
        candidates = fused or fixes or candidates
        blank = [topic for topic in candidates if not _has_covariance(bag, topic)]
        if fused and fixes and len(blank) == len(candidates):
            topics.remarks.append(
                f"Only {fixes[0]} may have a covariance. To judge that receiver, run: "
                + self._command("estimate", fixes[0])
            )
        if 0 < len(blank) < len(candidates):
            candidates = [topic for topic in candidates if topic not in blank]
            topics.remarks.append(
                f"Passed over for a covariance of all zeros: {', '.join(blank)}. "
                "--estimate chooses a topic."
            )
        for name in _FUSED_NAMES if len(candidates) > 1 else ():
            if len(fused := [topic for topic in candidates if topic.endswith(name)]) == 1:
                others = ", ".join(topic for topic in candidates if topic not in fused)
                topics.remarks.append(
                    f"Took {fused[0]} for the estimate, by its name; --estimate chooses another: "
                    f"{others}."
                )
                return fused[0]
        return self.only("estimate", candidates)

    def _command(self, option: str, value: str) -> str:
        return shlex.join(["constrained-cov", "report", str(self.bag.path), f"--{option}", value])

    def _frames_offer(self) -> str:
        topics = [topic for topic, kind in self.bag.types.items() if kind in _TF_TYPES]
        if not (moving := sorted(sampled_tree(self.bag, topics).moved_frames)):
            return ""
        body = next((frame for frame in moving if "base" in frame), moving[0])
        return (
            f"; TF moves the frames {', '.join(moving)}, and can serve as the estimate, as in: "
            + self._command("estimate", body)
        )


def _has_covariance(bag: Bag, topic: str) -> bool:
    for _, _, data in islice(bag.raw_messages([topic]), _MOST_PEEKED):
        with suppress(ConstrainedCovError):
            message = bag.decode(topic, data)
            covariance = getattr(getattr(message, "pose", None), "covariance", 0)
            if np.nan_to_num(getattr(message, "position_covariance", covariance)).any():
                return True
    return False
