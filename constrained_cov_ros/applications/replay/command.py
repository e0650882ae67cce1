"""constrained-cov replay"""

import argparse
import fcntl
import json
import os
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from constrained_cov_ros.applications.koopman.model_file import read_model
from constrained_cov_ros.applications.koopman.slam import USED_SETTINGS
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import SIMULATED, read_notes
from constrained_cov_ros.applications.range_slam.recordings.bag_recording import replay_topics
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.cli import options
from constrained_cov_ros.cli.commands import NODES
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import ConstrainedCovError, listing
from constrained_cov_ros.io.bags.playback import require_start_within
from constrained_cov_ros.io.bags.reader import Bag, open_bag
from constrained_cov_ros.io.files import require_writable_folder
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.ros.processes import require_ros, start_node, stop_node, stop_signals
from constrained_cov_ros.sparse import Limits

_SETTINGS = (SlamSettings, NodeSettings, MonitorSettings, Limits)
# The player stays well inside this queue, and truth is never late, only slow.
_LOSSLESS = {"queue_size": 1000, "truth_timeout": 3600.0}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "bag", nargs="?", type=Path, metavar="BAG", help="sensors or estimates; default: simulated"
    )
    parser.add_argument(
        "--rate",
        type=options.non_negative,
        default=1.0,
        metavar="R",
        help="times real time (default 1); 0 is as fast as possible, losing nothing",
    )
    options.add_start(parser)
    options.add_duration(parser, "play only this long")
    parser.add_argument(
        "--model", type=Path, metavar="FILE", help="run Koopman SLAM with this model from `train`"
    )
    options.add_out(parser)
    options.add_parameters(parser, *_SETTINGS)


def run(arguments: argparse.Namespace) -> None:
    require_ros()
    nodes = _nodes(arguments)
    require_writable_folder(arguments.out)
    print(nodes["covariance_node"]["report_note"], flush=True)
    _run_nodes(nodes)
    summary = json.loads((arguments.out / "summary.json").read_text(encoding="utf-8"))
    print(f"{summary['verdict'].capitalize()}: {summary['reason']}.")
    print("{estimates} estimates, {dropped} dropped, {rejected} rejected.".format(**summary))
    print(f"Report: {arguments.out / 'report.html'}")


def _nodes(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """Each node's parameters, in the order in which the nodes are stopped."""
    slam, node, monitor, limits = options.sorted_parameters(
        arguments.param,
        *_SETTINGS,
        # A robot's file is written for real time, and for a report of its own.
        not_from_files=["report_name", "report_note", *(_LOSSLESS if arguments.rate == 0 else ())],
    )
    bag, topics, odometry_period = SIMULATED, None, SlamSettings.step_period
    note = "This run is simulated: no bag was given."
    if arguments.bag:
        with open_bag(arguments.bag) as opened:
            topics = replay_topics(opened)
            require_start_within(arguments.start, opened.seconds, arguments.bag)
            if arguments.model and "odom" in topics:
                odometry_period = _usual_period(opened, topics["odom"])
        bag, notes = str(arguments.bag.resolve()), read_notes(arguments.bag)
        note = f"Replay of {': '.join(filter(None, [arguments.bag.name, notes.description]))}."
    player = {name: getattr(arguments, name) for name in ("rate", "start", "duration")}
    nodes = {"player_node": {"bag": bag, **player}}
    if topics is None or "estimate" not in topics:
        slam = {"start_from_truth": topics is None or "ground_truth" in topics, **slam}
        if slam.get("known_landmarks") and topics is not None and "landmark_truth" not in topics:
            raise ConstrainedCovError(f"known_landmarks needs a survey, and {bag} has none")
        if arguments.model:
            _require_fit(arguments.model, slam, odometry_period)
            nodes["koopman_slam_node"] = {"model": str(arguments.model.resolve()), **slam}
            note += f" The estimator is Koopman SLAM with {arguments.model.name}."
        else:
            nodes["range_slam_node"] = {"calibration_bag": bag, **slam}
    elif arguments.model:
        raise ConstrainedCovError(f"--model needs sensors, and {arguments.bag} holds estimates")
    report = {
        "report_name": Path(bag).name,
        "report_note": note,
        **node,
        "report_directory": str(arguments.out.resolve()),
    }
    nodes["covariance_node"] = {
        **(_LOSSLESS if arguments.rate == 0 else {}),
        **monitor,
        **limits,
        **report,
    }
    return nodes


def _usual_period(bag: Bag, topic: str) -> float:
    stamps = [stamp for _, stamp, _ in islice(bag.raw_messages([topic]), 200)]
    return float(np.median(np.diff(stamps))) / SECOND if len(stamps) > 1 else 0.0


def _require_fit(path: Path, slam: dict[str, Any], odometry_period: float) -> None:
    """Here a refusal is one line. From the node, it would come after the others have started."""
    model = read_model(path)
    if learned := [name for name in slam if name not in USED_SETTINGS]:
        raise ConstrainedCovError(f"--model takes the place of {listing('parameter', learned)}")
    model.require_period(slam.get("step_period", model.step_period), "step_period is")
    model.require_period(max(odometry_period, model.step_period), "odometry comes only every")


def _run_nodes(nodes: dict[str, dict[str, Any]]) -> None:
    """Until the player ends, a node fails, or a signal comes."""
    signals: list[int] = []
    with ExitStack() as stack:
        for number in stop_signals():
            previous = signal.signal(number, lambda received, _: signals.append(received))
            stack.callback(signal.signal, number, previous)
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        namespace = _free_namespace(stack, scratch)
        if signals:
            raise KeyboardInterrupt
        processes = {}
        for module, parameters in reversed(nodes.items()):
            processes[module] = start_node(NODES[module], parameters, scratch, namespace)
            stack.callback(stop_node, processes[module])
        while not signals and all(process.poll() is None for process in processes.values()):
            time.sleep(0.05)
        early = [m for m, p in processes.items() if m != "player_node" and p.poll() is not None]
    if signals and processes["covariance_node"].returncode == -signal.SIGTERM:
        raise KeyboardInterrupt  # before the node was up, so there is no report
    failed = [m for m, p in processes.items() if p.returncode not in (0, -signal.SIGTERM)]
    if culprits := early + failed:
        code = processes[culprits[0]].returncode
        raise ConstrainedCovError(f"{culprits[0]} ended early, with status {code}")
    if signals:
        print("Stopped early; the report covers what was played.", file=sys.stderr)


def _free_namespace(stack: ExitStack, scratch: Path) -> str:
    """None, unless a robot or another replay already uses the same topics."""
    name = f"constrained-cov-replay-{os.getuid()}-{os.environ.get('ROS_DOMAIN_ID', '0')}.lock"
    lock = stack.enter_context((Path(tempfile.gettempdir()) / name).open("a"))
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        rival = "Another replay is running"
    else:
        if start_node(NODES["player_node"], {"check_only": True}, scratch).wait() <= 0:
            return ""
        rival = "Other nodes publish the same topics"
    namespace = f"replay_{os.getpid()}"
    print(f"{rival}, so this replay is under /{namespace}.", file=sys.stderr)
    return namespace
