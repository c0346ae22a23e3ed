"""`ridgekf reproduce`."""

import csv

import pytest

from ridgekf_node.cli.main import main


def test_writes_tables_and_figures_with_the_plain_filter_in_each(tmp_path, capsys):
    assert main(["reproduce", "--runs", "2", "--out", str(tmp_path)]) == 0
    tables = (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert tables in capsys.readouterr().out
    assert tables.count("| none ") == tables.count("| snr ") == len(list(tmp_path.glob("*.png")))
    assert tables.count("| none ") == 5
    with (tmp_path / "results.csv").open() as file:
        always_on = {
            row["method"]: row
            for row in csv.DictReader(file)
            if row["example"] == "example_1"
            and (row["method"] == "none" or float(row["condition_threshold"]) == 1)
        }
    plain = always_on.pop("none")
    assert float(plain["own_trace"]) == pytest.approx(1.15, abs=0.01)
    assert all(float(row["own_trace"]) < float(plain["own_trace"]) for row in always_on.values())


def test_bad_arguments_are_named(tmp_path, capsys):
    assert main(["reproduce", "--runs", "0"]) == 2
    assert "--runs" in capsys.readouterr().err
    (tmp_path / "file").touch()
    assert main(["reproduce", "--out", str(tmp_path / "file")]) == 2
    assert "--out" in capsys.readouterr().err
    (tmp_path / "results.csv").write_text("mine")
    assert main(["reproduce", "--out", str(tmp_path)]) == 2
    assert "--force" in capsys.readouterr().err
    assert (tmp_path / "results.csv").read_text() == "mine"
