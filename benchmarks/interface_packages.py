"""Builds interface packages that have no wheel, from their fields, for tests and benchmarks."""

import contextlib
import ctypes
import hashlib
import importlib.util
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path

from build_support.message_package import run_cmake

_MANIFEST = """<package format="3">
  <name>{package}</name><version>0.0.0</version><description>For tests</description>
  <maintainer email="nobody@example.com">nobody</maintainer><license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
_CMAKE = """cmake_minimum_required(VERSION 3.20)
project({package})
find_package(ament_cmake REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(rosidl_default_generators REQUIRED)
rosidl_generate_interfaces({package} {files} DEPENDENCIES geometry_msgs std_msgs)
ament_package()
"""


class NoToolsError(Exception):
    """Neither the package is installed, nor what builds messages."""


def provide(package: str, messages: Mapping[str, str], cache: Path) -> dict[str, str]:
    """Makes it importable here. Returns what other processes need at the front of their paths."""
    digest = hashlib.sha256(repr(sorted(messages.items())).encode()).hexdigest()[:8]
    prefix = cache / f"{package}-{digest}-{sys.implementation.cache_tag}"
    found = importlib.util.find_spec(package)
    if found and prefix not in Path(found.origin or "").parents:
        return {}
    if not prefix.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            _build(package, messages, Path(work))
            with contextlib.suppress(OSError):  # another process was quicker
                Path(work, "install").rename(prefix)
    (module,) = prefix.glob(f"**/*-packages/{package}")
    if not found:
        sys.path.append(str(module.parent))
    # This process has read its library path already. They need each other, in some order.
    for library in 3 * sorted(prefix.glob("lib/*.so")):
        with contextlib.suppress(OSError):
            ctypes.CDLL(str(library))
    return {"PYTHONPATH": str(module.parent), "LD_LIBRARY_PATH": str(prefix / "lib")}


def _build(package: str, messages: Mapping[str, str], work: Path) -> None:
    if not all(map(importlib.util.find_spec, ["ament_package", "rosidl_generator_py"])):
        raise NoToolsError(f"{package} is not installed, nor are the tools that build messages")
    files = {f"msg/{name}.msg": text for name, text in messages.items()}
    files["CMakeLists.txt"] = _CMAKE.format(package=package, files=" ".join(files))
    files["package.xml"] = _MANIFEST.format(package=package)
    (work / "msg").mkdir()
    for name, text in files.items():
        (work / name).write_text(text)
    run_cmake(work, work, [])
