"""Keeps BLAS to one thread: on matrices this small, more only spin."""

from __future__ import annotations

import os


def use_one_blas_thread() -> None:
    """Call before NumPy loads, which is when threads are counted. The user's setting wins."""
    for library in ("OPENBLAS", "OMP", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", "1")
