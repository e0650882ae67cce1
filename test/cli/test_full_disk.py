"""A write that fails gets one line, and leaves older output as it was."""

import os
import resource
import shutil
from pathlib import Path

import command
import numpy as np
import pytest
import scipy.io
from bags import drive, write_ros2

from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.io.bags.writer import new_bag

GRAPH = "".join(f"EDGE_SE2 {k} {k + 1} 1 0 0.1 100 0 0 100 0 100\n" for k in range(5))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def fails_and_changes_nothing(folder, *arguments, room):
    """Beyond `room` bytes of a file, a write fails as it does on a full disk."""
    before = contents(folder)
    line = command.refusal(
        *arguments,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"},  # or it would cache truncated files
    )
    assert f"cannot write {folder}" in line
    assert contents(folder) == before


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    return tmp_path / "out"


def test_a_report_and_its_bag(tmp_path, out):
    arguments = "report", write_ros2(tmp_path / "bag", drive(20)), "--out", out, "--write-bag"
    assert command.run(*arguments).returncode == 0
    before = contents(out)
    assert "exists already" in command.refusal(*arguments)
    assert contents(out) == before
    arguments += "--overwrite", "--duration", 1
    fails_and_changes_nothing(out, *arguments, room=1000)
    # Everything fits but the page, so the older files must not be mixed with newer ones.
    fails_and_changes_nothing(out, *arguments, room=len(before[out / "report.html"]) // 2)


def test_an_imported_bag(tmp_path, out):
    steps = np.arange(40.0)[:, None]
    arrays = dict.fromkeys(["t", "v", "om", "x_true", "y_true", "th_true"], steps / 10)
    arrays |= {"true_valid": steps >= 0, "r": steps * [1, 0], "l": np.eye(2)}
    arrays |= dict.fromkeys(["d", "v_var", "om_var", "r_var"], 0.1)
    scipy.io.savemat(tmp_path / "run.mat", arrays)
    arguments = "import", tmp_path / "run.mat", out / "bag", "--overwrite"
    fails_and_changes_nothing(out, *arguments, room=1000)
    assert command.run(*arguments).returncode == 0
    fails_and_changes_nothing(out, *arguments, room=1000)


@pytest.mark.parametrize("room", [1000, 10_000], ids=["arrays", "plot"])
def test_covariances(tmp_path, out, room):
    (tmp_path / "graph.g2o").write_text(GRAPH)
    arrays, plot = out / "graph.npz", out / "graph.png"
    arrays.write_text("older")
    plot.write_text("older")
    arguments = "covariances", tmp_path / "graph.g2o", "--out", arrays, "--plot", plot
    fails_and_changes_nothing(out, *arguments, room=room)


def test_a_model(out):
    arguments = "train", "--duration", 100, "--out", out / "model.npz", "--overwrite"
    shutil.copy(Path(__file__).parents[1] / "fixtures/koopman_model_v1.npz", out / "model.npz")
    fails_and_changes_nothing(out, *arguments, room=1000)


def test_a_bag_that_appears_meanwhile_is_not_overwritten(out):
    with pytest.raises(ConstrainedCovError, match="exists already"), new_bag(out / "bag"):
        theirs = contents(write_ros2(out / "bag", drive(2)))
    assert contents(out / "bag") == theirs


def test_an_interrupt_while_bags_change_places_keeps_the_older(out, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    write_ros2(out / "bag", drive(2))
    before = contents(out)
    monkeypatch.setattr(Path, "replace", interrupt)  # too brief a moment to hit with a signal
    with pytest.raises(KeyboardInterrupt), new_bag(out / "bag", overwrite=True):
        pass
    assert contents(out) == before
