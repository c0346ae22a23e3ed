"""Puts a report's parts into one HTML file, with the plotting library inside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from importlib.resources import files
from pathlib import Path
from typing import NamedTuple

from ridgekf_node import __version__
from ridgekf_node.evaluation.report.charts import Figure

REPORT = "report.html"


class Tone(Enum):
    """How a remark is marked, in the order in which remarks are listed."""

    CHECK = "check"
    GOOD = "good"
    NOTE = "note"


class Remark(NamedTuple):
    """One finding in plain words, and what to do about it."""

    tone: Tone
    text: str
    advice: str = ""


class Table(NamedTuple):
    """Cells of text. Each column is aligned by its character, < or >."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    alignments: str
    marked: int | None = None  # the row that stands out


@dataclass(frozen=True)
class Section:
    """A heading, how to read what follows, and a table or a figure or both."""

    title: str
    caption: str
    figure: Figure | None = None
    table: Table | None = None
    is_folded: bool = False


@dataclass(frozen=True)
class Page:
    """A whole report."""

    title: str
    subtitle: str
    remarks: Sequence[Remark]
    tiles: Sequence[tuple[str, str]]  # a headline figure, and what it is
    sections: Sequence[Section]

    def write(self, folder: Path) -> None:
        """Write `report.html`. The same page gives the same bytes."""
        from jinja2 import Environment, StrictUndefined
        from plotly.offline import get_plotlyjs

        environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
        template = (files(__package__) / "page.html").read_text(encoding="utf-8")
        text = environment.from_string(template).render(
            page=self, plotly=get_plotlyjs(), version=__version__
        )
        (folder / REPORT).write_bytes(text.encode(errors="replace"))
