"""The page, in a real browser."""

import re
import shutil
import subprocess
import sys

import bags
import numpy as np
import pytest
import trajectory_files as files

from constrained_cov_ros.cli.report.job import Job, report_run
from constrained_cov_ros.cli.report.recording import Sources
from constrained_cov_ros.geometry import SE3

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
MARKUP = "</script><b id=injected>{{7*7}}&amp;"
SCREEN = {"width": 1280, "height": 800}
SPIKE = 1234  # a pose that an even sample of the run leaves out


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def opened(browser):
    """A page must have no faults, and ask for nothing."""
    pages, faults, requests = [], [], []

    def open_page(path):
        pages.append(page := browser.new_page(offline=True, viewport=SCREEN))
        page.set_default_timeout(120_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_function("!document.querySelector('.chart img')")
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
    assert len([url for url in requests if not url.startswith("data:")]) == len(pages)


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """With an episode from 100 s, one wild pose, and no truth from 200 to 220 s."""
    folder = tmp_path_factory.mktemp("page")
    estimate, truth = files.flight(4100)
    poses = estimate.poses.xyz_xyzw.copy()
    poses[1000:1050, 0] += 0.6
    poses[SPIKE, 1] = truth.poses.position[SPIKE, 1] - 2
    path = files.ov_eval(folder / "flight_7.txt", files.Track(estimate.stamps, SE3(poses)))
    mocap = files.tum(folder / "mocap.txt", truth[np.r_[:2000, 2200:4100]])
    report_run(Job(Sources(path, {"ground_truth": str(mocap)}), folder / "out"))
    return (folder / "out" / "report.html").rename(folder / "alone.html")


def traces(page, name, chart=0):
    data = page.locator(".chart").nth(chart).evaluate("chart => chart.data")
    return [{k: np.array(t[k], float) for k in "xy"} for t in data if t["name"] == name]


def test_the_first_screen_tells_the_story(opened, flight):
    page = opened(flight)
    assert page.title().startswith("flight_7.txt")
    assert page.locator(".headline").inner_text().startswith("Overconfident")
    chart = page.locator(".chart").first
    for part in (page.get_by_text("Advice:").first, chart):
        assert part.bounding_box()["y"] + part.bounding_box()["height"] <= SCREEN["height"]
    assert page.locator("h2").all_inner_texts()[1:5] == [
        *("Worst moments", "Episodes", "Drift by span", "Set aside")
    ]
    gap = traces(page, "no truth")[0]["x"]
    assert [np.nanmin(gap), np.nanmax(gap)] == pytest.approx([200, 220], abs=0.5)
    assert np.nanmin(traces(page, "episode")[0]["x"]) == pytest.approx(100, abs=0.5)
    errors = traces(page, "error")
    assert (len(errors), errors[0]["x"][0]) == (6, 0)
    assert len(errors[0]["x"]) < 3000
    assert max(np.nanmax(error["y"]) for error in errors) == pytest.approx(2)

    box = chart.bounding_box()
    x, y = box["x"] + 200, box["y"] + 170
    page.mouse.move(x, y)
    values = re.compile(r"3 sigma : 0\.15.*error : \S*\d")
    playwright.expect(chart.locator(".hoverlayer")).to_have_text(values, timeout=60_000)
    page.mouse.down()
    page.mouse.move(x + 100, y, steps=3)
    page.mouse.up()
    page.wait_for_function("document.querySelector('.chart').layout.xaxis.range[0] > 50")


def test_without_scripts_the_figures_still_show(browser, flight):
    page = browser.new_page(java_script_enabled=False)
    page.goto(flight.as_uri())
    assert [image.bounding_box()["height"] > 200 for image in page.locator("img").all()] == [
        True
    ] * 4


def test_a_fleet_is_overlaid_and_names_stay_text(opened, report, tmp_path):
    records = bags.drive(30, error=0.2, topic=f"/{MARKUP}", frame=MARKUP)
    names = ["<b id=injected>", "b"]
    runs = [
        bags.write_ros2(tmp_path / names[0], records),
        bags.write_ros2(tmp_path / "b", bags.drive(30)),
    ]
    out = report(*runs, "--jobs", 1).out
    page = opened(out / "report.html")
    assert page.locator(".chart").first.locator(".legendtext").all_text_contents() == names
    assert page.locator("#injected").count() == 0
    page = opened(out / names[0] / "report.html")
    assert page.get_by_role("cell", name=f"/{MARKUP}", exact=True).count() == 1
    assert page.locator("#injected").count() == 0


@pytest.mark.parametrize("count", [1, 30])
def test_empty_panels_are_left_out(report, tmp_path, count):
    def titles(*arguments):
        return set(
            re.findall("<h2>(.*)</h2>", (report(*arguments).out / "report.html").read_text())
        )

    estimate, truth = files.flight(count)
    bare, mocap = files.tum(tmp_path / "a", estimate), files.tum(tmp_path / "b", truth)
    always = {"Notes", "Map", "Figures", "What was read", "Files beside this page"}
    assert titles(bare) == always
    assert titles(files.ov_eval(tmp_path / "c", estimate)) == always | {
        "Uncertainty",
        "Error against its bound",
        "Parameters",
    }
    errors = always | {"Errors", "Worst moments", "Set aside"}
    assert titles(bare, "--truth", mocap) - {"Drift by span"} == errors


def test_a_page_does_not_wait_for_matplotlib(tmp_path):
    arguments = [
        "report",
        str(bags.write_ros2(tmp_path / "run", bags.drive(5))),
        "--out",
        str(tmp_path),
    ]
    program = (
        f"import sys; from constrained_cov_ros.cli.main import main; main({arguments}); "
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
