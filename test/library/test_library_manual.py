"""The manual's samples run, and print what their comments say."""

import re
from pathlib import Path

MANUAL = Path(__file__).resolve().parents[2] / "docs/library.md"


def test_samples_print_what_they_claim(capsys):
    script = "".join(re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL))
    claimed = re.findall(r"^print\(.*\)  # (.*)$", script, re.MULTILINE)
    exec(script, {})
    assert claimed
    assert capsys.readouterr().out.splitlines() == claimed
