"""Before and after: --baseline, --fail-on worse, --junit and --markdown."""

import json
from xml.etree import ElementTree

import bags
import numpy as np
import pytest
import trajectory_files as files
from public_names import RELEASES

from benchmarks import baselines
from benchmarks.simulated_runs import Recording

pytestmark = pytest.mark.usefixtures("no_figures")
WORSE = ("--fail-on", "worse")
AWKWARD = "<img src=x>|*a*_[b](c)`@team #12 www.example.org &amp;\x1b\ufffe"


@pytest.fixture
def flight(tmp_path):
    """Writes an estimate that claims `sigma` times its usual, and returns report's arguments."""

    def write(name, error=1.0, seed=0, sigma=1.0):
        estimate, truth = files.flight(60, error, seed)
        (path := tmp_path / f"{name}.txt").parent.mkdir(exist_ok=True)
        return (
            files.ov_eval(path, estimate, sigma),
            "--truth",
            files.tum(tmp_path / "gt.txt", truth),
        )

    return write


@pytest.fixture
def baseline(report, flight, tmp_path):
    return "--baseline", report(*flight("before"), out=tmp_path / "before").out / "summary.json"


def changes(summary, change="worse"):
    rows = summary["baseline"]["figures"]
    return {(row["run"], row["figure"]) for row in rows if row["change"] == change}


@pytest.mark.parametrize(
    ("after", "outcome", "figures"),
    [
        ({}, "same", set()),
        ({"error": 0.4}, "better", set()),
        ({"error": 2}, "worse", {"position_rmse", "rotation_rmse", "factor", "within_bound"}),
        ({"sigma": 0.4}, "worse", {"factor", "within_bound"}),
        ({"sigma": 10}, "worse", {"factor"}),
    ],
)
def test_what_became_worse_is_named(report, flight, baseline, after, outcome, figures):
    done = report(*flight("after", seed=1, **after), *baseline, *WORSE, status=outcome == "worse")
    assert done.summary["baseline"]["outcome"] == outcome
    assert changes(done.summary) - {("", "relative_position_rmse")} == {
        ("", figure) for figure in figures
    }
    assert "Before and after" in (done.out / "report.html").read_text()
    for row in done.summary["baseline"]["figures"][:-1]:
        for side in ("before", "after"):
            assert row[f"{side}_interval"][0] < row[side] <= row[f"{side}_interval"][1]


@pytest.mark.parametrize(("size", "cycles"), [(3, 0), (30, 0), (10, 1), (60, 1)])
def test_a_slow_error_that_is_new_is_worse(size, cycles):
    """It makes the run worth few samples, which must not excuse it."""
    rng, wave = np.random.default_rng(0), np.cos(np.linspace(0, 2 * np.pi * cycles, 300))
    errors = rng.normal(size=(300, 3)) + np.outer(wave, [size, 0, 0])
    before, after = (
        baselines.summary_of(Recording.of(e)) for e in (rng.normal(size=(300, 3)), errors)
    )
    assert baselines.share_worse([before], [after, after]) == 1


def test_a_run_that_cannot_be_compared_does_not_pass(report, flight, baseline, tmp_path):
    lost = report(flight("after")[0], *baseline, *WORSE, status=1, out=tmp_path / "lost")
    assert "to unknown" in lost.stderr
    assert "Not comparable" in report(*flight("b"), "--baseline", lost.out, *WORSE, status=1).stderr


def test_a_fleet_is_compared_run_by_run_and_as_a_whole(report, flight, tmp_path):
    def fleet(folder, errors, seed, *more, **options):
        made = [flight(f"{folder}/{n}", e, seed + k) for k, (n, e) in enumerate(errors.items())]
        arguments = *(own[0] for own in made), *made[0][1:], "--jobs", "1", *more
        return report(*arguments, out=tmp_path / f"{folder}-out", **options)

    before = "--baseline", fleet("old", {"a": 1, "b": 3}, 0).out, *WORSE
    assert fleet("same", {"a": 1, "b": 3}, 2, *before).summary["baseline"]["outcome"] == "same"
    one = fleet("one", {"a": 2, "b": 2.5}, 2, *before, status=1)
    assert {run for run, _ in changes(one.summary)} == {"a"}
    assert "Before and after" in (one.out / "report.html").read_text()
    others = fleet("others", {"c": 4, "d": 4}, 2, *before, status=1).summary
    assert {run for run, _ in changes(others)} == {"all runs"}
    assert others["baseline"]["notes"] == ["Only the baseline has runs a, b."]
    assert report(*flight("alone/b", 3, 5), *before).summary["baseline"]["outcome"] == "same"


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_a_released_summary_is_a_baseline(report, release, tmp_path):
    before = "--baseline", release / "summary.json", *WORSE
    found = report(release / "run", *before).summary["baseline"]
    assert (found["outcome"], "earlier release" in found["notes"][0]) == ("same", True)
    assert {"position_rmse", "factor"} <= {row["figure"] for row in found["figures"]}
    report(bags.write_ros2(tmp_path / "far_off", bags.drive(error=2)), *before, status=1)


def test_worse_fires_seldom_by_chance_and_mostly_on_larger_errors():
    seeds = range(baselines.FIRST_SEED, baselines.FIRST_SEED + 16)
    usual, larger = (baselines.summaries("White, 50 poses", seeds, scale) for scale in (1, 1.5))
    assert baselines.share_worse(usual, usual) <= 0.05
    assert baselines.share_worse(usual, larger) >= 0.9


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<html>", "is not the summary.json"),
        ('{"seeds": 3}', "is not the summary.json"),
        ('{"verdict": "unknown", "matched": 0, "format_version": 9}', "format_version 9"),
    ],
)
def test_a_file_that_is_no_summary_is_refused(report, flight, tmp_path, text, cause):
    (path := tmp_path / "summary.json").write_text(text)
    assert cause in report(*flight("run"), "--baseline", path, status=2).stderr


def test_bad_options_are_refused_before_the_run(report, flight, baseline):
    run = flight("run")
    assert "needs --baseline" in report(*run, *WORSE, status=2).stderr
    for path in (run[0], run[2], baseline[1]):
        kept = path.read_bytes()
        assert "an input" in report(*run, *baseline, "--junit", path, status=2).stderr
        assert path.read_bytes() == kept


def cases_of(path):
    cases = ElementTree.parse(path).iter("testcase")
    return {(c.get("classname"), c.get("name")): c[0].tag.replace("system-out", "") for c in cases}


def test_junit_has_a_case_for_each_run_and_condition(report, flight, tmp_path):
    good, bad, xml = flight("good"), flight("bad", 3), tmp_path / "ci/results.xml"
    (broken := tmp_path / "broken.txt").write_text("nothing")
    gate = "--fail-on", "overconfident,position_max>1", "--no-pool", "--jobs", "1"
    report(bad[0], broken, *good, *gate, "--junit", xml, status=1)
    assert cases_of(xml) == {
        ("bad", "overconfident"): "failure",
        ("bad", "position_max>1"): "",
        ("broken", "readable"): "error",
        ("good", "overconfident"): "",
        ("good", "position_max>1"): "",
    }
    counts = ElementTree.parse(xml).find("testsuite").attrib
    assert [counts[key] for key in ("tests", "failures", "errors")] == ["5", "1", "1"]
    for arguments, kind in ((bad, "failure"), (good[:1], "skipped")):
        report(*arguments, "--junit", xml)
        assert list(cases_of(xml).values()) == [kind]


def test_users_text_stays_text(report, flight, baseline, tmp_path):
    xml, text = tmp_path / "results.xml", tmp_path / "comment.md"
    fleet = flight(AWKWARD, 3)[0], *flight("plain", seed=1), "--jobs", "1", *baseline, *WORSE
    report(*fleet, "--fail-on", "inconsistent", "--junit", xml, "--markdown", text, status=1)
    shown = AWKWARD.replace("\x1b", "\\x1b")
    assert cases_of(xml)[shown.replace("\ufffe", "\\ufffe"), "inconsistent"] == "failure"
    tokens = (
        pytest.importorskip("markdown_it")
        .MarkdownIt("js-default", {"html": True})
        .parse(text.read_text())
    )
    parts = [part for token in tokens for part in token.children or []]
    assert {part.type for part in parts} == {"text", "strong_open", "strong_close"}
    contents = [part.content for part in parts]
    assert shown in [content.replace("\u2060", "") for content in contents]
    assert not any(word in "".join(contents) for word in ("@team", "#12", "www."))
    assert any(content.startswith("Worse than the baseline") for content in contents)


def test_a_summary_may_be_its_own_successors_baseline(report, flight):
    first = report(*flight("run"))
    report(*flight("run", 3), "--baseline", first.out / "summary.json", *WORSE, status=1)
    assert json.loads((first.out / "summary.json").read_text())["verdict"] == "overconfident"
