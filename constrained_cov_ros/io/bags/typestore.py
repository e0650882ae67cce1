"""ROS 2's message types and ours, for rosbags."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.cdr import Cursor
from constrained_cov_ros.io.messages import Fields

_DEFAULTS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}


@cache
def typestore() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted((Path(__file__).parents[1] / "msg").glob("*.msg")):
        name = f"constrained_cov_msgs/msg/{path.stem}"
        store.register(get_types_from_msg(path.read_text(encoding="utf-8"), name))
    return store


def build(type_name: str, fields: Fields, store: Typestore | None = None) -> Any:
    """Make a rosbags message, with defaults for the fields that are left out."""
    store = store or typestore()
    kinds = store.fielddefs[type_name][1]
    values = {name: _value(kind, fields.get(name), store) for name, kind in kinds}
    return store.types[type_name](**{**fields, **values})


def serialize(type_name: str, fields: Fields) -> bytes:
    return bytes(typestore().serialize_cdr(build(type_name, fields), type_name))


@cache
def decoder(type_name: str, definition: str, is_ros2: bool) -> Callable[[bytes], Any]:
    """Make a decoder from the definition that the bag holds, or from ours if it holds none."""
    try:
        store = get_typestore(Stores.EMPTY) if definition else typestore()
        if definition:
            store.register(get_types_from_msg(definition, type_name))
        layout = store.get_msgdef(type_name)
    except Exception as error:
        if definition and is_ros2:
            return decoder(type_name, "", is_ros2)
        raise ConstrainedCovError(f"the definition of {type_name} is unusable: {error}") from None

    def decode_cdr(data: bytes) -> Any:
        # rosbags' own entry point refuses the bytes that rclpy adds for each empty float64[].
        cursor = Cursor(data, is_ros2)
        read = layout.deserialize_cdr_le if cursor.order == "<" else layout.deserialize_cdr_be
        message, used = read(data[cursor.at :], 0, layout.cls, store)
        cursor.at += used
        cursor.finish()
        return message

    def decode(data: bytes) -> Any:
        try:
            return decode_cdr(data) if is_ros2 else store.deserialize_ros1(data, type_name)
        except Exception as error:  # generated code, which fails in many ways
            raise ConstrainedCovError(f"a {type_name} cannot be decoded: {error}") from None

    return decode


def _value(description: Any, given: Any, store: Typestore) -> Any:
    node, detail = description
    if node == Nodetype.NAME:
        return build(detail, given or {}, store)
    if node == Nodetype.BASE:
        return _DEFAULTS.get(detail[0], 0) if given is None else given
    item, length = detail
    if item[0] == Nodetype.NAME or item[1][0] == "string":
        return [_value(item, entry, store) for entry in given or ()]
    default = np.zeros(length if node == Nodetype.ARRAY else 0)
    return np.ascontiguousarray(default if given is None else given, dtype=item[1][0]).ravel()
