"""What programs written against a release rely on, as plain data."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import numpy as np
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

import constrained_cov_ros as package
from constrained_cov_ros.cli.commands import COMMANDS, NODES, load

INTERFACES = Path(__file__).parents[1] / "constrained_cov_msgs"
RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("fixtures/*/names.json"))
# What the manual of 0.1.0 imports from below the top level, and how it is called.
MANUAL_IMPORTS = {
    "estimators.gtsam_adapter.covariances": "graph, values=, *, conditioner=, **options",
    "estimators.gtsam_adapter.to_estimate": "graph, values=, *, constraints=, vectors=, stamps=, "
    "stamp=, frame_id=",
    "estimators.pose_graph.solve_graph": "graph, *, planar=, max_iterations=",
    "io.graph_file.read_graph": "path, *, noise=, skip_unknown=",
    "io.graph_sources.read_source": "path, options=",
    "ros.publisher.EstimatePublisher": "node, topic=, qos=",
    "ros.publisher.to_message": "estimate",
}


def exports():
    """Every exported name and public member, by its dotted name."""
    result = package.condition_sparse(np.eye(1), None, block_sizes=[1])
    samples = {
        "Gaussian": package.Gaussian([0.0], [[1.0]]),
        "SparseResult": result,
        "SparseResult.mahalanobis()": result.mahalanobis([1.0]),
        "UnobservableError": package.UnobservableError([0]),
        "ContradictionError": package.ContradictionError([0]),
    }
    found = {f"{name}.{member}": None for name, it in samples.items() for member in vars(it)}
    for name in package.__all__:
        found[name] = value = getattr(package, name)
        for owner in getattr(value, "__mro__", ()):
            if owner.__module__.startswith(package.__name__):
                for member in [*vars(owner), *inspect.get_annotations(owner)]:
                    found[f"{name}.{member}"] = getattr(value, member, None)
    found["SparseResult"] = found["Kind"] = None  # never constructed by a user
    return {name: value for name, value in sorted(found.items()) if "._" not in name}


def signature(value):
    """Such as "a, b=, *, c=". None for what is not called."""
    function = value.__init__ if inspect.isclass(value) else getattr(value, "__func__", value)
    if not inspect.isfunction(function):
        return None
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(value).parameters.values()
    ]
    return str(inspect.Signature(parameters))[1:-1].replace("Ellipsis", "")


def commands(table=COMMANDS):
    """Each command's flags."""
    found = {}
    for name, (target, _) in table.items():
        if isinstance(target, dict):
            found |= {f"{name} {command}": flags for command, flags in commands(target).items()}
        else:
            load(target).add_arguments(parser := argparse.ArgumentParser(add_help=False))
            found[name] = sorted(flag for act in parser._actions for flag in act.option_strings)
    return found


def interface_types():
    """The type hash and the constants, which the hash leaves out, by rosbags."""
    texts = {f"msg/{path.stem}": path.read_text() for path in INTERFACES.glob("msg/*.msg")}
    for path in INTERFACES.glob("srv/*.srv"):
        request, response = path.read_text().split("\n---")
        texts |= {f"srv/{path.stem}_Request": request, f"srv/{path.stem}_Response": response}
    store, types = get_typestore(Stores.ROS2_JAZZY), {}
    for name, text in sorted(texts.items()):
        (definition,) = get_types_from_msg(text, "constrained_cov_msgs/msg/Any").values()
        types[f"constrained_cov_msgs/{name}"] = definition
    store.register(types)
    return {
        name: {"hash": store.hash_rihs01(name), **{key: value for key, _, value in constants}}
        for name, (constants, _) in types.items()
    }


def parameters():
    """Each executable's parameters and their types. Needs rclpy."""
    found = {}
    for name, module in NODES.items():
        kinds = [kind for kind in vars(load(module)).values() if dataclasses.is_dataclass(kind)]
        found[name] = {
            entry.name: type(entry.default).__name__
            for kind in kinds
            for entry in dataclasses.fields(kind)
            if "description" in entry.metadata
        }
    return found


def topics():
    """Of a running covariance node. Needs rclpy, initialised."""
    from constrained_cov_ros.ros.covariance_node import CovarianceNode

    node = CovarianceNode()
    try:
        outputs = {outlet.topic_name: outlet.msg_type for outlet in node.publishers}
        services = {service.srv_name: service.srv_type for service in node.services}
        return {
            "in": sorted(subscription.name for subscription in node._inputs),
            "out": {name: kind.__name__ for name, kind in outputs.items() if _is_ours(kind)},
            "services": {n: kind.__name__ for n, kind in services.items() if _is_ours(kind)},
        }
    finally:
        node.finish()
        node.destroy_node()


def _is_ours(kind):
    """As opposed to what every ROS node has."""
    return not kind.__module__.startswith(("rcl_interfaces", "type_description_interfaces"))


def lost(old, new, where=""):
    """What `old` has and `new` lacks or has changed. Additions do not count."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [loss for key in old for loss in lost(old[key], new.get(key), f"{where}{key}: ")]
    if isinstance(old, list) and isinstance(new, list):
        return [f"{where}{item}" for item in old if item not in new]
    return [] if old == new else [f"{where}{old} is now {new}"]


def still_callable(old, new):
    """Whether every call that fitted the signature `old` fits `new`."""
    before, after = (text.split(", ") if text else [] for text in (old, new))
    order_before, order_after = (
        [name.rstrip("=") for name in [*names, "*"][: [*names, "*"].index("*")]]
        for names in (before, after)
    )
    return (
        order_after[: len(order_before)] == order_before
        and all(name in after or f"{name}=" in after for name in before if name != "*")
        and all(name in before or name.endswith("=") or name[0] == "*" for name in after)
    )
