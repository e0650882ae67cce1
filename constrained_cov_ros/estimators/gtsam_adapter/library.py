"""GTSAM is optional, so it is imported on first use. What differs in its 4.2 is bridged here."""

import re
import sys
from functools import cache
from typing import Any

import numpy as np

from constrained_cov_ros.arrays import Bools, Floats
from constrained_cov_ros.errors import ConstrainedCovError


def require_gtsam() -> Any:
    """The gtsam module."""
    try:
        import gtsam
    except ImportError:
        raise ConstrainedCovError("this needs GTSAM: pip install 'gtsam>=4.2'") from None
    return gtsam


@cache
def classes(*names: str) -> Any:
    """Those that this version has, for `isinstance`."""
    gtsam = require_gtsam()
    return tuple(getattr(gtsam, name) for name in names if hasattr(gtsam, name))


def is_smoother(source: Any) -> bool:
    """4.2 has them in gtsam_unstable, which whoever holds one has imported."""
    homes = require_gtsam(), sys.modules.get("gtsam_unstable")
    return any(isinstance(source, getattr(home, "FixedLagSmoother", ())) for home in homes)


def dimensions(values: Any) -> dict[int, int]:
    """Of each variable, by key."""
    if hasattr(values, "dims"):
        return values.dims()
    zeros = values.zeroVectors()
    return {key: zeros.dim(key) for key in values.keys()}  # noqa: SIM118 (Values is no dict)


def whitened_under(robust: Any, error: Floats) -> Floats:
    """Whiten an error by the noise model inside a robust one."""
    if hasattr(robust, "unweightedWhiten"):
        return robust.unweightedWhiten(error)
    # 4.2 shows that model only in print.
    printed = repr(robust)
    if root := re.search(r"Gaussian\s*\[(.*?)\]", printed, re.DOTALL):
        return np.array(re.split("[,;]", root[1]), dtype=float).reshape(len(error), -1) @ error
    if found := re.search(r"sigmas\s*\[(.*?)\]|sigma=(\S+)", printed, re.DOTALL):
        sigmas = np.array((found[1] or found[2]).split(";"), dtype=float)
        return error / np.where(sigmas > 0, sigmas, 1)
    return error


def zero_sigmas_under(robust: Any) -> Bools | None:
    """Of the noise model inside a robust one, if that is constrained."""
    if hasattr(robust, "noise"):
        return robust.noise().sigmas() == 0 if robust.noise().isConstrained() else None
    # 4.2 shows that model only in print.
    printed = re.search(r"constrained sigmas\s*\[(.*?)\]", repr(robust), re.DOTALL)
    return np.array(printed[1].split(";"), dtype=float) == 0 if printed else None
