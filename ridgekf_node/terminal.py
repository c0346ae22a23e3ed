"""Makes text safe to print."""

from __future__ import annotations

import codecs
import io
import sys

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
