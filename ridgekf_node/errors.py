"""The package's exceptions."""

from __future__ import annotations


class RidgeKFError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(RidgeKFError, ValueError):
    """Bad input. The message names the file, key, topic or argument at fault."""
