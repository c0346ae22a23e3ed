"""The robot's filter, one message at a time. It is written once, in a subset of Python.

`make generate` translates it to C, which runs where the install could compile it. Both forms are
pure functions from one immutable state to the next, so a rewind is a list index.
Set RIDGEKF_KERNELS=numpy to run the Python form.
"""

from __future__ import annotations

import os

from ridgekf_node.kernel import interpreted

step, forecast, transition = interpreted.step, interpreted.forecast, interpreted.transition
KERNELS = "numpy"

if os.environ.get("RIDGEKF_KERNELS") != "numpy":
    try:
        from ridgekf_node.kernel import _native
    except ImportError:
        pass
    else:
        step, forecast, transition = _native.step, _native.forecast, _native.transition
        KERNELS = "compiled"
