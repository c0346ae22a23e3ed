"""Makes text safe to print, and shows progress."""

from __future__ import annotations

import codecs
import io
import sys
from collections.abc import Iterable
from typing import TypeVar

_Item = TypeVar("_Item")

_IN_ASCII = {"±": "+/-", "×": "x", "→": "->", "°": " deg", "²": "^2", "σ": "sigma", "λ": "lambda"}


def tolerate_any_locale() -> None:
    """Spell out what the output's encoding lacks, as in an ASCII locale, rather than fail."""
    codecs.register_error("ridgekf.spell", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ridgekf.spell")


def printable(text: str) -> str:
    """Return text with its line breaks, control characters and odd spaces escaped."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _spelt(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(
        _IN_ASCII.get(c) or c.encode("unicode_escape").decode() for c in lacking
    ), error.end


def with_progress(
    items: Iterable[_Item], total: int, unit: str, label: str = ""
) -> Iterable[_Item]:
    """Return the items, with a progress bar where there is a terminal to show it on."""
    if not sys.stderr.isatty():
        return items
    try:
        from tqdm import tqdm
    except ModuleNotFoundError:
        return items
    return tqdm(items, label, total, unit=f" {unit}", unit_scale=total > 1000, leave=False)
