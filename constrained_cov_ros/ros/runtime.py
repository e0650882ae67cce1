"""Runs a node as a process that ends cleanly on SIGINT, SIGTERM and SIGHUP."""

import os
import signal
import sys
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.ros.arguments import init_ros
from constrained_cov_ros.ros.parameters import warn_of_unknown
from constrained_cov_ros.ros.processes import stop_signals
from constrained_cov_ros.settings import described
from constrained_cov_ros.terminal_text import printable

_USAGE = "Options: --ros-args [-p NAME:=VALUE] [--params-file FILE] [-r TOPIC:=OTHER]\n"


class Process(Node):
    settings_kinds: tuple[type, ...] = ()  # for --help
    stopping = False
    still_computing = False  # set by `finish` if it had to leave a thread behind

    def run(self) -> None:
        while not self.stopping:
            self.executor.spin_once(timeout_sec=0.1)

    def finish(self) -> None:
        """Called once, while ROS still works."""

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that ticks even when simulated time stands still."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def run_process(make_node: type[Process], arguments: list[str] | None = None) -> int:
    if {"-h", "--help"} & set(sys.argv if arguments is None else arguments):
        print(_USAGE, sys.modules[make_node.__module__].__doc__, "", "Parameters:", sep="\n")
        print(described(e for kind in make_node.settings_kinds for e in fields(kind)))
        return 0

    def stop(*_: object) -> None:
        Process.stopping = True

    for number in stop_signals():
        signal.signal(number, stop)
    init_ros(arguments, signal_handler_options=SignalHandlerOptions.NO)
    executor = SingleThreadedExecutor()
    node, status = None, 0
    try:
        node = make_node()
        warn_of_unknown(node)
        executor.add_node(node)
        try:
            node.run()
        finally:
            node.finish()
    except ConstrainedCovError as error:
        print("error:", *printable(str(error)).split(), file=sys.stderr)
        status = 2
    finally:
        executor.shutdown()
        if node is not None:
            node.destroy_node()  # which also frees its shared memory
        rclpy.try_shutdown()
    if node is not None and node.still_computing:
        # Compiled code cannot be interrupted, and must not run on while Python is torn down.
        os._exit(status)
    return status
