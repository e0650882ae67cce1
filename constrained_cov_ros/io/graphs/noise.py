"""From the noise that a line or a message states to an edge's whitening matrix."""

from contextlib import suppress

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats, diagonals
from constrained_cov_ros.estimators.pose_graph.spaces import transposed
from constrained_cov_ros.io.graphs.lines import Table, fail

# Each is an upper triangle, row by row, but for TORO's information: xx xy yy tt xt yt.
# With "angles" it is information, over angles where g2o has a quaternion's components.
FORMS = ("information", "angles", "sqrt-information", "covariance", "toro")
QUATERNION_TAGS = ("EDGE_SE3:QUAT", "EDGE_SE3", "EDGE_SE3_PRIOR")

_ROWS_FROM_TORO = [0, 1, 4, 2, 5, 3]
_ROUND_OFF = 1e-5  # files commonly keep six digits
_SINGULAR = 1e-14  # an eigenvalue at unit diagonal that is round-off in doubles
_OTHER_ORDER = {
    True: " in TORO's order, though it is row by row; say what it holds with --noise "
    "information, sqrt-information or covariance",
    False: " row by row, though it is in TORO's order; if that is meant, give --noise toro",
}


def whitening(table: Table, form: str | None = None) -> Floats:
    """W, where W'W is the information in metres and radians. `form` overrides the tag's own."""
    layout = table.layout
    size = min(layout.values, 6)
    if table.noise.shape[1] == 0:
        return np.tile(np.eye(size), (len(table.lines), 1, 1))
    if layout.noise_form == "sigmas":
        table.refuse(table.noise.min(axis=1) < 1e-30, "has a sigma that is not positive")
        return np.eye(size) / table.noise[:, None]
    has_half_angles = table.tag in QUATERNION_TAGS and form != "angles"
    form = layout.noise_form if form in (None, "angles") else form
    if not form:
        fail(
            table.lines[0],
            f"{table.tag} holds a covariance in GTSAM's files and a square-root information in "
            "iSAM's; say which with --noise covariance or --noise sqrt-information",
        )
    roots = _upper(table.noise, size) if form == "sqrt-information" else _roots(table, form, size)
    if has_half_angles:
        roots[:, :, 3:] /= 2
    return roots


def matrix_roots(matrices: Floats, *, inverse: bool = False) -> tuple[Floats, Bools]:
    """W for each symmetric information matrix, or with `inverse` each covariance; and the bad.

    Each row of W is mostly that axis, unless the matrix is singular. Then W has rows of zeros.
    """
    measured = diagonals(matrices) > 1e-100
    scales = np.sqrt(np.where(measured, diagonals(matrices), 1))
    unit = matrices / scales[:, None] / scales[:, :, None]
    with suppress(np.linalg.LinAlgError):  # the usual case, and ten times as fast
        lower = np.linalg.cholesky(unit)
        if (diagonals(lower) ** 2 > _ROUND_OFF).all():
            if inverse:
                return np.linalg.inv(lower) / scales[:, None], np.zeros(len(unit), bool)
            return transposed(lower) * scales[:, None], np.zeros(len(unit), bool)
    values, vectors = np.linalg.eigh(unit)
    bad = (values[:, 0] < -_ROUND_OFF) | (~measured & matrices.any(axis=2)).any(axis=1)
    is_regular = values[:, 0] > _SINGULAR
    rows = np.where(is_regular[:, None, None], vectors, np.eye(unit.shape[1]))
    if inverse:
        sigmas = np.sqrt(np.maximum(values, _SINGULAR))[:, :, None]
        return rows @ (transposed(vectors) / sigmas) / scales[:, None], bad | ~is_regular
    weights = np.sqrt(np.where(values > _SINGULAR, values, 0))[:, :, None]
    return rows @ (transposed(vectors) * weights) * (scales * measured)[:, None], bad


def _roots(table: Table, form: str, size: int) -> Floats:
    has_two_orders = table.layout.role == "motion" and size == 3
    toro_order = form == "toro" and has_two_orders
    matrices = _symmetric(table.noise, size, toro_order)
    roots, bad = matrix_roots(matrices, inverse=form == "covariance")
    if form == "covariance":
        table.refuse(bad, "has a covariance that is not positive definite")

    advice = ""
    if bad.any() and has_two_orders:
        is_bad_either_way = matrix_roots(_symmetric(table.noise[bad][:1], 3, not toro_order))[1][0]
        advice = "" if is_bad_either_way else _OTHER_ORDER[toro_order]
    table.refuse(bad, f"has an information matrix that is not positive semidefinite{advice}")
    return roots


def _symmetric(noise: Floats, size: int, toro_order: bool) -> Floats:
    upper = _upper(noise[:, _ROWS_FROM_TORO] if toro_order else noise, size)
    return upper + transposed(np.triu(upper, 1))


def _upper(noise: Floats, size: int) -> Floats:
    matrices = np.zeros((len(noise), size, size))
    rows, columns = np.triu_indices(size)
    matrices[:, rows, columns] = noise
    return matrices
