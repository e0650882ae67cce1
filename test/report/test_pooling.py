import shutil

import bags
import pytest
import trajectory_files as files

pytestmark = pytest.mark.usefixtures("no_figures")


def short_runs(folder, count, poses, error=bags.SIGMA):
    drives = (bags.drive(poses, error, seed=seed) for seed in range(count))
    return [bags.write_ros2(folder / f"run{k}", drive) for k, drive in enumerate(drives)]


def test_short_runs_earn_together_what_none_earns_alone(report, tmp_path):
    runs = short_runs(tmp_path, 5, 15)
    summary = report(*runs, "--jobs", 1, "--fail-on", "unknown").summary
    assert [len(found["runs"]) for found in summary["pooled"]] == [5]
    assert {(e["verdict"], e["alone"]["verdict"]) for e in summary["bags"]} == {
        ("consistent", "unknown")
    }
    assert summary["verdict"] == "consistent"
    report(*runs, "--jobs", 1, "--fail-on", "unknown", "--no-pool", status=1)

    blind = bags.write_ros2(tmp_path / "blind", list(bags.drive(15))[1::2])
    assert report(*runs, blind, "--jobs", 1).summary["verdict"] == "unknown"
    wrong = bags.write_ros2(tmp_path / "wrong", bags.drive(15, error=0.5, seed=9))
    assert report(*runs, wrong, "--jobs", 1).summary["verdict"] == "overconfident"


def test_pooled_evidence_convicts(report, tmp_path):
    runs = short_runs(tmp_path, 8, 6, error=1.8 * bags.SIGMA)
    assert report(*runs, "--jobs", 1, "--no-pool").summary["verdict"] == "unknown"
    done = report(*runs, "--jobs", 1, "--fail-on", "overconfident", status=1)
    assert done.summary["verdict"] == done.summary["pooled"][0]["verdict"] == "overconfident"


def test_a_recording_counts_once(report, tmp_path):
    run = bags.write_ros2(tmp_path / "run", bags.drive(20))
    cut = bags.FORMS["ros 1"](tmp_path / "cut", bags.drive(16))
    summary = report(cut, run, run, shutil.copytree(run, tmp_path / "copy"), "--jobs", 1).summary
    assert (summary["verdict"], summary["pooled"]) == ("unknown", [])
    assert summary["bags"][0]["warnings"] == ["it repeats run, and adds no evidence"]


def test_estimators_are_not_pooled_with_one_another(report, tmp_path):
    other = list(bags.drive(20, topic="/other", seed=1))[1::2]
    bag = bags.write_ros2(tmp_path / "run", [*bags.drive(20), *other])
    summary = report(bag, "--estimate", "/filtered", "--estimate", "/other", "--jobs", 1).summary
    assert [entry["name"] for entry in summary["bags"]] == ["run-filtered", "run-other"]
    assert (summary["verdict"], summary["pooled"], summary["matched"]) == ("unknown", [], 40)


def test_each_file_may_have_its_own_truth(report, tmp_path):
    estimates, truths = [], []
    for seed in range(3):
        estimate, truth = (track.late(100 * seed) for track in files.flight(20, seed=seed))
        estimates.append(files.ov_eval(tmp_path / f"run{seed}.txt", estimate))
        truths += ["--truth", files.tum(tmp_path / f"truth{seed}.txt", truth)]
    summary = report(
        *estimates, *truths, "--jobs", 1, "--fail-on", "position_max>0.3,episodes>0"
    ).summary
    assert (summary["verdict"], summary["matched"]) == ("consistent", 60)
    assert "once for each" in report(*estimates, *truths[:4], status=2).stderr
