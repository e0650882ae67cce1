"""With no options, `report` has a finding, or prints a command that leads to one."""

import shlex

import bags
import gnss_files
import pytest
import trajectory_files as files

pytestmark = pytest.mark.usefixtures("no_figures")


def following(report, done):
    printed = (done.stdout + done.stderr).partition("constrained-cov report ")[2]
    return report(*shlex.split(printed.splitlines()[0])).summary


@pytest.mark.parametrize("given", ["my rover.pos", "reference.pos"])
def test_truth_beside_a_file_is_offered(report, tmp_path, given):
    receiver, truth = gnss_files.drive(60)
    gnss_files.pos(tmp_path / "my rover.pos", receiver)
    gnss_files.pos(tmp_path / "reference.pos", truth)
    files.tum(tmp_path / "my rover gt.pos", files.flight()[1])  # of another day
    summary = following(report, report(tmp_path / given))
    assert summary["topics"] == {"estimate": "my rover.pos", "ground_truth": "reference.pos"}


def test_a_topic_that_may_be_truth_is_offered(report, tmp_path):
    estimate, truth = files.flight()
    records = [*files.records(truth, "/tracker"), *files.records(estimate, "/filtered")]
    bag = bags.write_ros2(tmp_path / "run", sorted(records, key=lambda record: record[2]))
    summary = following(report, report(bag, "-p", "sigma_tolerance:=1.5", "--duration", "5"))
    assert (summary["matched"], summary["parameters"]) == (51, {"sigma_tolerance": 1.5})


def test_frames_that_are_not_joined(report, tmp_path):
    bag = files.whole_bag(tmp_path / "run", *files.flight(), truth_frame="world")
    assert following(report, report(bag))["verdict"] == "consistent"


def test_several_tracks_of_a_table(report, tmp_path):
    (path := tmp_path / "run.csv").write_text("t,one_x,one_y,two_x,two_y\n1,2,3,4,5\n2,2,3,4,5\n")
    assert following(report, report(path, status=2))["topics"] == {"estimate": "run.csv:one"}
