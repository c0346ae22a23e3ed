"""The example files that docs/vehicles.md starts from."""

import re
from pathlib import Path

import pytest

from ridgekf_node.cli.main import main
from ridgekf_node.parameters import load_config
from ridgekf_node.parameters.vehicles import VEHICLES

CONFIG = Path(__file__).parents[2] / "config"


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_each_vehicles_file_passes_check(vehicle, capsys):
    path = CONFIG / ("uwb.yaml" if vehicle == "tag" else f"{vehicle}.yaml")
    assert load_config(path).vehicle == vehicle
    assert main(["check", "--config", str(path)]) == 0
    assert "0 errors, 0 warnings" in capsys.readouterr().out


@pytest.mark.parametrize("vehicle", [name for name in VEHICLES if name != "tag"])
def test_the_lines_that_it_offers_load_too(vehicle, tmp_path):
    text = re.sub(r"(?m)^    # (?=[a-z0-9_]+: )", "    ", (CONFIG / f"{vehicle}.yaml").read_text())
    (path := tmp_path / "robot.yaml").write_text(text)
    assert not load_config(path).warnings
