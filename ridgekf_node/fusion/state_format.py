"""The text of a state file: what a filter has learnt, and with which sensors."""

from __future__ import annotations

import json
import math
from typing import Any, NamedTuple

from ridgekf_node.errors import InputError
from ridgekf_node.fusion.learnt import Calibration, Learnt
from ridgekf_node.limits import MAX_MAGNITUDE

FORMAT_VERSION = 1


class Stored(NamedTuple):
    """A state file's content."""

    learnt: Learnt
    topics: dict[str, str]  # by sensor
    saved_at: float  # seconds since 1970


def to_text(stored: Stored) -> str:
    """Return the file, as JSON."""
    learnt = stored.learnt
    content = {
        "format_version": FORMAT_VERSION,
        "saved_at": stored.saved_at,
        "sensors": stored.topics,
        "datum": learnt.datum,
        "datum_lacks_height": learnt.datum_lacks_height,
        "calibrations": {name: entry._asdict() for name, entry in learnt.calibrations.items()},
    }
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def from_text(text: bytes) -> Stored:
    """Return a file's content, or raise InputError with what is wrong."""
    try:
        content = json.loads(text)
        if (version := content["format_version"]) != FORMAT_VERSION:
            raise InputError(f"has format version {version!r}, and {FORMAT_VERSION} is known here")
        calibrations = {
            name: Calibration(_number(entry["value"]), _number(entry["variance"], minimum=0))
            for name, entry in content["calibrations"].items()
        }
        datum = None if content["datum"] is None else _datum(content["datum"])
        learnt = Learnt(calibrations, datum, content["datum_lacks_height"] is True)
        return Stored(learnt, dict(content["sensors"]), _number(content["saved_at"]))
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"is damaged ({error} is missing)") from None
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"is damaged ({error})") from None


def _number(value: Any, minimum: float = -math.inf) -> float:
    if type(value) not in (int, float) or not (minimum <= value and abs(value) < MAX_MAGNITUDE):
        raise ValueError(f"{value!r:.40} is not a possible value")
    return float(value)


def _datum(values: Any) -> tuple[float, ...]:
    datum = tuple(map(_number, values))
    if len(datum) not in (3, 4) or abs(datum[0]) > 90 or abs(datum[1]) > 360:
        raise ValueError("the datum is no place on Earth")
    return datum
