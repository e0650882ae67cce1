from dataclasses import asdict
from pathlib import Path

import yaml

from constrained_cov_ros.consistency.settings import MonitorSettings
from constrained_cov_ros.ros.node_settings import NodeSettings
from constrained_cov_ros.sparse import Limits

ROOT = Path(__file__).parents[2]
DEFAULTS = {**asdict(MonitorSettings()), **asdict(NodeSettings()), **asdict(Limits())}


def test_the_parameter_file_has_every_default():
    (node,) = yaml.safe_load((ROOT / "config/constrained_cov.yaml").read_text()).values()
    written = {name: () if v == [""] else v for name, v in node["ros__parameters"].items()}
    assert written == DEFAULTS


def test_the_manual_names_every_parameter():
    manual = (ROOT / "docs/interfaces.md").read_text()
    assert [name for name in DEFAULTS if f"`{name}`" not in manual] == []
