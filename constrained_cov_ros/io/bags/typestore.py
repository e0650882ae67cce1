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
from constrained_cov_ros.io.messages import Fields

_DEFAULTS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}
_MOST_SPARE_BYTES = 128


@cache
def typestore() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted((Path(__file__).parents[1] / "msg").glob("*.msg")):
        name = f"constrained_cov_msgs/msg/{path.stem}"
        store.register(get_types_from_msg(path.read_text(encoding="utf-8"), name))
    return store


def build(type_name: str, fields: Fields, store: Typestore | None = None) -> Any:
    """A rosbags message, with defaults for the fields that are left out."""
    store = store or typestore()
    kinds = store.fielddefs[type_name][1]
    values = {name: _value(kind, fields.get(name), store) for name, kind in kinds}
    return store.types[type_name](**{**fields, **values})


def serialize(type_name: str, fields: Fields) -> bytes:
    return bytes(typestore().serialize_cdr(build(type_name, fields), type_name))


@cache
def decoder(type_name: str, definition: str, is_ros2: bool) -> Callable[[bytes], Any]:
    """Goes by the definition that the message was recorded with, or without one by ours."""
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
        read = {b"\0\0": layout.deserialize_cdr_be, b"\0\1": layout.deserialize_cdr_le}
        if data[:2] not in read:
            raise ValueError("it is not CDR")
        message, used = read[data[:2]](data[4:], 0, layout.cls, store)
        if not 0 <= len(data) - 4 - used <= _MOST_SPARE_BYTES:
            raise ValueError("its length does not fit its type")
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
