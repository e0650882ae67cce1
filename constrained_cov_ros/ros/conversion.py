"""Builds rclpy messages from the nested dictionaries of io.messages."""

import array
import importlib
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.messages import Fields


@cache
def message_class(type_name: str) -> Any:
    package, _, name = type_name.replace("/msg/", "/").partition("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


@cache
def is_installed(type_name: str) -> bool:
    try:
        message_class(type_name)
    except (ImportError, AttributeError):  # an older release of the package may lack the type
        return False
    return True


def filled(message: Any, fields: Fields) -> Any:
    for name, value in fields.items():
        current = getattr(message, name)
        if isinstance(value, dict):
            filled(current, value)
        elif isinstance(current, array.array):
            # From a buffer: rclpy would check a list entry by entry.
            packed = array.array(current.typecode)
            packed.frombytes(np.ascontiguousarray(value, current.typecode).ravel().data.cast("B"))
            setattr(message, name, packed)
        else:
            setattr(message, name, value)
    return message


def decoded(serialized: bytes, type_name: str) -> Any:
    kind = message_class(type_name)
    try:
        return deserialize_message(serialized, kind)
    except Exception:  # rclpy has no public type for this
        raise ConstrainedCovError(
            f"the message is damaged, or was built from another definition of {type_name}"
        ) from None
