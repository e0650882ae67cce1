"""Programs written against a release keep working, and the files that it wrote keep opening."""

import json
from collections import defaultdict
from importlib import import_module

import bags
import command
import numpy as np
import public_names
import pytest
from scenes import loosely_held_pair

from constrained_cov_ros.applications.koopman.lifting import pose_cores
from constrained_cov_ros.applications.koopman.model import transitions
from constrained_cov_ros.applications.koopman.model_file import read_model
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import read_notes
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.io import messages
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.bags.typestore import decoder


@pytest.fixture(params=public_names.RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


@pytest.fixture
def names(release):
    return json.loads((release / "names.json").read_text())


def test_the_first_release_is_kept():
    assert "0.1.0" in [path.name for path in public_names.RELEASES]


def test_python_names_and_calls(names):
    exports = public_names.exports()
    assert public_names.lost(list(names["python"]), list(exports)) == []
    for name, old in names["python"].items():
        if old is not None:
            new = public_names.signature(exports[name])
            assert new is not None, f"{name} can no longer be called"
            assert public_names.still_callable(old, new), f"{name}({old}) is now ({new})"


def test_commands_and_flags(names):
    assert public_names.lost(names["commands"], public_names.commands()) == []


def test_type_hashes_and_constants(names):
    assert public_names.lost(names["types"], public_names.interface_types()) == []


def test_additions_pass_and_removals_fail():
    for new in ("a, b=, d=, *, c=", "a=, b=, c=", "a, b=, *, d=, c="):
        assert public_names.still_callable("a, b=, *, c=", new)
    for new in ("a, b=", "a, b, *, c=", "a, d=, b=, *, c=", "a, *, b=, c=", "a, b=, *, c=, d"):
        assert not public_names.still_callable("a, b=, *, c=", new)
    assert public_names.lost({"a": [1], "b": 2}, {"a": [0, 1], "b": 2, "c": 3}) == []
    assert len(public_names.lost({"a": [1], "b": 2, "c": 3}, {"a": [0], "b": 1})) == 3


def test_the_bag_opens_whole_and_its_estimates_give_its_covariances(release, names):
    stored = defaultdict(list)
    with open_bag(release / "run", pytest.fail) as bag:
        for topic, _, data in bag.raw_messages(bag.types):
            # By today's definitions, as a live node would, not by those in the bag.
            stored[topic].append(decoder(bag.types[topic], "", True)(data))
        assert {topic: len(found) for topic, found in stored.items()} == bag.counts
        absent = {name for name in names["types"] if "/msg/" in name} - set(bag.types.values())
    assert absent == {"constrained_cov_msgs/msg/SparseMatrix"}  # a part of each Estimate
    assert len(stored["/estimate"]) == stored["/constrained_cov/progress"][0].estimates > 0
    pairs = zip(stored["/estimate"], stored["/constrained_cov/covariances"], strict=True)
    for estimate, then in pairs:
        now = vars(Pipeline().serve(messages.read_estimate(estimate), 0).marginals(0))
        assert (list(now["names"]), now["dof"]) == (then.names, then.dof)
        np.testing.assert_allclose(now["covariances"], then.covariances, rtol=1e-6, atol=1e-12)
    for factors in stored["/factors"]:
        read = messages.read_least_squares_estimate(factors)
        assert (read.factors.group_names, read.cost) == (["wheels", "gyro"], 2)
        assert (read.information != loosely_held_pair().information).nnz == 0
    notes = read_notes(release / "run")
    assert notes.simulated
    assert SlamSettings(**notes.calibration).laser_offset == notes.calibration["laser_offset"]


def test_the_summary_keeps_its_keys_and_its_figures(release, tmp_path):
    then = json.loads((release / "summary.json").read_text())
    now = command.summary_of("report", release / "run", "--estimate", "/estimate", out=tmp_path)
    assert public_names.lost(shape_of(then), shape_of(now)) == []
    assert then["matched"] > 0
    for key in ("estimates", "dropped", "rejected", "matched", "position_rmse", "nees_per_dof"):
        assert now[key] == pytest.approx(then[key], rel=1e-6), key


def shape_of(value):
    if isinstance(value, dict):
        return {key: shape_of(item) for key, item in value.items()} or "dict"
    return type(value).__name__


def test_the_model_still_predicts_the_simulated_robot(release):
    model = read_model(release / "model.npz")
    robot = SlamSettings(**read_notes(release / "run").calibration)
    assert model.step_period == pytest.approx(0.1)
    origin = model.lifting.lift(pose_cores(np.zeros((1, 3))))
    step = transitions(model.process, np.array([[0.03, 0.02]]))[0] @ origin[0]
    ahead = 0.03 * np.array([np.cos(robot.wheel_axis), np.sin(robot.wheel_axis)])
    np.testing.assert_allclose(step, [*ahead, np.cos(0.02), np.sin(0.02)], atol=0.003)
    squared = model.lifting.lift(np.array([[3.0, 1.0]])) @ model.measurement @ origin[0]
    assert squared[0] ** 0.5 == pytest.approx(np.hypot(3 - robot.laser_offset, 1), abs=0.03)


def frozen(name):
    found = [folder / name for folder in public_names.RELEASES if (folder / name).exists()]
    return pytest.mark.parametrize("path", found, ids=lambda path: path.parent.name)


@frozen("robot.yaml")
def test_a_calibration_still_mends_its_filter(path, tmp_path):
    bag = bags.write_ros2(tmp_path / "tuesday", bags.drive(400, 4 * bags.SIGMA, seed=1))
    summary = command.summary_of("report", bag, "--params-file", path, out=tmp_path / "out")
    assert (summary["calibrated"], summary["verdict"]) == (True, "consistent")


@frozen("covariances.npz")
def test_the_arrays_keep_their_names_and_values(path, tmp_path):
    command.run("covariances", path.with_name("graph.g2o"), "--out", tmp_path / "now.npz")
    with np.load(path) as then, np.load(tmp_path / "now.npz") as now:
        for name, values in then.items():
            expected = pytest.approx(values) if values.dtype.kind == "f" else values
            assert np.all(now[name] == expected), name


@pytest.mark.parametrize("path", public_names.MANUAL_IMPORTS)
def test_the_import_paths_of_the_manual(path):
    module, _, name = path.rpartition(".")
    call = public_names.signature(getattr(import_module(f"constrained_cov_ros.{module}"), name))
    assert public_names.still_callable(public_names.MANUAL_IMPORTS[path], call)
