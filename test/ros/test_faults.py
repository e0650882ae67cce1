"""What goes wrong on a robot, done to real processes."""

import itertools
import json
import resource
import signal
import subprocess
import sys
from pathlib import Path

import command
import neighbours
import numpy as np
import pytest
import scipy.sparse as sp
from bags import write_ros2
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from live import plain
from rosgraph_msgs.msg import Clock
from scenes import SECOND, one_pose, planar

from constrained_cov_msgs.msg import Consistency
from constrained_cov_msgs.msg import Estimate as EstimateMessage
from constrained_cov_ros import Estimate
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.messages import stamp_of
from constrained_cov_ros.ros.publisher import to_message

psutil = pytest.importorskip("psutil")
PATIENCE = 120
ROOT = Path(__file__).parents[2]


@pytest.fixture
def spawn():
    started = []

    def start(*arguments, **options):
        started.append(subprocess.Popen(list(map(str, arguments)), text=True, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.fixture
def neighbour(peer, spawn):
    return lambda role: spawn(sys.executable, neighbours.__file__, role, peer.namespace)


@pytest.fixture
def replay(peer, spawn, tmp_path):
    """Returns once an estimate has been served, with the process and its nodes by name."""

    def start(*arguments, under=()):
        heard = peer.heard["consistency"]
        peer.node.create_subscription(Consistency, "/constrained_cov/consistency", heard.append, 10)
        line = [*under, *command.COMMAND, "replay", *arguments, "--out", tmp_path / "out"]
        process = spawn(*line, stderr=subprocess.PIPE)
        peer.until(lambda: heard, PATIENCE)
        children = psutil.Process(process.pid).children()
        return process, {c.cmdline()[2].rpartition(".")[2]: c for c in children}

    return start


def errors_at_the_end(process):
    """The nodes share the pipe, so it closes only when every one of them has ended."""
    errors = process.communicate(timeout=PATIENCE)[1]
    assert "Traceback" not in errors
    return errors


def counts(peer, accept):
    def values(status):
        found = {value.key: value.value for value in status.values}
        return {key: int(found[key]) for key in ("served", "skipped", "rejected", "lost")}

    return values(peer.next("diagnostics", lambda status: accept(values(status))))


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text())


def slow_estimate(seconds, size=26_000):
    """A random graph is small to send, and its factor fills in: a solve of over ten seconds."""
    rows = np.repeat(np.arange(size), 2)
    columns = np.random.default_rng(0).integers(size, size=len(rows))
    links = sp.csr_matrix((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    information = links + links.T + 50 * sp.identity(size)
    return Estimate(np.zeros(size), information, stamp=round(seconds * SECOND))


def solving(process):
    """Only the slow estimate's factor takes this much memory."""
    return process.memory_info().rss > 350e6


def test_a_late_node_serves_an_estimator_that_is_killed_and_restarted(peer, neighbour):
    first = neighbour("estimator")
    sent = peer.heard["estimate"]
    peer.node.create_subscription(EstimateMessage, "estimate", sent.append, 10)
    peer.until(lambda: len(sent) >= 3)
    peer.start_and_listen(stale_timeout=0.5)
    assert peer.next("consistency").lost == 0

    first.kill()
    first.wait()
    killed_at = peer.node.get_clock().now().nanoseconds
    peer.heard["markers"].clear()
    peer.heard["diagnostics"].clear()
    assert peer.diagnostic("no estimate on").level == DiagnosticStatus.ERROR
    peer.next("markers", lambda array: "STALE" in array.markers[-1].text)

    neighbour("estimator")
    resumed = peer.next("consistency", lambda message: stamp_of(message) > killed_at)
    assert (resumed.lost, resumed.rejected) == (0, 0)
    peer.next("markers", lambda array: "STALE" not in array.markers[-1].text)
    peer.next("diagnostics", lambda status: status.level == DiagnosticStatus.OK)


def test_a_stalled_subscriber_holds_up_nobody_and_catches_up(peer, neighbour, monkeypatch):
    viewer, seen, clock = neighbour("viewer"), peer.heard["seen"], itertools.count(1)
    peer.node.create_subscription(Time, "seen", seen.append, 100)
    for variable in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
        monkeypatch.setenv(variable, str(ROOT / "config/large_messages.xml"))  # for the node alone
    peer.start_and_listen()

    def serve(make):
        peer.send(make(seconds := next(clock)))
        peer.next("covariances", lambda message: stamp_of(message) == seconds * SECOND)
        return seconds

    def large(seconds):  # 2 MB of covariances
        return Estimate(np.zeros(5000), sp.identity(5000), sizes=50, stamp=seconds * SECOND)

    peer.until(lambda: serve(one_pose) and seen)
    viewer.send_signal(signal.SIGSTOP)
    for make in [one_pose] * 120 + [large] * 15:  # each is more than the publishers keep
        last = serve(make)
    assert counts(peer, lambda now: now["served"] == last)["skipped"] == 0
    viewer.send_signal(signal.SIGCONT)
    peer.next("seen", lambda stamp: stamp.sec == last)


def test_a_stalled_node_counts_what_it_missed(peer):
    node = peer.start_and_listen()

    def send(number):
        message = to_message(one_pose(number))
        message.sequence = number
        peer.send(message)

    send(1)
    peer.next("covariances")
    node.send_signal(signal.SIGSTOP)
    try:
        for number in range(2, 701):  # more than the publisher keeps
            send(number)
    finally:
        node.send_signal(signal.SIGCONT)
    peer.next("covariances", lambda message: stamp_of(message) == 700 * SECOND)
    peer.heard["diagnostics"].clear()
    found = counts(peer, lambda now: sum(now.values()) >= 700)
    assert sum(found.values()) == 700
    assert found["lost"] > 0


@pytest.mark.parametrize(("count", "kept"), [(5000, 5000), (3000, 10)])
def test_a_burst_of_plain_poses_is_served_or_counted(peer, count, kept):
    node, kind = peer.start_and_listen(), PoseWithCovarianceStamped
    outlet, message = peer.outlet("estimate", kind, kept), plain(kind, 1, planar(), np.eye(6))
    outlet.publish(message)
    peer.next("covariances")
    node.send_signal(signal.SIGSTOP)
    try:
        for number in range(2, count + 1):
            message.header.stamp.sec = number
            outlet.publish(message)
    finally:
        node.send_signal(signal.SIGCONT)
    found = counts(peer, lambda now: sum(now.values()) >= count)
    assert sum(found.values()) == count
    assert (found["lost"] > 0) == (kept < count)


def test_scoring_goes_on_after_the_clock_jumps_forward_and_back(peer):
    peer.start_and_listen(use_sim_time=True, truth_timeout=60.0)
    year = 365 * 86400

    def step(seconds, error, truth_first=True):
        peer.outlet("/clock", Clock).publish(Clock(clock=Time(sec=seconds)))
        if truth_first:
            peer.send_truth(seconds, planar(error))
        if seconds == 1000:
            peer.settle()
        peer.send(one_pose(seconds))
        if not truth_first:
            peer.next("covariances", lambda message: stamp_of(message) == seconds * SECOND)
            peer.send_truth(seconds, planar(error))
        message = peer.next("consistency")
        assert stamp_of(message) == seconds * SECOND
        assert list(message.nees) == pytest.approx([error**2])
        return 3 * message.nees_per_dof

    assert step(1000, 1) == pytest.approx(1)
    assert step(1000 + year, 3) == pytest.approx((1 + 9) / 2)
    assert step(500, 2) == pytest.approx(4)
    assert step(501 + year, 4, truth_first=False) == pytest.approx((4 + 16) / 2)
    assert step(400, 1, truth_first=False) == pytest.approx(1)
    assert counts(peer, lambda now: now["served"] == 5)["rejected"] == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_in_a_long_solve_ends_the_node_with_a_full_account(peer, tmp_path, capfd, number):
    node = peer.start_and_listen(report_directory=str(tmp_path), max_threads=1)
    peer.send(one_pose(1))
    peer.next("consistency")
    peer.send(slow_estimate(2))
    peer.until(lambda: solving(psutil.Process(node.pid)), PATIENCE)
    node.send_signal(number)
    assert node.wait(PATIENCE) == 0
    assert (summary_in(tmp_path)["estimates"], summary_in(tmp_path)["dropped"]) == (1, 1)
    assert "Traceback" not in capfd.readouterr().err


def test_a_signal_in_a_long_solve_ends_replay_with_a_report(peer, spawn, tmp_path):
    estimates = [one_pose(1), slow_estimate(2)]
    records = [
        ("/estimate", messages.ESTIMATE, e.stamp, messages.estimate_fields(e)) for e in estimates
    ]
    options = "--rate", 0, "-p", "max_threads:=1", "--out", tmp_path
    bag = write_ros2(tmp_path / "bag", records)
    process = spawn(*command.COMMAND, "replay", bag, *options, stderr=subprocess.PIPE)
    peer.until(lambda: any(map(solving, psutil.Process(process.pid).children())), PATIENCE)
    process.send_signal(signal.SIGINT)
    assert "Stopped early" in errors_at_the_end(process)
    assert process.returncode == 0
    assert (summary_in(tmp_path)["estimates"], summary_in(tmp_path)["dropped"]) == (1, 1)


def test_a_killed_replay_leaves_no_orphans(replay):
    process, nodes = replay("--rate", 0.5)  # left alone, it would outlast PATIENCE
    assert len(nodes) == 3
    process.kill()
    errors_at_the_end(process)


def test_replay_under_nohup_outlives_its_terminal_but_not_a_node(peer, replay):
    process, nodes = replay(under=["nohup"])
    process.send_signal(signal.SIGHUP)
    peer.heard["consistency"].clear()
    peer.until(lambda: len(peer.heard["consistency"]) >= 3)
    nodes["player_node"].suspend()
    nodes["covariance_node"].kill()
    assert "covariance_node ended early" in errors_at_the_end(process)
    assert process.returncode == 2
    assert not any(node.is_running() for node in nodes.values())


def test_a_node_with_a_full_disk_keeps_the_older_report(peer, tmp_path, capfd):
    older = {"report.html": "older", "summary.json": "{}"}
    (out := tmp_path / "out").mkdir()
    for name, text in older.items():
        (out / name).write_text(text)
    node = peer.start_and_listen(report_directory=str(out))
    resource.prlimit(node.pid, resource.RLIMIT_FSIZE, (2000, 2000))
    peer.send(one_pose(1))
    peer.next("consistency")
    node.terminate()
    assert node.wait(PATIENCE) == 2
    assert "cannot write" in capfd.readouterr().err
    assert {path.name: path.read_text() for path in out.iterdir()} == older


def test_a_short_soak_accounts_for_every_estimate(ros, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)  # the benchmarks are not installed
    from benchmarks.soak import soak

    outcome = soak(300, tmp_path, bad_every=20)
    assert outcome.counts == {"served": 285, "skipped": 0, "rejected": 15, "lost": 0}
    assert (outcome.exit_status, summary_in(tmp_path)["matched"]) == (0, 285)
