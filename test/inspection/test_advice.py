"""A user who does what a warning says gets the right track, and no more warning."""

import re

import pytest
import yaml

from engine_runs import replay

SETTING = re.compile(r"set ([a-z]+\d_\w+)(?: to|:) (\[.*?\]|[-.\w]+)")


def warnings(result):
    statuses = result.health.report(None)
    return [finding.text for status in statuses for finding in status.findings if finding.level]


@pytest.mark.parametrize(
    ("fault", "end"),
    [
        ("gyro_in_degrees", (4.5, 6.5)),
        ("twist_on_world_axes", (4.1, 11.6)),
        ("speed_reads_low", None),
        ("commissioning", None),
    ],
)
def test_following_the_advice_ends_the_warning(data, fault, end):
    files = data / "faults" / fault / "bag", data / "faults" / fault / "params.yaml"
    advice = SETTING.findall(" ".join(warnings(replay(*files))))
    assert advice
    mended = replay(*files, {name: yaml.safe_load(value) for name, value in advice})
    assert warnings(mended) == []
    if end:
        assert mended.final[0][:2] == pytest.approx(end, abs=0.2)
