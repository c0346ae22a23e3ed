"""Makes users' text safe to print."""

from __future__ import annotations


def printable(text: str) -> str:
    """Return text with its line breaks, control characters and odd spaces escaped."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
