"""The per-message maths of the rigid body: compiled where the install could build it, else NumPy.

Both forms are pure functions from one immutable state to the next, so a rewind is a list index.
Set RIDGEKF_KERNELS=numpy to force the NumPy form.
"""

from __future__ import annotations

import os

from ridgekf_node.kernel import reference

step, forecast, KERNELS = reference.step, reference.forecast, "numpy"

if os.environ.get("RIDGEKF_KERNELS") != "numpy":
    try:
        from ridgekf_node.kernel import _native
    except ImportError:
        pass
    else:
        step, forecast, KERNELS = _native.step, _native.forecast, "compiled"
