import os
import re
import shutil
import subprocess
import sys
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from xml.etree import ElementTree

import command
import public_names
import pytest
from bags import SIGMA, drive, write_ros2

from constrained_cov_ros.cli.commands import NODES
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.errors import pip_line

ROOT = Path(__file__).parents[2]
# What rosdep installs only through pip, or not at all.
BEYOND_ROSDEP = ["orjson", "plotly", "rosbags", "threadpoolctl"]


def python_without(modules, program):
    hidden = f"import sys; sys.modules.update(dict.fromkeys({modules}))\n"
    return subprocess.run([sys.executable, "-c", hidden + program], capture_output=True, text=True)


def test_one_version_everywhere():
    number = version("constrained_cov_ros")
    assert command.run("--version").stdout == f"constrained-cov {number}\n"
    for manifest in ("package.xml", "constrained_cov_msgs/package.xml"):
        assert ElementTree.parse(ROOT / manifest).findtext("version") == number


@pytest.mark.parametrize("name", ["report", "calibrate", "replay"])
def test_help_lists_the_parameters_on_request(name):
    assert "\n  truth_time_offset (0.0): " in command.run(name, "--help", "truth").stdout


def test_help_fits_a_screen_and_names_every_option():
    short = command.run("report", "--help", env={**os.environ, "COLUMNS": "80"}).stdout
    assert len(short.splitlines()) <= 24
    assert max(map(len, short.splitlines())) <= 80
    whole = command.run("report", "--help", "all").stdout
    for flag in public_names.commands()["report"]:
        assert flag in short
        assert re.search(rf"^  (-p \S+ )?{flag}\b", whole, re.MULTILINE)
    assert all(f"\n  {entry.name} (" in whole for entry in fields(MonitorSettings))


def test_the_report_goes_to_out_by_default(tmp_path):
    bag = write_ros2(tmp_path / "bag", drive(50, SIGMA))
    assert command.run("report", bag, cwd=tmp_path).returncode == 0
    assert (tmp_path / "out/report.html").is_file()


def test_control_characters_do_not_reach_the_terminal():
    line = command.refusal("report", "no\x1b]0;title\x07\x9bbag")
    assert r"no\x1b]0;title\x07\x9bbag" in line


def test_a_command_says_which_package_to_install():
    program = "from constrained_cov_ros.cli.main import main; sys.exit(main(['report', 'bag']))"
    done = python_without(["rosbags"], program)
    assert done.returncode == 2
    assert done.stderr.endswith(": pip install rosbags\n")
    assert len(done.stderr.splitlines()) == 1


def test_pip_puts_a_launcher_of_each_program_where_ros2_run_looks(tmp_path):
    (tmp_path / "setup.cfg").write_text(f"[build]\nbuild_base = {tmp_path / 'build'}\n")
    environment = {
        **os.environ,
        "PYTHONPATH": str(ROOT / "build_support"),
        "CONSTRAINED_COV_ROS_DISTRO": "none",
        "DIST_EXTRA_CONFIG": str(tmp_path / "setup.cfg"),
    }
    program = "import pip_backend, runpy; runpy.run_path('setup.py')"
    arguments = [sys.executable, "-c", program, "-q", "install_data", "--install-dir", tmp_path]
    subprocess.run(arguments, cwd=ROOT, env=environment, check=True, capture_output=True)
    launchers = tmp_path / "lib/constrained_cov_ros"
    assert {path.name for path in launchers.iterdir()} == {"constrained-cov", *NODES}
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/covariance_node").symlink_to(shutil.which("echo"))
    assert subprocess.check_output([launchers / "covariance_node", "a  b"]) == b"a  b\n"


def test_an_old_rosbags_gets_the_line_that_this_python_accepts(tmp_path):
    (tmp_path / "rosbags-0.10.4.dist-info").mkdir()
    (tmp_path / "rosbags-0.10.4.dist-info/METADATA").write_text("Name: rosbags\nVersion: 0.10.4\n")
    paths = os.pathsep.join([str(tmp_path), str(ROOT)])
    line = command.refusal("report", "bag", env={**os.environ, "PYTHONPATH": paths})
    (required,) = re.findall(r'"(rosbags.*?)"', (ROOT / "setup.py").read_text())
    assert line.endswith(f"rosbags 0.10.4: {pip_line(repr(required))}\n")


def test_a_python_that_the_system_manages_gets_the_options_that_pip_needs(tmp_path, monkeypatch):
    monkeypatch.setattr("sysconfig.get_path", lambda _: str(tmp_path))
    monkeypatch.setattr("sys.prefix", sys.base_prefix)
    assert pip_line("rosbags") == "pip install rosbags"
    (tmp_path / "EXTERNALLY-MANAGED").touch()
    assert pip_line("rosbags") == "pip install --user --break-system-packages rosbags"


@pytest.mark.parametrize("node", NODES)
def test_a_node_needs_only_what_rosdep_installs_or_says_so(node):
    pytest.importorskip("rclpy")
    program = f"from constrained_cov_ros.{NODES[node]} import main\n"
    if node == "player_node":
        done = python_without(BEYOND_ROSDEP, program + "sys.exit(main([]))")
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert "pip install rosbags" in done.stderr
    else:
        done = python_without(
            BEYOND_ROSDEP, program + "import constrained_cov_ros.report.run_report"
        )
        assert done.returncode == 0, done.stderr
