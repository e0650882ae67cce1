"""The manual's Python examples run. The blocks of one page share their variables."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from constrained_cov_ros import Monitor
from constrained_cov_ros.consistency import channels

ROOT = Path(__file__).parents[1]
PAGES = [
    "README.md",
    "docs/calibration.md",
    "docs/mathematics.md",
    "docs/verdict.md",
]


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, variables = (ROOT / page).read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL))
    assert blocks
    for block in blocks:
        padding = "\n" * text.count("\n", 0, block.start(1))  # so a failure gives the page's line
        exec(compile(padding + block[1], str(ROOT / page), "exec"), variables)


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


@pytest.mark.parametrize("folder", [".", "constrained_cov_msgs"])
def test_the_manifests_can_be_read(folder):
    manifest = ElementTree.parse(ROOT / folder / "package.xml").getroot()
    assert manifest.findtext("name").startswith("constrained_cov_")
    assert not "".join(item.tail for item in manifest).strip()


def test_the_new_check_of_the_architecture_page_decides_a_verdict(monkeypatch):
    text, variables = (ROOT / "docs/architecture.md").read_text(encoding="utf-8"), {}
    exec(re.search(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL)[1], variables)
    monkeypatch.setattr(channels, "CHANNELS", (variables["ROW"],))
    times, truth = np.arange(100) / 10, np.zeros((100, 6))
    poses = np.random.default_rng(0).normal(0, 0.3, truth.shape)
    judgement = Monitor().add(times, poses, 0.01 * np.eye(6)).add_truth(times, truth).judgement()
    assert str(judgement.verdict) == "overconfident"
    assert judgement.reason.startswith("height errors are")
