import json
from dataclasses import asdict, replace

import command
import numpy as np
import pytest

from constrained_cov_ros.applications.koopman.experiment import make_fold, run_fold
from constrained_cov_ros.applications.koopman.model_file import read_model
from constrained_cov_ros.applications.koopman.report import write_koopman_report
from constrained_cov_ros.applications.koopman.run import Run
from constrained_cov_ros.applications.range_slam.recordings.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import simulate


def test_train_reads_a_bag_and_overwrites_nothing_unasked(model, robot, tmp_path):
    write_recording(simulate(1, 200, robot, landmarks=6), bag := tmp_path / "bag")
    done = command.run("train", bag, "--out", path := tmp_path / "model.npz")
    assert done.returncode == 0, done.stderr
    for name, value in asdict(read_model(path)).items():
        np.testing.assert_allclose(value, getattr(model, name), atol=1e-5, err_msg=name)
    before = path.read_bytes()
    assert "--overwrite" in command.refusal("train", bag, "--out", path)
    short = command.refusal("train", bag, "--start", 190, "--out", path, "--overwrite")
    assert "too little training data" in short
    assert path.read_bytes() == before


def test_the_simulated_experiment(tmp_path):
    summary = command.summary_of(
        "reproduce", "koopman-slam", "--folds", 2, "--duration", 40, "--jobs", 1, out=tmp_path
    )
    (fold,) = summary["folds"]
    assert summary["simulated"]
    assert (fold["rckl"]["dimension"], fold["classic"]["dimension"]) == (10454, 1206)
    for score in fold["rckl"], fold["classic"]:
        # The robot never slips, so two of each step's three errors are left: sqrt(2/3).
        assert score["d_maha"] == pytest.approx(0.82, abs=0.1)
        assert score["position_rmse"] < 0.3


def test_a_fold_that_fails_stays_in_the_table(training_run, tmp_path):
    fold = make_fold(training_run, 1, seconds=5)
    fold.test.measurements.sightings["range"][0] = np.nan
    with np.errstate(invalid="ignore"):
        write_koopman_report(tmp_path, [run_fold(replace(fold, number=4))], "A test", True)
    (row,) = json.loads((tmp_path / "summary.json").read_text())["folds"]
    assert (row["fold"], row["rckl"]["d_maha"]) == (4, None)
    assert "failed: " in (tmp_path / "report.html").read_text()


def test_a_fold_of_the_real_recording(shared_data):
    recording = read_dataset(shared_data("woods/dataset2.mat"))
    fold = make_fold(Run.of(recording, SlamSettings(**recording.calibration)), 1)
    score = run_fold(fold).outcomes["rckl"].score
    assert len(fold.training.landmarks) == 14
    assert score.converged
    assert score.dimension > 50_000
    assert 0.67 < score.d_maha < 1.5
    assert score.position_rmse < 0.2
