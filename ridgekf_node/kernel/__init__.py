"""The robot's filter, one message at a time. It is written once, in a subset of Python.

`make generate` translates it to C, which runs where the install could compile it. Both forms are
pure functions from one immutable state to the next, so a rewind is a list index.
Set RIDGEKF_KERNELS=numpy to run the Python form.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from ridgekf_node.kernel import interpreted

step, transition = interpreted.step, interpreted.transition
forecast, publish, read_out = interpreted.forecast, interpreted.publish, interpreted.read_out
# Shorter ways of doing what Python does as well: see native/rows.h and native/lane.h.
Lane: Callable[..., Callable[[Any, int], None]] | None = None
fuse_rows: Callable[..., Any] | None = None
new_tuple = tuple.__new__
KERNELS = "numpy"

if os.environ.get("RIDGEKF_KERNELS") != "numpy":
    try:
        from ridgekf_node.kernel import _native

        Lane, fuse_rows = _native.Lane, _native.fuse_rows
        new_tuple = _native.new_tuple  # type: ignore[assignment]
        forecast, publish, read_out = _native.forecast, _native.publish, _native.read_out
        step, transition = _native.step, _native.transition
    except (ImportError, AttributeError):  # not built, or built from other sources
        pass
    else:
        KERNELS = "compiled"
