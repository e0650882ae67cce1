import json
import signal
import subprocess

import command
import pytest

from constrained_cov_msgs.msg import Consistency


def test_without_a_bag_the_run_is_simulated(tmp_path):
    summary = command.summary_of("replay", "--rate", 0, "--duration", 30, out=tmp_path)
    assert (summary["estimates"], summary["dropped"], summary["rejected"]) == (60, 0, 0)
    assert summary["matched"] == 301
    assert summary["position_rmse"] < 0.1
    page = (tmp_path / "report.html").read_text()
    assert "<title>simulated: " in page
    assert 'src="http' not in page


def test_a_later_stretch_starts_from_truth_there(tmp_path):
    summary = command.summary_of("replay", "--rate", 0, "--start", 110, out=tmp_path)
    assert (summary["matched"], summary["dropped"]) == (pytest.approx(100, abs=1), 0)
    assert summary["position_rmse"] < 0.1


def test_the_real_recording(shared_data, tmp_path):
    assert (
        command.run("import", shared_data("woods/dataset2.mat"), tmp_path / "bag").returncode == 0
    )
    summary = command.summary_of(
        "replay", tmp_path / "bag", "--rate", 0, "--duration", 200, out=tmp_path
    )
    assert (summary["estimates"], summary["dropped"], summary["rejected"]) == (400, 0, 0)
    assert summary["position_rmse"] < 0.5
    assert summary["verdict"] == "overconfident"


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly_with_a_report(peer, tmp_path, number):
    heard = peer.heard["consistency"]
    peer.node.create_subscription(Consistency, "/constrained_cov/consistency", heard.append, 10)
    arguments = [*command.COMMAND, "replay", "--out", tmp_path]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as replay:
        try:
            peer.until(lambda: len(heard) >= 2)
        finally:
            replay.send_signal(number)
        # The nodes share this pipe, so it closes only when all of them have ended.
        errors = replay.communicate(timeout=90)[1]
    assert replay.returncode == 0
    assert "Traceback" not in errors
    assert 2 <= json.loads((tmp_path / "summary.json").read_text())["estimates"] < 240


def test_bad_input_gets_one_line(tmp_path):
    assert "does not exist" in command.refusal("replay", tmp_path / "none", "--out", tmp_path)
    assert "--rate" in command.refusal("replay", "--rate", -1, "--out", tmp_path)
    assert "did you mean wheel_axis" in command.refusal(
        "replay", "-p", "wheelaxis:=0", "--out", tmp_path
    )
