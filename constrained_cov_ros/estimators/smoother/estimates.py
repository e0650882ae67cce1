"""Turns a solved window into an Estimate."""

from typing import Any

import numpy as np

from constrained_cov_ros.clock import NO_STAMP
from constrained_cov_ros.estimators.smoother.measurements import landmark_name
from constrained_cov_ros.estimators.smoother.window import Window
from constrained_cov_ros.geometry.kinds import Kind
from constrained_cov_ros.posterior.estimate import Estimate
from constrained_cov_ros.sparse.gauss_newton import Linearization


def plain_estimate(window: Window, final: Linearization, frame_id: str = "map") -> Estimate:
    """Make an estimate whose poses are x, y, yaw. `final` is what `optimise` gave."""
    return Estimate(
        window.state.vector,
        final.information,
        sizes=window.block_sizes,
        constraint_names=window.constraint_names,
        **estimate_fields(window, final, Kind.POSE2_WORLD, frame_id),
    )


def estimate_fields(
    window: Window, final: Linearization, pose_kind: Kind, frame_id: str
) -> dict[str, Any]:
    """Return the arguments of Estimate that do not depend on how the state is stored."""
    counts = len(window.poses), len(window.landmarks), len(window.extras.sizes)
    names = [f"x{window.retired + k}" for k in range(counts[0])]
    return {
        "jacobian": final.constraint_jacobian,
        "residual": final.constraint,
        "kinds": np.repeat([pose_kind, Kind.POINT2, Kind.VECTOR], counts),
        "names": [*names, *map(landmark_name, window.landmark_ids), *window.extras.entry_of],
        "stamps": np.append(window.measurements.stamps, np.full(sum(counts[1:]), NO_STAMP)),
        "frame_id": frame_id,
        "cost": final.cost,
        "residual_count": len(final.residual),
        "gradient": final.gradient,
    }
