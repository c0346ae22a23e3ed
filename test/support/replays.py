"""Runs `ridgekf replay` as a user would, and reads what it wrote."""

import csv
import json
from functools import cached_property

import numpy as np

from ridgekf_node.cli.main import main
from ridgekf_node.parameters import dump_parameters


class Replay:
    """`parameters` is a file, or a mapping to write beside the results."""

    def __init__(self, bag, parameters, out, *options):
        if isinstance(parameters, dict):
            path = out.with_suffix(".yaml")
            path.write_text(dump_parameters(parameters))
            parameters = path
        self.out = out
        self.status = main(
            [str(word) for word in ("replay", bag, "--config", parameters, "--out", out, *options)]
        )

    @cached_property
    def summary(self):
        assert self.status == 0
        return json.loads((self.out / "summary.json").read_text())

    def table(self, name="estimates.csv"):
        with (self.out / name).open(newline="") as file:
            header, *rows = csv.reader(file)
        return dict(zip(header, np.array(rows, dtype=float).T, strict=True))

    def files(self):
        found = (path for path in self.out.rglob("*") if path.is_file())
        return {str(path.relative_to(self.out)): path.read_bytes() for path in found}
