"""The page, in a real browser."""

import re
import shutil

import bags
import pytest

from constrained_cov_ros.cli.report.job import Job, report_run
from constrained_cov_ros.cli.report.recording import Sources

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
MARKUP = "</script><b id=injected>{{7*7}}&amp;"


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    records = bags.drive(60, error=0.2, topic=f"/{MARKUP}", frame=MARKUP)
    report_run(Job(Sources(bags.write_ros2(folder / "run", records)), folder / "out"))
    return shutil.move(folder / "out" / "report.html", folder / "alone.html").as_uri()


@pytest.fixture
def page(browser, address):
    page, faults, requests = browser.new_page(offline=True), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address)
    yield page
    page.close()
    assert faults == []
    assert [url for url in requests if not url.startswith("data:")] == [address]


def view(chart):
    ends = re.search(r"from (\S+) to (\S+)", chart.locator("output").inner_text()).groups()
    return [float(end) for end in ends]


def test_it_opens_with_the_verdict_and_names_stay_text(page):
    headline = page.locator(".headline")
    assert headline.inner_text().startswith("Overconfident: errors are")
    assert "less accurate than it claims" in headline.inner_text()
    assert headline.bounding_box()["y"] < 150
    assert page.get_by_role("cell", name=f"/{MARKUP}", exact=True).count() == 1
    assert page.locator("#injected").count() == 0
    assert page.get_by_role("row", name=re.compile("^yaw overconfident")).count() == 1


def test_figures_zoom_pan_and_reset(page):
    assert page.locator(".chart").count() == 3
    chart = page.locator(".chart").nth(1)
    canvas = chart.locator("canvas").last

    def picture():
        return canvas.evaluate("canvas => canvas.toDataURL()")

    whole = picture()
    assert view(chart) == [0, 5.9]
    chart.get_by_role("button", name="Zoom in").click()
    assert view(chart) == [1.475, 4.425]
    assert picture() != whole

    canvas.hover(position={"x": 500, "y": 50})
    page.mouse.down()
    canvas.hover(position={"x": 300, "y": 50})
    page.mouse.up()
    start, end = view(chart)
    assert start > 2
    assert end - start == pytest.approx(2.95, abs=0.01)

    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    playwright.expect(chart.locator("output")).not_to_contain_text(f"from {start:.3f}")
    assert start < view(chart)[0] < view(chart)[1] < end

    chart.get_by_role("button", name="Reset").click()
    assert picture() == whole


def test_without_scripts_the_figures_still_show(browser, address):
    page = browser.new_page(java_script_enabled=False)
    page.goto(address)
    images = page.locator("img").all()
    assert [image.bounding_box()["height"] > 200 for image in images] == [True] * 3
