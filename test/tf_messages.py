"""Makes tf2_msgs, and other interface packages that PyPI has no wheel of, importable."""

import importlib
import os

import pytest

from benchmarks import interface_packages


def provide(cache, monkeypatch):
    """Returns TFMessage."""
    fields = {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"}
    return provide_package("tf2_msgs", fields, cache, monkeypatch).TFMessage


def provide_package(package, messages, cache, monkeypatch):
    """Returns its `msg` module. Nodes that are started afterwards can import it too."""
    try:
        paths = interface_packages.provide(package, messages, cache)
    except interface_packages.NoToolsError as error:
        pytest.skip(str(error))
    for variable, path in paths.items():
        monkeypatch.setenv(variable, path, prepend=os.pathsep)
    return importlib.import_module(f"{package}.msg")
