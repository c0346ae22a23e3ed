"""Print docs/parameters.md from the schema: `python -m ridgekf_node.parameters.reference`."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Iterator

from ridgekf_node import limits
from ridgekf_node.parameters.records import MotionModel
from ridgekf_node.parameters.registry import sensor_kinds
from ridgekf_node.parameters.schema import NO_EFFECT, SECTIONS
from ridgekf_node.parameters.sensor_schema import NO_EFFECT_SUFFIXES, OPTIONS
from ridgekf_node.parameters.spec import Spec

_INTRODUCTION = """\
# Parameters

<!-- Generated: python -m ridgekf_node.parameters.reference > docs/parameters.md -->

A parameter file of robot_localization's `ekf_node` works unchanged. A **live** parameter can
change while the filter runs, and applies from the next update. All others are read-only.

```yaml
/**:
  ros__parameters:
    two_d_mode: true
    odom0: /wheel/odometry
    odom0_config: [false, false, false,  false, false, false,
                   true,  true,  false,  false, false, true,
                   false, false, false]
    ridge:
      method: harmonic
```

Write a matrix row by row, flat or as a list of rows. A covariance is one variance for all axes,
its diagonal, or the whole matrix, which must be symmetric and positive semidefinite. An empty
list means unset."""

_SENSORS = """\
A sensor's name is its kind and a number, such as `imu0`. The numbers may have gaps. Each of its
parameters is that name and a suffix, such as `imu0_config`. At least one sensor is needed."""

_FILES = """\
`ridgekf` and the launch file read more than ROS's own parser does. `ridgekf check` lists what
`--ros-args --params-file` would refuse.

| In the file | Result |
|---|---|
| UTF-8, UTF-16, a byte-order mark, CRLF, a legacy code page in comments | Read |
| Tabs | Read, unless widths of 4 and 8 give different meanings |
| `30` for `30.0`, `"1e-9"`, lists that mix integers and floats, `0` and `1` in masks | Read |
| Nested or dotted keys, anchors and aliases, a flat ROS 1 file | Read |
| One filter's entry, under any name, also beside other nodes' entries | Read |
| Several filters' entries | The one that `--node` names, else `ridgekf`, else an error |
| Wildcard entries such as `/**` | Merged in; the named entry wins |
| A key set twice | The later value, with a warning |
| A key with no value | The default, with a warning |
| An unknown key | A warning with the nearest real name |
| A mask that selects what the message does not carry | Those axes are left out, with a notice |
| A decimal comma, a list of the wrong length, a value out of range | An error that names the key |

`--set NAME=VALUE` overrides the file, and takes the same YAML values."""

_LIMITS = {
    "States, calibrations included": limits.MAX_STATES,
    "Sensors": limits.MAX_SENSORS,
    "Bytes in a message": limits.MAX_MESSAGE_BYTES,
    "Rows in a vector message": limits.MAX_VECTOR_ROWS,
    "Bytes of history; beyond it the oldest is shed": limits.MAX_HISTORY_BYTES,
    "Messages that wait for a transform or for the clock": limits.MAX_HELD_MESSAGES,
    "TF frames": limits.MAX_FRAMES,
    "Transforms kept for each frame": limits.MAX_TRANSFORMS_PER_FRAME,
    "Parameters": limits.MAX_PARAMETERS,
    "Bytes in a parameter file": limits.MAX_YAML_BYTES,
    "Levels of YAML nesting": limits.MAX_YAML_DEPTH,
    "YAML aliases": limits.MAX_YAML_ALIASES,
    "YAML values, with aliases expanded": limits.MAX_YAML_VALUES,
}


def reference_page() -> str:
    """Return the page as Markdown."""
    columns = ("Type", "Default", "Allowed", "Meaning")
    parts = [_INTRODUCTION]
    for title, specs in SECTIONS.items():
        shared = len({spec.models for spec in specs}) == 1
        rows = (
            (f"`{spec.name}`", *_cells(spec, "" if shared else _models(spec.models)))
            for spec in specs
        )
        scope = _models(specs[0].models) if shared else ""
        parts += [f"## {title}", scope, _table(("Name", *columns), rows)]
    kinds = ((f"`{k.name}`", k.messages, ", ".join(k.models)) for k in sensor_kinds().values())
    ignored = ((f"`{key}`", why) for key, why in (NO_EFFECT | NO_EFFECT_SUFFIXES).items())
    parts += [
        "## Sensors",
        _SENSORS,
        _table(("Kind", "Message", "Models"), kinds),
        _table(("Suffix", "Kinds", *columns), _suffix_rows()),
        "## Keys with no effect",
        "Each gets one notice, as does a parameter of another model or another kind of sensor.",
        _table(("Key", "Why"), ignored),
        "## Files",
        _FILES,
        "## Limits",
        _table(("What", "At most"), ((what, f"{most:,}") for what, most in _LIMITS.items())),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def _suffix_rows() -> Iterator[tuple[str, ...]]:
    """Yield one row for all the kinds in which a suffix means the same."""
    users: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for kind in sensor_kinds().values():
        for suffix, spec in kind.specs.items():
            users.setdefault(suffix, {}).setdefault(_cells(spec, ""), []).append(kind.name)
        if kind.has_options:
            cells = "any", "unset", "", "Passed to its model, under the name after the dot."
            users.setdefault(f"{OPTIONS}*", {}).setdefault(cells, []).append(kind.name)
    for suffix, meanings in users.items():
        for meaning, names in meanings.items():
            kinds = "all" if len(names) == len(sensor_kinds()) else ", ".join(names)
            yield f"`{suffix}`" if suffix else "none", kinds, *meaning


def _models(models: tuple[MotionModel, ...]) -> str:
    return "" if len(models) == len(MotionModel) else f"For {' and '.join(models)} only."


def _cells(spec: Spec, scope: str) -> tuple[str, ...]:
    meaning = " ".join(filter(None, ("**Live.**" * spec.runtime, spec.description, scope)))
    return f"`{spec.type.value}`", _default(spec.default), spec.allowed, meaning


def _default(value: object) -> str:
    if value in ("", []):
        return "unset"
    if isinstance(value, list) and len(set(value)) == 1:
        return f"all {_default(value[0])}"
    if isinstance(value, float):
        return f"`{value:g}`"
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _table(header: tuple[str, ...], rows: Iterable[tuple[str, ...]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


if __name__ == "__main__":
    sys.stdout.buffer.write(reference_page().encode())
