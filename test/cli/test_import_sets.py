"""MRCLAM and Plaza: small simulated runs in their formats, and the real ones."""

import importlib.util
import re
from dataclasses import asdict, replace
from pathlib import Path

import command
import numpy as np
import pytest
import scipy.io
from slam import scored, slide

from constrained_cov_ros.applications.range_slam.recordings.bag_notes import read_notes
from constrained_cov_ros.applications.range_slam.recordings.datasets.catalogue import read_dataset
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.range_slam.simulation import ROBOT, simulate
from constrained_cov_ros.applications.range_slam.steps import steps_of
from constrained_cov_ros.clock import SECOND
from constrained_cov_ros.errors import ConstrainedCovError
from constrained_cov_ros.estimators.smoother.steps.readings import trajectory_of
from constrained_cov_ros.geometry import wrap
from constrained_cov_ros.io.tables import read_table

RUN = simulate(0, 25, replace(ROBOT, laser_offset=0.0), landmarks=3)
TIMES = np.array([speed.stamp for speed in RUN.speeds]) / SECOND
RATES = np.array([[r.value for r in stream] for stream in (RUN.speeds, RUN.yaw_rates)]).T
TRUTH = np.column_stack([TIMES, trajectory_of(RUN.truth).poses.as_planar().xy_yaw])
SEEN = np.array(
    [(s.stamp / SECOND, *pair) for s in RUN.ranges for pair in zip(s.ids, s.ranges, strict=True)]
)


def write_mrclam(folder, robot=2):
    """Landmark k is subject k + 6 and carries barcode k + 50. Barcode 5 is on a robot."""
    bearings = 0.5 * np.sin(np.arange(len(SEEN)))
    sightings = np.column_stack([SEEN[:, :2] + [0, 50], SEEN[:, 2] * np.cos(bearings), bearings])
    tables = {
        "Barcodes": [(1, 5), (6, 50), (7, 51), (8, 52)],
        "Landmark_Groundtruth": [(k + 6, *at, 0, 0) for k, at in RUN.landmarks.items()],
        f"Robot{robot}_Odometry": np.column_stack([TIMES, RATES]),
        f"Robot{robot}_Groundtruth": TRUTH,
        f"Robot{robot}_Measurement": [(TIMES[1], 5, 2, 0), (TIMES[1], 99, 2, 0), *sightings],
    }
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        np.savetxt(folder / f"{name}.dat", rows, fmt="%.14g", header=name)
    return folder


def write_plaza(path, **changes):
    arrays = {
        "DR": np.column_stack([TIMES[1:], RATES[:-1] * np.diff(TIMES)[:, None]]),
        "TD": np.insert(SEEN * [1, 1, 1.07], 1, 2, axis=1),
        "GT": TRUTH,
        "TL": [(k, *at) for k, at in RUN.landmarks.items()],
    }
    scipy.io.savemat(path, {k: v for k, v in (arrays | changes).items() if v is not None})
    return path


def sightings_of(recording):
    return [
        np.concatenate([getattr(s, key) for s in recording.ranges]) for key in ("ids", "ranges")
    ]


@pytest.fixture
def mrclam(tmp_path):
    return write_mrclam(tmp_path / "run")


def test_mrclam_gives_distances_to_landmarks_only(mrclam):
    recording = read_dataset(mrclam)
    ids, ranges = sightings_of(recording)
    np.testing.assert_array_equal(ids, SEEN[:, 1] + 6)
    np.testing.assert_allclose(ranges, SEEN[:, 2])
    assert [r.stamp for r in recording.speeds] == [r.stamp for r in RUN.speeds]
    np.testing.assert_allclose([r.value for r in recording.yaw_rates], RATES[:, 1])
    np.testing.assert_allclose(recording.landmarks[7], RUN.landmarks[1])


def test_the_robot_is_the_first_complete_one_or_the_chosen_one(mrclam, tmp_path):
    write_mrclam(mrclam, robot=4)
    (mrclam / "Robot1_Groundtruth.dat").touch()
    assert "robot 2 " in read_dataset(mrclam).description
    assert "robot 4 " in read_dataset(mrclam / "Robot4_Odometry.dat").description
    assert command.run("import", mrclam, tmp_path / "bag", "--robot", 4).returncode == 0
    notes = read_notes(tmp_path / "bag")
    assert "robot 4 " in notes.description
    assert SlamSettings(**notes.calibration).range_scale == pytest.approx(1, abs=0.01)
    refusal = command.refusal("import", mrclam, tmp_path / "other", "--robot", 3)
    assert "no files of robot 3, only of robots 1, 2, 4" in refusal
    with pytest.raises(ConstrainedCovError, match=r"lacks Robot1_Measurement\.dat"):
        read_dataset(mrclam, robot=1)


ORDINARY = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "tabs": lambda text: text.replace(" ", " \t").encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "quotes": lambda text: re.sub(r"-?\d\S*", r'"\g<0>"', text).replace(" ", "\t").encode(),
    "minus signs": lambda text: text.replace("-", "\u2212").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "comments": lambda text: text.replace("\n", " # vérifié\n% 1 2\n").encode("latin-1"),
    "titles": lambda text: ("2009 run of Dataset 6\nTime [s]  Subject #\n" + text).encode(),
}


@pytest.mark.parametrize("change", ORDINARY)
def test_ordinary_files_give_the_clean_result(mrclam, tmp_path, change):
    (copy := tmp_path / "données du robot").mkdir()
    for path in mrclam.iterdir():
        (copy / path.name.swapcase()).write_bytes(ORDINARY[change](path.read_text()))
    np.testing.assert_equal(asdict(read_dataset(copy)), asdict(read_dataset(mrclam)))


@pytest.mark.parametrize("number", [2, 9])
@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 50 2", "expected 4 values, found 3"),
        ("1 50 2,5 0", "range is '2,5', not a number (use a decimal point)"),
        ("1,5 50 2,5 0,1", "time is '1,5', not a number"),
        ("1 50 2 0 7", "expected 4 values, found 5"),
        ("nan 50 2 0", "time is 'nan', not a number"),
        ("1 50.5 2 0", "barcode is 50.5, not a whole number"),
        ("1e999 50 2 0", "time is 1e999, which is too large"),
    ],
)
def test_a_malformed_line_is_named(mrclam, number, line, cause):
    path = mrclam / "Robot2_Measurement.dat"
    lines = path.read_text().split("\n")
    lines[number - 1] = line
    path.write_text("\n".join(lines))
    with pytest.raises(ConstrainedCovError, match=re.escape(f"{path}, line {number}: {cause}")):
        read_dataset(mrclam)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1,50,2,0\n2 50 2 0\n3 50 2 0\n", "by ',', as on line 1"), ("1 50 2 0\n2 50", "line 2")],
)
def test_a_table_of_mixed_separators_or_cut_short_is_refused(mrclam, text, cause):
    (mrclam / "Robot2_Measurement.dat").write_text(text)
    with pytest.raises(ConstrainedCovError, match=cause):
        read_dataset(mrclam)


def test_a_header_gives_the_order_of_the_columns(tmp_path):
    (path := tmp_path / "table.csv").write_text("Range,note,Time\n2.5,near,1\n7,far,2\n")
    assert read_table(path, ["time", "range"]).tolist() == [[1, 2.5], [2, 7]]


def test_plaza_increments_come_back_as_steps(tmp_path):
    recording = read_dataset(write_plaza(tmp_path / "any name.MAT"))
    steps = steps_of(recording, ROBOT)
    np.testing.assert_allclose(
        [s.motion["input"][0] for s in steps[1:]], RATES[1:-1] * 0.1, rtol=1e-5
    )
    assert recording.calibration["range_scale"] == pytest.approx(1.07, abs=0.01)


def test_plaza_truth_faces_forward_and_ranges_are_put_in_order(tmp_path):
    early = SEEN[:, 0] < TIMES[100]
    ranges = np.insert(np.vstack([SEEN[~early], SEEN[early]]), 1, 2, axis=1)
    path = write_plaza(tmp_path / "run.mat", GT=TRUTH - [0, 0, 0, np.pi], TD=ranges)
    recording = read_dataset(path)
    headings = trajectory_of(recording.truth).poses.rotation.yaw
    np.testing.assert_allclose(wrap(headings - TRUTH[:, 3]), 0, atol=1e-9)
    np.testing.assert_array_equal(sightings_of(recording)[1], SEEN[:, 2])


def test_silences_are_filled_with_empty_scans_and_calibration_can_be_skipped(tmp_path):
    path = write_plaza(tmp_path / "run.mat", TD=[(TIMES[50], 2, 1, 3.0)])
    with pytest.raises(ConstrainedCovError, match=r"needs 10 ranges.*--calibration-seconds"):
        read_dataset(path)
    recording = read_dataset(path, calibration_seconds=0)
    stamps = [scan.stamp for scan in recording.ranges]
    assert np.diff(stamps).max() <= SECOND
    assert stamps[-1] == recording.speeds[-1].stamp
    assert sightings_of(recording)[1].tolist() == [3.0]
    assert "range_scale" not in recording.calibration


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"GT": None}, "lacks array GT"),
        ({"TD": SEEN}, "TD must have rows of 4 values"),
        ({"TL": [(0, 1, 1), (1, np.nan, 0)]}, "row 2 of TL is not finite"),
        ({"TL": [(0.5, 1, 1)]}, "0.5 cannot be a landmark's id"),
        ({"DR": np.ones((5, 3))}, "rising times"),
        ({"DR": "text"}, "DR must hold real numbers"),
        ({"GT": -TRUTH}, "beyond what a ROS header holds"),
    ],
)
def test_a_damaged_plaza_file_is_refused_with_the_cause(tmp_path, changes, cause):
    with pytest.raises(ConstrainedCovError, match=cause):
        read_dataset(write_plaza(tmp_path / "run.mat", **changes))


def test_what_is_not_one_data_set_is_refused(tmp_path):
    (tmp_path / "notes.txt").write_text("1 2 3")
    for source in (tmp_path, tmp_path / "notes.txt"):
        with pytest.raises(ConstrainedCovError, match="not a known data set"):
            read_dataset(source)
    write_plaza(tmp_path / "a.mat")
    with pytest.raises(ConstrainedCovError, match="--robot is for MRCLAM"):
        read_dataset(tmp_path, robot=1)
    write_plaza(tmp_path / "b.mat")
    with pytest.raises(ConstrainedCovError, match=r"a\.mat, b\.mat; name one"):
        read_dataset(tmp_path)


def position_rmse(recording, **changes):
    return scored(recording, slide(recording, SlamSettings(**recording.calibration | changes))).rmse


def assert_ranges_halve_the_error_of_dead_reckoning(recording):
    blind = position_rmse(replace(recording, ranges=[]), estimate_period=60.0)
    assert position_rmse(recording) < blind / 2


def test_the_real_mrclam_run(shared_data):
    assert_ranges_halve_the_error_of_dead_reckoning(read_dataset(shared_data("mrclam6")))


def test_the_real_plaza_run():
    if not (gtsam := importlib.util.find_spec("gtsam")):
        pytest.skip("the Plaza runs come with the gtsam package")
    recording = read_dataset(Path(gtsam.origin).parent / "Data" / "Plaza2_.mat")
    assert recording.calibration["range_scale"] == pytest.approx(1.07, abs=0.005)
    assert_ranges_halve_the_error_of_dead_reckoning(recording)


@pytest.mark.filterwarnings("error")
def test_damaged_tables_are_read_or_refused_and_never_crash(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    clean = scipy.io.loadmat(write_plaza(tmp_path / "run.mat"))
    for _ in range(150):
        name = rng.choice(["DR", "TD", "GT", "TL"])
        table = clean[name][: rng.choice([1, 2, 10**6, 10**6])].copy()
        rows = rng.random(len(table)) < rng.choice([0.01, 1])
        table[rows, rng.integers(table.shape[1])] = rng.choice([0, -1, 1e-300, 5, 2e9, 1e11])
        try:
            read_dataset(write_plaza(tmp_path / "run.mat", **{name: table}))
        except ConstrainedCovError:
            refused += 1
    assert 0 < refused < 150
