import argparse
import re
from pathlib import Path

import bags
import command
import pytest
from parameter_files import CLEAN, ORDINARY, VALUES, saved

from constrained_cov_ros import ConstrainedCovError
from constrained_cov_ros.applications.range_slam.settings import SlamSettings
from constrained_cov_ros.applications.replay import command as replay
from constrained_cov_ros.cli.options import sorted_parameters
from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.sparse import Limits

KINDS = MonitorSettings, SlamSettings, Limits


def section(node, line):
    return f"{node}:\n  ros__parameters:\n    {line}\n"


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_files_give_the_clean_result(form, tmp_path, capsys):
    assert sorted_parameters([saved(tmp_path, ORDINARY[form])], *KINDS) == [VALUES, {}, {}]
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.encode("latin-1"), "line 5: truth_frame has an unreadable character"),
        (CLEAN.replace("ros__", "ros_"), "'ros__parameters:', with two underscores"),
        (CLEAN.replace("\n    ", "\n  "), "line 3: 'recover' is not indented under"),
        (CLEAN.replace("planar: ", "planar "), "line 4 ('planar true') is not valid YAML"),
        (CLEAN.replace("[x, y]", "[x, y"), "line 8 ('fixed_axes: [x, y') is not valid YAML"),
        (CLEAN.replace("1e-1", "0,1"), "truth_max_gap must be a number, not '0,1'"),
        (CLEAN.replace("500", ""), "line 7: verdict_memory has no value"),
        (CLEAN.replace("0.5", "half"), "line 9: fixed_values mixes"),
        (CLEAN.replace("planar", "planer"), "no parameter 'planer'; did you mean planar?"),
        (CLEAN.replace("constrained_cov", "lidar"), "it is for node /**/lidar, not for"),
        (CLEAN.replace("/**/", "my robot/"), "must be under a node's name"),
        ("planar true\nrecover: all\n", "is not valid YAML"),
        ("verdict_memory = 50\nrecover: all\n", "is not valid YAML"),
        ("planar:true\n", "with a space after the colon"),
        ("a: &a [1]\nb: *a\n", "line 2: ROS reads no aliases"),
        ("\n", "is empty"),
        ("- " * 2000, "nested too deeply"),
        (b"\x89MCAP0\r\n\0\1", "is not a text file"),
        (
            section("/a/estimator", "wheel_axis: 0") + section("/b/estimator", "wheel_axis: 1"),
            "/a/estimator and /b/estimator differ in wheel_axis",
        ),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(content, cause, tmp_path):
    with pytest.raises(ConstrainedCovError, match=f"robot.yaml.*{re.escape(cause)}"):
        sorted_parameters([saved(tmp_path, content)], *KINDS)


@pytest.mark.parametrize(
    ("name", "text", "value"),
    [
        ("truth_frame_offset", "[1e-3,0,0]", (0.001, 0.0, 0.0)),
        ("truth_frame_offset", "[1E3,\t.5, -2.]", (1000.0, 0.5, -2.0)),
        ("truth_max_gap", "2", 2.0),
        ("verdict_memory", "0x100", 256),
        ("planar", "Y", True),
        ("truth_frame", "'base link'", "base link"),
        ("truth_fit", '[""]', ()),
    ],
)
def test_an_assignment_is_read_as_a_files_line_is(name, text, value, tmp_path):
    for given in f"{name}:={text}", saved(tmp_path, f"{name}: {text}"):
        (found,) = sorted_parameters([given], KINDS[0])
        assert repr(found) == repr({name: value})


@pytest.mark.parametrize("text", ["", "[1, a]", "[1", "a: b", "&a [*a]", "[[1]]", "#", "[" * 2000])
def test_a_bad_assignment_is_refused(text):
    with pytest.raises(ConstrainedCovError, match=r"^(truth_frame_offset|ROS reads no)"):
        sorted_parameters([f"truth_frame_offset:={text}"], KINDS[0])


@pytest.mark.parametrize("spaces", ["  ", "    "])
@pytest.mark.parametrize("tabs", ["\t", "\t\t", "  \t"])
def test_any_one_line_may_be_indented_by_tabs(spaces, tabs, tmp_path):
    lines = CLEAN.replace("  ", spaces).splitlines()
    for k in range(1, len(lines)):
        text = "\n".join([*lines[:k], tabs + lines[k].lstrip(), *lines[k + 1 :]])
        assert sorted_parameters([saved(tmp_path, text)], KINDS[0]) == [VALUES]
    for flat in "\tplanar: true\nrecover: all", "planar: true\n\trecover: all":
        assert len(sorted_parameters([saved(tmp_path, flat)], KINDS[0])[0]) == 2


def test_the_shipped_files_give_the_defaults():
    files = sorted((Path(__file__).parents[2] / "config").glob("*.yaml"))
    for kind, values in zip(KINDS, sorted_parameters(files, *KINDS), strict=True):
        assert values
        assert kind(**values) == kind()


def test_an_assignment_wins_and_may_complete_the_file(tmp_path):
    path = saved(tmp_path, "recover: named\nverdict_memory: 50\n")
    (values,) = sorted_parameters(["verdict_memory:=70", path, "recover_names:=[a]"], KINDS[0])
    assert values == {"recover": "named", "verdict_memory": 70, "recover_names": ("a",)}


def test_what_may_be_meant_for_another_node_is_passed_over_with_a_warning(tmp_path, capsys):
    text = section("/**", "planer: true\n    use_sim_time: true") + section("b", "planar: true")
    assert sorted_parameters([saved(tmp_path, text)], *KINDS) == [{}, {}, {}]
    first, second = capsys.readouterr().err.splitlines()
    assert "did you mean planar?" in first
    assert "/b is another node" in second


def test_report_obeys_the_file(tmp_path):
    bag = bags.write_ros2(tmp_path / "run", bags.drive(60))
    path = saved(tmp_path, "truth_frame_offset:\t[3, 4, 0]\r\n".encode("utf-16"))
    summary = command.summary_of("report", bag, "--params-file", path, out=tmp_path / "out")
    assert summary["position_rmse"] == pytest.approx(5, abs=0.05)
    refusal = command.refusal("report", bag, "--params-file", "absent.yaml", "--out", tmp_path)
    assert "cannot read absent.yaml" in refusal


def test_a_robots_file_does_not_make_a_fast_replay_lose_estimates(tmp_path):
    path = saved(tmp_path, "queue_size: 1\nplanar: true\n")
    replay.add_arguments(parser := argparse.ArgumentParser())
    for rate, skips in (("1", True), ("0", False)):
        arguments = parser.parse_args(["--rate", rate, "--params-file", str(path), "--out", "out"])
        node = replay._nodes(arguments)["covariance_node"]
        assert (node["planar"], node["queue_size"] == 1) == (True, skips)
