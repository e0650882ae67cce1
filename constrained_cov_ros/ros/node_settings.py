"""The covariance node's own parameters. It also has those of MonitorSettings and Limits."""

from dataclasses import dataclass

from constrained_cov_ros.settings import check_settings, setting


@dataclass(frozen=True)
class NodeSettings:
    queue_size: int = setting(
        1, "Whole estimates that may wait; beyond it the oldest is skipped.", 1, 1000
    )
    truth_timeout: float = setting(0.5, "Longest wait for truth to catch up (s).", 0, 3600)
    stale_timeout: float = setting(
        3.0, "Silence after which the estimate is stale (s).", 0.1, 86400
    )
    alert_limit: float = setting(
        0.0, "A horizontal bound beyond this is an ERROR (m); 0 for none.", 0, 1e12
    )
    sensors: tuple[str, ...] = setting(
        (), "Topics of the robot's own sensors, to check the estimate by; /tf is its odom link."
    )
    marker_rate: float = setting(2.0, "Most marker and path updates a second; 0 for none.", 0, 1000)
    max_pose_markers: int = setting(40, "Most poses drawn with an ellipse.", 1, 10_000)
    max_landmark_markers: int = setting(100, "Most landmarks drawn.", 0, 10_000)
    max_path_poses: int = setting(200, "Most poses in the path.", 2, 100_000)
    line_width: float = setting(0.02, "Width of the markers' lines (m).", 1e-5, 100)
    report_directory: str = setting("", "Where to write a report at shutdown; empty for none.")
    report_name: str = setting("", "The name of the run, for the title of that report.")
    report_note: str = setting("", "A sentence for the top of that report.")

    def __post_init__(self) -> None:
        check_settings(self)
