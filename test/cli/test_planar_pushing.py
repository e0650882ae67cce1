"""reproduce planar-pushing, and the InCOpt logs that it reads."""

import json
import os

import numpy as np
import pytest
from command import refusal, summary_of

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.pushing.experiment import run_levels
from constrained_cov_ros.applications.pushing.incopt import read_incopt

pytest.importorskip("gtsam")
PUSH = ("reproduce", "planar-pushing")


def small_log():
    """A straight push with a margin of 1 mm. The probe approaches, and lets go once."""
    steps = np.arange(100)
    touching = (steps >= 20) & ((steps < 50) | (steps >= 60))
    box = np.column_stack([0.002 * np.cumsum(touching), np.zeros((100, 2))])
    probe = box + np.outer(0.116 + 0.03 * ~touching, [-1, 0, 0])
    return {
        "params": {"ee_radius": 0.04},
        "obj_poly_shape": [[-0.075, -0.2], [-0.075, 0.2], [0.075, 0.2], [0.075, -0.2]],
        "obj_poses_2d": box.tolist(),
        "ee_poses_2d": probe.tolist(),
        "contact_flag": touching[:, None].astype(float).tolist(),
    }


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "poussée 1.json"
    path.write_text(json.dumps(small_log()))
    return path


def test_built_in_scene(tmp_path):
    summary = summary_of(
        *PUSH, "--trials", 2, "--noise-scales", 0.5, 0.1, "--jobs", 1, out=tmp_path
    )
    assert [(row["noise_scale"], row["trials"]) for row in summary["levels"]] == [
        (0.1, 2),
        (0.5, 2),
    ]
    assert summary["dof"] == 100
    assert summary["levels"][0]["d_maha_median"] == pytest.approx(1, abs=0.15)  # 3 sigma
    assert (tmp_path / "report.html").read_text().count("data:image/svg") == 2


def test_a_log_with_stretches_out_of_contact(log, tmp_path):
    summary = summary_of(*PUSH, "--data", log, "--trials", 1, "--jobs", 1, out=tmp_path / "out")
    assert (summary["poses"], summary["poses_in_contact"], summary["dof"]) == (10, 7, 23)
    assert summary["probe_radius"] == pytest.approx(0.041)
    assert len(summary["levels"]) == 5


def test_results_do_not_depend_on_where_they_run(log):
    def trials(**where):
        return run_levels(read_incopt(log), [1, 2], trials=2, seed=3, **where)

    alone = trials(jobs=1)
    assert trials(jobs=2) == alone
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, host="127.0.0.1", **options) as cluster:
        assert trials(scheduler=cluster.scheduler_address) == alone


def test_the_public_log(shared_data):
    scene = read_incopt(shared_data("pushing/logFBTraj6.json"))
    assert scene.box.probe_radius == pytest.approx(0.041323, abs=1e-6)
    (level,) = run_levels(scene, [1], trials=2, seed=0, jobs=1)
    assert level.trials[0].dof == 3 * 14 + 2 * 186
    assert level.median("d_maha") == pytest.approx(1, abs=0.075)  # 3 sigma


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_log_saved_on_windows(log, encoding):
    clean = read_incopt(log)
    log.write_bytes(json.dumps(small_log(), indent="\t").replace("\n", "\r\n").encode(encoding))
    assert np.array_equal(read_incopt(log).poses, clean.poses)


def test_a_log_with_no_contact(log):
    log.write_text(json.dumps(small_log() | {"contact_flag": [False] * 100}))
    (level,) = run_levels(read_incopt(log), [1], trials=1, seed=0, jobs=1)
    assert level.trials[0].dof == 30


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ('{"params":\n', "bad JSON at line 2"),
        ("[" * 100_000, "bad JSON"),
        ("[]", "not a JSON object"),
        ("{}", "no obj_poses_2d"),
        ({"contact_flag": [1, 0]}, "100, 100 and 2 samples"),
        ({"ee_poses_2d": [[0, 0, 0], [0]]}, "ee_poses_2d"),
        ({"obj_poses_2d": [[0, 0, 0], [0, np.nan, 0]]}, "obj_poses_2d has .* at row 1"),
        ({"obj_poly_shape": [1, 2]}, "rows of 2"),
        ({"params": {}}, "ee_radius must be"),
        ({"params": {"ee_radius": 40}}, "0.041 from the box"),
    ],
    ids=range(10),
)
def test_a_bad_log_is_refused_by_cause(log, change, cause):
    log.write_text(change if isinstance(change, str) else json.dumps(small_log() | change))
    with pytest.raises(ConstrainedCovError, match=cause):
        read_incopt(log)


@pytest.mark.parametrize("option", ["--trials", "--noise-scales"])
def test_bad_options(option, tmp_path):
    assert f"{option} must be" in refusal(*PUSH, option, 0, "--out", tmp_path)


def test_without_gtsam_it_says_what_to_install(tmp_path):
    (tmp_path / "gtsam.py").write_text("raise ModuleNotFoundError('gtsam')")
    path = os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    line = refusal(*PUSH, "--out", tmp_path / "out", env=os.environ | {"PYTHONPATH": path})
    assert "pip install 'gtsam" in line
