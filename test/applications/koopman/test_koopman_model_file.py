from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.koopman.model_file import read_model, write_model

RELEASED = Path(__file__).parents[2] / "fixtures/koopman_model_v1.npz"


def test_a_model_comes_back_exactly_under_any_name(model, tmp_path):
    write_model(model, path := tmp_path / "mon modèle")
    np.testing.assert_equal(asdict(read_model(path)), asdict(model))


def test_a_version_1_file_keeps_its_meaning():
    offset = read_model(RELEASED).sensor_offset
    assert offset == pytest.approx([0.2, 0], abs=0.005)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": "other"}, "is not a model"),
        ({"format_version": 3}, "format version 3"),
        ({"format_version": 2}, "lacks array jitter_covariance"),
        ({"format_version": 2, "jitter_covariance": -np.eye(3)}, "semidefinite"),
        ({"measurement": None}, "lacks array measurement"),
        ({"process": np.zeros((3, 4, 20))}, r"process has shape \(3, 4, 20\)"),
        ({"step_period": np.nan}, "step_period is not finite"),
        ({"step_period": "fast"}, "step_period must hold real numbers"),
        ({"range_correlation": 0}, "range_correlation must be positive"),
        ({"process_covariance": np.ones((3, 3))}, "positive definite"),
        ({"frequencies": np.array([{}])}, "not a readable model"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(change, cause, tmp_path):
    with np.load(RELEASED) as stored:
        arrays = {name: value for name, value in {**stored, **change}.items() if value is not None}
    np.savez(tmp_path / "model.npz", **arrays)
    with pytest.raises(ConstrainedCovError, match=cause):
        read_model(tmp_path / "model.npz")


def test_a_damaged_file_is_refused_or_reads_the_same(tmp_path):
    good, rng, path = RELEASED.read_bytes(), np.random.default_rng(0), tmp_path / "model.npz"
    for at in rng.integers(len(good), size=100):
        for damaged in good[:at], good[:at] + bytes([good[at] ^ 255]) + good[at + 1 :]:
            path.write_bytes(damaged)
            try:
                found = read_model(path)
            except ConstrainedCovError:
                continue
            np.testing.assert_equal(asdict(found), asdict(read_model(RELEASED)))
