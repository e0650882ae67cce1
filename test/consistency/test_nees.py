import numpy as np
import pytest

from constrained_cov_ros.posterior.whitening import correlation_modes


def awkward_matrices(size, count=301):
    """Singular, indefinite, nearly diagonal and huge ones, with some axes left out."""
    rng = np.random.default_rng(size)
    roots = rng.normal(size=(count, size, size)) * rng.choice([0, 1e-9, 1, 1], (count, 1, size))
    roots *= rng.random((count, size, 1)) < 0.8
    matrices = roots @ roots.transpose(0, 2, 1) + rng.choice([0, 1, -1], (count, 1, 1)) * np.eye(
        size
    )
    return matrices * rng.choice([1, 1, 1e300], (count, 1, 1))


@pytest.mark.parametrize("size", range(1, 7))
def test_modes_equal_lapacks(size):
    matrices = awkward_matrices(size)
    values, vectors = correlation_modes(matrices)
    unit = np.abs(matrices).max(axis=(1, 2))[:, None] + 1e-300
    assert np.abs((np.sort(values) - np.linalg.eigvalsh(matrices)) / unit).max() < 1e-14
    assert np.abs(vectors @ vectors.transpose(0, 2, 1) - np.eye(size)).max() < 1e-14
    misfit = matrices @ vectors - vectors * values[:, None]
    assert np.abs(misfit / unit[:, None]).max() < 1e-14


def test_a_matrixs_modes_do_not_depend_on_its_batch():
    matrices = awkward_matrices(6)
    matrices[5, 3, 1] = np.nan
    together = correlation_modes(matrices)
    assert np.isnan(together[0][5]).any()
    for row in np.delete(np.arange(40), 5):
        for alone, among in zip(correlation_modes(matrices[[row]]), together, strict=True):
            assert np.array_equal(alone[0], among[row])
