"""Numbers as people read them."""

from __future__ import annotations

import math

NOTHING = "-"


def figure(value: float | None) -> str:
    """Return about three significant digits, without an exponent where one can be avoided."""
    if value is None or not math.isfinite(value):
        return NOTHING
    if 99.95 <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:#.3g}" if value else "0"


def percent(share: float | None) -> str:
    """Return a share, with a decimal where it is nearly none or nearly all."""
    if share is None:
        return NOTHING
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def times(factor: float) -> str:
    """Return a factor as "1.8 times" or "12 times"."""
    return f"{factor:.1f} times" if factor < 9.95 else f"{factor:,.0f} times"
