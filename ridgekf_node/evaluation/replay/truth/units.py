"""The units that a truth may be in, by the names that people give them."""

from __future__ import annotations

import math
import re


def _named(sizes: dict[str, float]) -> dict[str, float]:
    return {name: size for names, size in sizes.items() for name in names.split()}


def _metric(prefix: str) -> str:
    return " ".join(prefix + word for word in ("meter", "meters", "metre", "metres"))


METRES = _named(
    {
        f"m {_metric('')}": 1.0,
        f"mm {_metric('milli')}": 1e-3,
        f"cm {_metric('centi')}": 1e-2,
        f"km {_metric('kilo')}": 1e3,
        "ft foot feet": 0.3048,
        "in inch inches": 0.0254,
    }
)
RADIANS = _named({"rad radian radians": 1.0, "deg ° degree degrees": math.pi / 180})
NANOSECONDS_IN = _named(
    {
        "s sec secs second seconds": 1e9,
        "ms msec msecs millis millisecond milliseconds": 1e6,
        "us \N{GREEK SMALL LETTER MU}s usec usecs micros microsecond microseconds": 1e3,
        "ns nsec nsecs nanos nanosec nanosecs nanosecond nanoseconds": 1.0,
    }
)
KNOWN = {*METRES, *RADIANS, *NANOSECONDS_IN}


def frame_rate(unit: str) -> float | None:
    """Return the rate of a unit such as 120hz, in which a column counts frames."""
    found = re.fullmatch(r"(\d+\.?\d*) ?(hz|fps)", unit)
    return (float(found[1]) or None) if found else None
