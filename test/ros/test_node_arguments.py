"""Parameter files as the real rcl reads them."""

import subprocess
import sys

import pytest
import rclpy
from parameter_files import CLEAN, ORDINARY, VALUES, saved

from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.ros.arguments import fit_for_rcl
from constrained_cov_ros.ros.parameters import declare


def settings_from(*arguments):
    with fit_for_rcl(["--ros-args", *map(str, arguments)]) as fit:
        node = rclpy.create_node("constrained_cov", cli_args=fit, start_parameter_services=False)
    try:
        return declare(node, MonitorSettings)
    finally:
        node.destroy_node()


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_give_the_clean_result(ros, form, tmp_path):
    path = saved(tmp_path, ORDINARY[form])
    assert settings_from("--params-file", path) == MonitorSettings(**VALUES)


def test_a_file_for_another_robot_or_with_only_comments_changes_nothing(ros, tmp_path):
    for text in (CLEAN.replace("/**", "/other"), "# nothing yet\n"):
        assert settings_from("--params-file", saved(tmp_path, text)) == MonitorSettings()


@pytest.mark.parametrize(
    ("content", "more", "cause"),
    [
        (CLEAN.replace("planar: ", "planar "), [], "line 4 ('planar true') is not valid YAML"),
        (ORDINARY["tabs"].replace("500", "5"), [], "verdict_memory must be an integer from 20"),
        (CLEAN, ["--no-such-flag"], "--no-such-flag"),
    ],
    ids=["syntax", "value", "flag"],
)
def test_the_node_ends_with_one_line(content, more, cause, tmp_path):
    node = [sys.executable, "-m", "constrained_cov_ros.ros.covariance_node", "--ros-args"]
    arguments = [*node, "--params-file", saved(tmp_path, content), *more]
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert cause in line
