"""Whatever a file holds is read or refused."""

import io
import json
from dataclasses import asdict, replace

import bags
import fuzzing
import gnss_files
import graphs
import numpy as np
import parameter_files
import pytest
import scipy.io
import trajectory_files
from fuzzing import fuzz, pick

from benchmarks import baselines
from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.koopman.lifting import LANDMARK_CORE, POSE_CORE, Lifting
from constrained_cov_ros.applications.koopman.model import KoopmanModel
from constrained_cov_ros.applications.koopman.model_file import read_model, write_model
from constrained_cov_ros.applications.pushing.incopt import read_incopt
from constrained_cov_ros.applications.range_slam.recordings.bag_notes import NOTES_KEY, read_notes
from constrained_cov_ros.applications.range_slam.recordings.bag_recording import read_recording
from constrained_cov_ros.applications.range_slam.recordings.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.recordings.recording_writer import write_recording
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.cli.options import sorted_parameters
from constrained_cov_ros.cli.report.recording import open_recording
from constrained_cov_ros.cli.report.sources import Sources
from constrained_cov_ros.consistency.pipeline import Pipeline
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.geometry import SE3
from constrained_cov_ros.io.bags.reader import open_bag
from constrained_cov_ros.io.parameters.file import read_parameter_file, write_parameter_file
from constrained_cov_ros.report.baseline.comparison import Baseline
from constrained_cov_ros.report.baseline.words import baseline_lines

pytestmark = pytest.mark.filterwarnings("ignore")

RUN = simulate(0, 25, replace(ROBOT, laser_offset=0.0), landmarks=3)
TIMES = np.arange(len(RUN.speeds)) / 10
RATES = np.array([[r.value for r in stream] for stream in (RUN.speeds, RUN.yaw_rates)]).T
TRACK = SE3(np.array([true.pose for true in RUN.truth])).as_planar().xy_yaw
BEACONS = np.array(list(RUN.landmarks.values()))
RANGES = np.linalg.norm(TRACK[:, None, :2] - BEACONS, axis=2)
RANGES += np.random.default_rng(0).normal(0, 0.03, RANGES.shape)
SEEN = np.column_stack([TIMES.repeat(3), np.tile([0, 1, 2], len(TIMES)), RANGES.ravel()])
MATLAB = {
    "woods": {
        **dict(zip(["v", "om", "x_true", "y_true", "th_true"], [*RATES.T, *TRACK.T], strict=True)),
        **dict.fromkeys(["d", "v_var", "om_var", "r_var"], 0.01),
        **{"t": TIMES, "true_valid": np.ones(len(TIMES), np.uint8), "r": RANGES, "l": BEACONS},
    },
    "plaza": {
        "DR": np.column_stack([TIMES[1:], RATES[:-1] / 10]),
        "TD": np.insert(SEEN, 1, 2, axis=1),
        "GT": np.column_stack([TIMES, TRACK]),
        "TL": np.column_stack([range(3), BEACONS]),
    },
}
ODD_VALUES = [None, True, "x", "", -1, 1e308, np.nan, 10**400, [], [[]], [1, "x"], {}, {"a": 1}]
YAML_MARKS = ["\t", ": ", "- ", "[", "{", '"', "&a ", "*a", "? ", "---\n", "!!int ", "2020-13-01"]


def damaged_arrays(arrays, rng):
    name, how = pick(arrays, rng), rng.integers(8)
    values = np.asarray(arrays[name])
    if how == 0:
        return {key: value for key, value in arrays.items() if key != name}
    if how == 1 or values.dtype.kind == "U":
        values = pick([np.array("text"), np.zeros((0, 3)), values.T, values[..., None]], rng)
    elif how == 2:
        values = values.astype(pick([complex, bool, np.int8, np.float32], rng))
    else:
        changed = fuzzing.damaged_array(values, rng)
        values = changed.reshape(values.shape) if changed.size == values.size else changed
    return {**arrays, name: values}


def damaged_tree(tree, rng):
    """With one value, at any depth, replaced."""
    if not (isinstance(tree, dict | list) and tree) or rng.random() < 0.15:
        return pick(ODD_VALUES, rng)
    key, tree = pick(tree if isinstance(tree, dict) else range(len(tree)), rng), tree.copy()
    tree[key] = damaged_tree(tree[key], rng)
    return tree


def damaged_yaml(text, rng):
    if rng.random() < 0.5:
        return fuzzing.damaged_text(text, rng)
    at = pick([k + 1 for k, letter in enumerate(text) if letter in " \n"], rng)
    return (text[:at] + pick(YAML_MARKS, rng) * pick([1, 1, 1, 1, 2, 40], rng) + text[at:]).encode()


def test_pose_graphs(tmp_path):
    toro = "VERTEX2 0 0 0 0\nEDGE2 0 1 1 0 0.1 40 3 50 90 2 1\nBR 0 4 0.5 3 0.01 0.1\n"
    toro_3d = graphs.line("EDGE3", [0, 1], [1, 0, 0, 0.1, 0.2, 0.3], graphs.upper(np.eye(6)))
    priors = graphs.TRIANGLE + "EDGE_PRIOR_SE2 0 0 0 0 9 0 0 9 0 9\nEDGE_PRIOR_SE2_XY 1 1 0 4 0 4\n"
    texts = [priors, graphs.TRIANGLE, graphs.random_graph(3, count=3)[0], toro, toro_3d]
    outcomes = fuzzing.Outcomes()
    for seed, rng in fuzzing.rounds(300):
        damaged = fuzzing.damaged_text(pick(texts, rng), rng)
        with outcomes.of(seed):
            assert np.isfinite(graphs.solved(tmp_path, damaged).poses.covariances).all()
    outcomes.assert_both_happened()


def score_both_ways(path, sound):
    """As the estimate, and as truth."""
    for source, true in ((path, sound), (sound, path)):
        sources = Sources(source, {"ground_truth": str(true)})
        with open_recording(sources, MonitorSettings()) as recording:
            list(recording.play(pipeline := Pipeline(MonitorSettings())))
        pipeline.outcome().summary()


def fuzz_text(rounds, path, sound):
    text = path.read_text().replace(",", ", ")
    fuzz(
        rounds,
        lambda rng: path.write_bytes(fuzzing.damaged_text(text, rng)),
        lambda: score_both_ways(path, sound),
    )


@pytest.mark.parametrize(
    "form", ["tum", "euroc", "kitti", "ov_eval", "rostopic_csv", "plotjuggler"]
)
def test_trajectory_files(form, tmp_path):
    estimate, truth = trajectory_files.flight(12)
    path = getattr(trajectory_files, form)(tmp_path / "damaged.txt", estimate)
    fuzz_text(30, path, trajectory_files.ov_eval(tmp_path / "sound.txt", truth))


@pytest.mark.parametrize("form", ["llh", "dms", "xyz", "enu", "table"])
def test_tables_of_fixes(form, tmp_path):
    (receiver, truth), path = gnss_files.drive(8), tmp_path / "damaged.pos"
    if form == "table":
        gnss_files.table(path, receiver)
    else:
        gnss_files.pos(path, receiver, form, weeks=form == "enu")
    fuzz_text(16, path, gnss_files.pos(tmp_path / "sound.pos", truth))


def test_nmea(tmp_path):
    (receiver, truth), path = gnss_files.drive(2), tmp_path / "damaged.nmea"
    text = gnss_files.nmea(path, receiver, ("GGA", "GNS", "GST", "RMC", "ZDA")).read_text()
    text = "\n".join(line[1:-3].replace(",", " ") for line in text.splitlines())
    sound = gnss_files.pos(tmp_path / "sound.pos", truth)

    def damage(rng):
        """With checksums that fit, so that the damage gets past them."""
        lines = fuzzing.damaged_text(text, rng).decode(errors="replace").replace(" ", ",").split()
        whole = "\n".join(map(gnss_files.sentence, lines)).encode()
        path.write_bytes(pick([whole, whole, whole[: rng.integers(60)]], rng))

    fuzz(24, damage, lambda: score_both_ways(path, sound))


@pytest.mark.parametrize("form", ["ulog", "table"])
def test_px4_logs(form, tmp_path):
    pytest.importorskip("pyulog")
    topics, path = gnss_files.px4_topics(6), tmp_path / "damaged"
    fields, sound = topics["vehicle_local_position"], gnss_files.ulog(tmp_path / "sound", topics)
    if form == "table":
        rows = np.column_stack(list(fields.values()))
        np.savetxt(path, rows, delimiter=",", header=",".join(fields), comments="")
        return fuzz_text(24, path, sound)

    def damage(rng):
        name = pick(list(fields)[1:], rng)
        changed = {**fields, name: np.resize(fuzzing.damaged_array(fields[name], rng), 6)}
        whole = gnss_files.ulog(path, {**topics, "vehicle_local_position": changed}).read_bytes()
        path.write_bytes(pick([whole, fuzzing.damaged_bytes(whole, rng)], rng))

    fuzz(24, damage, lambda: score_both_ways(path, sound))


def test_baselines(tmp_path):
    run = baselines.summaries("White, 50 poses", range(1), 1)[0]
    keys = (*baselines.as_released(run), "verdict", "factor", "within_bound", "coverage")
    old = {key: run[key] for key in (*keys, "estimates", "bound_probability")}
    old = json.loads(json.dumps({**old, "format_version": 1}))
    new, path = {**old, "intervals": run["intervals"]}, tmp_path / "summary.json"
    fleet = {**old, "bags": [{**new, "name": "a"}, {**old, "name": "b"}]}

    def damage(rng):
        tree = pick([old, new, fleet], rng)
        whole = json.dumps(damaged_tree(tree, rng)).encode()
        path.write_bytes(pick([whole, whole, fuzzing.damaged_bytes(whole, rng)], rng))

    def read():
        found = Baseline.read(path).compare(run, MonitorSettings())
        assert baseline_lines({"baseline": found})

    fuzz(200, damage, read)


def test_mrclam(tmp_path):
    tables = {
        "Barcodes": [(k, k) for k in range(3)],
        "Landmark_Groundtruth": np.column_stack([range(3), BEACONS, np.zeros((3, 2))]),
        "Robot1_Odometry": np.column_stack([TIMES, RATES]),
        "Robot1_Groundtruth": np.column_stack([TIMES, TRACK]),
        "Robot1_Measurement": np.column_stack([SEEN, np.zeros(len(SEEN))]),
    }
    texts = {
        tmp_path / f"{name}.dat": "\n".join(" ".join(f"{x:g}" for x in row) for row in rows)
        for name, rows in tables.items()
    }

    def damage(rng):
        for path, text in texts.items():
            path.write_text(text)
        path = pick(texts, rng)
        path.write_bytes(fuzzing.damaged_text(texts[path], rng))

    fuzz(100, damage, lambda: read_dataset(tmp_path))


@pytest.mark.parametrize("name", MATLAB)
def test_matlab_data_sets(name, tmp_path):
    path = tmp_path / "run.mat"

    def damage(rng):
        if rng.random() < 0.6:
            return scipy.io.savemat(path, damaged_arrays(MATLAB[name], rng))
        scipy.io.savemat(file := io.BytesIO(), MATLAB[name], do_compression=rng.random() < 0.2)
        data = file.getvalue()
        head = pick([220, len(data)], rng)  # the first array's tags, or anywhere
        path.write_bytes(data[:128] + fuzzing.damaged_bytes(data[128:head], rng) + data[head:])

    fuzz(40, damage, lambda: read_dataset(path))


def test_a_wrong_type_tag_in_a_matlab_file_does_not_end_the_process(tmp_path):
    scipy.io.savemat(path := tmp_path / "run.mat", {"t": TIMES})
    data = bytearray(path.read_bytes())
    data[-TIMES.nbytes - 8] = 0
    path.write_bytes(data)
    with pytest.raises(ConstrainedCovError, match="not a readable MATLAB file"):
        read_dataset(path)


def test_incopt_logs(tmp_path):
    path, along = tmp_path / "log.json", np.arange(12) / 100
    log = {
        "params": {"ee_radius": 0.04},
        "obj_poly_shape": [[-0.1, -0.2], [-0.1, 0.2], [0.1, 0.2], [0.1, -0.2]],
        "obj_poses_2d": [[x, 0, 0] for x in along],
        "ee_poses_2d": [[x - 0.14, 0, 0] for x in along],
        "contact_flag": [[1]] * len(along),
    }

    def damage(rng):
        text = fuzzing.damaged_text(json.dumps(log, indent=0), rng)
        path.write_bytes(pick([text, json.dumps(damaged_tree(log, rng)).encode()], rng))

    fuzz(400, damage, lambda: read_incopt(path))


def test_koopman_models(tmp_path):
    path, waves = tmp_path / "model.npz", np.ones((1, 2))
    pose, landmark = map(Lifting(waves).size, (POSE_CORE, LANDMARK_CORE))
    matrices = np.ones((3, POSE_CORE, pose)), np.eye(3), np.ones((landmark, pose))
    model = KoopmanModel(waves, *matrices, [1, 2], [0, 0], [0.1, 0.1], 1.0, 0.1)
    write_model(model, path)
    whole = path.read_bytes()
    arrays = dict(np.load(io.BytesIO(whole)))

    def damage(rng):
        path.write_bytes(fuzzing.damaged_bytes(whole, rng))
        if rng.random() < 0.6:
            np.savez(path, **damaged_arrays(arrays, rng))

    def read():
        assert all(np.isfinite(values).all() for values in asdict(read_model(path)).values())

    fuzz(250, damage, read)


def test_bag_metadata(tmp_path):
    bag = tmp_path / "run"
    write_recording(simulate(0, 0.3, landmarks=2), bag)
    path, notes = bag / "metadata.yaml", asdict(read_notes(bag))
    text = path.read_text()

    def damage_notes(metadata, rng):
        metadata["custom_data"][NOTES_KEY] = json.dumps(damaged_tree(notes, rng))

    def damage_files(metadata, rng):
        key = pick(["relative_file_paths", "custom_data"], rng)
        metadata[key] = damaged_tree(metadata[key], rng)

    def damage(rng):
        change = pick([None, None, damage_notes, damage_files], rng)
        path.write_bytes(text.encode() if change else damaged_yaml(text, rng))
        if change:
            bags.edit_metadata(bag, lambda metadata: change(metadata, rng))

    def read():
        recording = read_recording(bag)
        assert isinstance(recording.description, str)
        SlamSettings(**recording.calibration)

    fuzz(100, damage, read)


@pytest.mark.parametrize("form", ["mcap", "sqlite3", "zstd chunks", "ros 1", "ros 1 lz4"])
def test_bag_files(form, tmp_path):
    bag = bags.FORMS[form](tmp_path / "run", list(bags.drive(4)))
    path = bags.data_file(bag) if bag.is_dir() else bag
    whole = path.read_bytes()
    used = np.flatnonzero(~np.isin(np.frombuffer(whole, np.uint8), list(b"\0 ")))  # not padding

    def damage(rng):
        at = rng.choice(used)
        piece = fuzzing.damaged_bytes(whole[at : at + 16], rng)[:16].ljust(16, b"\xff")
        overwritten = (whole[:at] + piece + whole[at + 16 :])[: len(whole)]
        path.write_bytes(pick([overwritten, fuzzing.damaged_bytes(whole, rng)], rng))

    def read():
        with open_bag(bag, lambda warning: None) as opened:
            assert all(isinstance(name, str) for pair in opened.types.items() for name in pair)
            for topic, stamp, data in opened.raw_messages(opened.types):
                assert isinstance(stamp, int)
                opened.decode(topic, data)

    fuzz(60, damage, read)


def test_parameter_files(tmp_path):
    path, copy = tmp_path / "given.yaml", tmp_path / "copy.yaml"
    texts = [parameter_files.ORDINARY[form] for form in ("clean", "flat", "beside another node")]

    def read():
        sections = {node or "/**": values for node, values in read_parameter_file(path).items()}
        write_parameter_file(copy, sections)
        assert not sections or repr(read_parameter_file(copy)) == repr(sections)
        sorted_parameters([path], MonitorSettings, SlamSettings)

    fuzz(200, lambda rng: path.write_bytes(damaged_yaml(pick(texts, rng), rng)), read)
