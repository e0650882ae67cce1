"""Finds the topics of a bag on which the robot's own sensors are."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import Bag
from constrained_cov_ros.io.bags.topics import NO_TOPIC, is_named_like_truth, spelling
from constrained_cov_ros.io.bags.transform_topics import find_transform_topics
from constrained_cov_ros.io.inputs import types_for

_FILTER_NAME = re.compile("filtered|(^|[/_])[eu]kf($|[/_])|calibrated_|constrained_cov", re.I)
_SPEEDS = (messages.ODOMETRY, messages.TWIST_WITH_COVARIANCE)


def sensor_roles(
    bag: Bag, subject: str, chosen: Sequence[str], taken: Collection[str], tf: Sequence[str] = ()
) -> dict[str, str]:
    """Return the role of each topic that the check by sensors reads, with the TF that it needs.

    Args:
        subject: The topic of the estimate, whose namespace tells one robot from another.
        chosen: The topics that the user named. With none, they are found by their types.
        taken: Topics that have another role.
    """
    if NO_TOPIC in chosen:
        return {}
    transforms = find_transform_topics(bag, subject, tf).used
    static = [topic for topic in transforms if topic.endswith("tf_static")]
    links = [topic for topic in transforms if topic not in static]
    fitting = [t for t, kind in bag.types.items() if kind in types_for("sensor") and t not in taken]
    if chosen:
        topics = [_spelt(bag, name, [*fitting, *links]) for name in chosen]
    else:
        topics = [t for t in fitting if not (is_named_like_truth(t) or _FILTER_NAME.search(t))]
        topics = _of_one_robot(bag, subject, topics)
        topics += links * all(bag.types[topic] not in _SPEEDS for topic in topics)
    roles = {topic: "tf" if topic in links else "sensor" for topic in topics}
    return roles | dict.fromkeys(static if roles else (), "tf_static")


def _of_one_robot(bag: Bag, subject: str, topics: list[str]) -> list[str]:
    """If other namespaces have a topic of the subject's name too, keep those in its own."""
    if not subject:
        names = Counter(topic.lstrip("/").partition("/")[2] for topic in topics)
        if sum(count > 1 for name, count in names.items() if name) > (len(names) > 1):
            raise ConstrainedCovError(
                f"{bag.path} seems to hold several robots: {', '.join(topics)}; --sensor names the "
                "topics of one"
            )
    space, _, name = subject.lstrip("/").partition("/")
    others = {t.lstrip("/").partition("/")[0] for t in bag.types if name and t.endswith(f"/{name}")}
    others.discard(space)
    return [topic for topic in topics if topic.lstrip("/").partition("/")[0] not in others]


def _spelt(bag: Bag, name: str, candidates: list[str]) -> str:
    if (topic := spelling(bag, name)) in candidates:
        return str(topic)
    fault = f"cannot take {topic} as a sensor" if topic else f"has no messages on {name}"
    raise ConstrainedCovError(f"{bag.path} {fault}; candidates: {', '.join(candidates) or 'none'}")
