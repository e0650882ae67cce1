"""Starts nodes as child processes that never outlive their parent. Importing needs no ROS."""

import ctypes
import importlib.util
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.parameters.file import write_parameter_file

_PR_SET_PDEATHSIG = 1


def require_ros() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise ConstrainedCovError(
            "this needs ROS 2 (rclpy): source a ROS install, or run pip install '.[ros]' in the "
            "constrained_cov_ros checkout"
        )
    messages = importlib.util.find_spec("constrained_cov_msgs")
    if messages is None or messages.origin is None:
        raise ConstrainedCovError(
            "constrained_cov_msgs is not built: build it with colcon, or reinstall with pip "
            "install '.[ros]'"
        )


def stop_signals() -> list[signal.Signals]:
    """Those that ask for a clean end. Under nohup, a closed terminal does not."""
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]
    return [signal.SIGINT, signal.SIGTERM, *hang_up]


def start_node(
    module: str,
    parameters: Mapping[str, Any],
    scratch: Path,
    namespace: str = "",
    remappings: Mapping[str, str] | None = None,
) -> subprocess.Popen[bytes]:
    """`module` is dotted, as ros.covariance_node. Ctrl-C reaches the parent alone."""
    arguments = [sys.executable, "-m", f"constrained_cov_ros.{module}", "--ros-args"]
    if parameters:
        path = scratch / f"{module}.yaml"
        write_parameter_file(path, {"/**": dict(parameters)})
        arguments += ["--params-file", str(path)]
    if namespace:
        arguments += ["-r", f"__ns:=/{namespace.strip('/')}"]
    for name, topic in (remappings or {}).items():
        arguments += ["-r", f"{name}:={topic}"]
    # The nodes already fill the cores between them.
    defaults = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "OPENBLAS_NUM_THREADS": "1"}
    if os.environ.get("ROS_DISTRO") == "humble":  # later ones warn of this variable
        defaults["ROS_LOCALHOST_ONLY"] = "1"
    return subprocess.Popen(
        arguments,
        cwd=Path(__file__).parents[2],  # a checkout in the caller's folder would shadow the package
        env={**defaults, **os.environ},
        stdin=subprocess.DEVNULL,
        start_new_session=True,
        preexec_fn=_ending_with_this_process() if sys.platform == "linux" else None,
    )


def _ending_with_this_process() -> Callable[[], None]:
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def in_the_child() -> None:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # the parent's handler would swallow it
        prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
        if os.getppid() != parent:  # it died before the kernel was asked to tell of that
            os._exit(1)

    return in_the_child


def stop_node(process: subprocess.Popen[bytes], patience: float = 60) -> int:
    process.send_signal(signal.SIGTERM)
    process.send_signal(signal.SIGCONT)  # a stopped process would not see it
    try:
        return process.wait(patience)
    except subprocess.TimeoutExpired:
        process.kill()
        return process.wait()
