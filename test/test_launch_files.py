"""Launch and config files against the code that they name."""

import importlib
import re
import signal
import subprocess
import sys
from dataclasses import fields
from importlib.metadata import distribution
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from constrained_cov_ros import Limits
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.ros.node_settings import NodeSettings

ROOT = Path(__file__).parents[1]
LAUNCH_FILES = sorted((ROOT / "launch").glob("*.xml"))
SHARE = "$(find-pkg-share constrained_cov_ros)/"


def declared_arguments(path):
    return {arg.get("name") for arg in ElementTree.parse(path).getroot().findall("arg")}


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_arguments_and_files_exist(path):
    text, root = path.read_text(), ElementTree.parse(path).getroot()
    local = {let.get("name") for let in root.iter("let")}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) == declared_arguments(path) | local
    for name in re.findall(re.escape(SHARE) + r"([\w./]+)", text):
        assert (ROOT / name).is_file()
    for include in root.iter("include"):
        accepted = declared_arguments(ROOT / include.get("file").removeprefix(SHARE))
        assert {arg.get("name") for arg in include} <= accepted


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_executables_and_parameters_exist(path):
    pytest.importorskip("rclpy")
    scripts = {
        entry.name: entry.module for entry in distribution("constrained_cov_ros").entry_points
    }
    for node in ElementTree.parse(path).getroot().iter("node"):
        if node.get("pkg") == "constrained_cov_ros":
            module = importlib.import_module(scripts[node.get("exec")])
            known = {"use_sim_time"}
            for kind in vars(module).values():
                known |= set(getattr(kind, "__dataclass_fields__", ()))
            assert {param.get("name") for param in node.findall("param[@name]")} <= known


@pytest.mark.parametrize(
    ("name", "kinds"),
    [("constrained_cov", [NodeSettings, MonitorSettings, Limits]), ("range_slam", [SlamSettings])],
)
def test_config_files_hold_every_default(name, kinds):
    (node,) = yaml.safe_load((ROOT / "config" / f"{name}.yaml").read_text()).values()
    written = {
        key: tuple(item for item in value if item != "") if isinstance(value, list) else value
        for key, value in node["ros__parameters"].items()
    }
    assert written == {entry.name: entry.default for kind in kinds for entry in fields(kind)}


def test_rviz_opens_on_the_frame_and_the_topic_of_the_view():
    pytest.importorskip("rclpy")
    from constrained_cov_ros.ros.view.dashboard import FRAME

    config = yaml.safe_load((ROOT / "config/constrained_cov.rviz").read_text())
    manager = config["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == FRAME
    assert [own["Topic"]["Value"] for own in manager["Displays"]] == ["constrained_cov/view"]


AWAITED = {
    "node.launch.xml": "estimate on /estimate",
    "rtabmap.launch.xml": "estimate on /rtabmap/mapData",
    "slam_toolbox.launch.xml": "estimate on /slam_toolbox/pose_graph",
}
LAUNCH = """
import sys
from launch import LaunchDescription, LaunchService
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource
arguments = [argument.split(":=") for argument in sys.argv[2:]]
source = AnyLaunchDescriptionSource(sys.argv[1])
service = LaunchService(noninteractive=True)
service.include_launch_description(
    LaunchDescription([IncludeLaunchDescription(source, launch_arguments=arguments)]))
sys.exit(service.run())
"""


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_it_really_launches(path, tmp_path):
    pytest.importorskip("launch_ros", reason="launch_ros comes only with a ROS install")
    import rclpy
    from live import Peer

    rclpy.init()
    peer = Peer(tmp_path)
    peer.namespace = "constrained_cov"
    arguments = [sys.executable, "-c", LAUNCH, path, "rviz:=false"]
    with subprocess.Popen(
        arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as launch:
        try:
            peer.diagnostic(AWAITED.get(path.name, "sigma"))
        finally:
            launch.send_signal(signal.SIGINT)
            peer.close()
            rclpy.shutdown()
        log = launch.communicate(timeout=60)[0]
    assert "process has died" not in log
    assert "[ERROR]" not in log
