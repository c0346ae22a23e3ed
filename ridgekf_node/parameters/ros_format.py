"""The strict dialect that ROS 2's own parser reads: write it, and say where a file strays."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import yaml

from ridgekf_node.errors import InputError
from ridgekf_node.parameters.document import LOADER, ODD_SPACE, decode, parse_leaves, read_bytes
from ridgekf_node.parameters.entries import EVERY_NODE, MARKER
from ridgekf_node.parameters.loading import naming
from ridgekf_node.parameters.names import find_spec, unknown_name
from ridgekf_node.parameters.selection import dotted
from ridgekf_node.parameters.spec import BOOLEAN_WORDS, parse_number

FORMAT_VERSION = 1
_NODE_NAME = re.compile(r"/?((\*\*?|[A-Za-z_]\w*)/)*(\*\*?|[A-Za-z_]\w*)", re.ASCII)


class _Dumper(yaml.SafeDumper):
    """Keeps our representers out of PyYAML's shared tables."""


class _Quoted(str):
    """Text that must stay text: ROS takes a bare y for true, and 1e3 for a number."""


_Dumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", str(text), '"')
)
_Dumper.add_representer(
    list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True)
)


def dump_parameters(values: Mapping[str, object], node: str = EVERY_NODE) -> str:
    """Return a parameter file for ROS and for us. Empty lists, which mean unset, are left out."""
    parameters = {}
    for name, value in dotted(values):
        spec = find_spec(name, value)
        if spec is None:
            raise InputError(unknown_name(name))
        if value is not None and (typed := spec.normalised(value)) != []:
            parameters[name] = _quoted(typed)
    body: str = yaml.dump(
        {node: {MARKER: parameters}},
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        width=100,
    )
    return f"# ridgekf parameters, format version {FORMAT_VERSION}\n{body}"


def _quoted(value: object) -> object:
    if isinstance(value, list):
        return [_quoted(item) for item in value]
    return _Quoted(value) if isinstance(value, str) else value


def ros_parser_problems(path: str | Path) -> list[str]:
    """Return what `--params-file` would refuse in a file that our own loader reads."""
    with naming(path):
        content = read_bytes(path)
        leaves = parse_leaves(decode(content))
    problems = []
    if ODD_SPACE.search(re.sub("#.*", "", content.decode(errors="ignore"))):
        problems.append("the file has no-break or other special spaces; use plain ones")
    try:
        for _ in yaml.parse(content, LOADER):
            pass
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problems.append(f"line {line}: a tab or another stray character; indent with spaces")
    except yaml.YAMLError:
        problems.append("the file is not clean UTF-8; save it as UTF-8")
    if outside := [leaf for leaf in leaves if MARKER not in leaf.keys[1:]]:
        problems.append(
            f"line {outside[0].line}: {outside[0].keys[-1]} is not under a node name and {MARKER}"
        )
    nodes = {
        "/".join(leaf.keys[: leaf.keys.index(MARKER)]).replace("//", "/"): None
        for leaf in leaves
        if MARKER in leaf.keys[1:]
    }
    problems += [
        f"{node} is not a valid node name" for node in nodes if not _NODE_NAME.fullmatch(node)
    ]
    problems += [
        f"line {leaf.line}: {leaf.keys[-1]} {problem}"
        for leaf in leaves
        if (problem := _value_problem(leaf.node))
    ]
    scalars = [id(item) for leaf in leaves for item in _scalars(leaf.node)]
    if len(set(scalars)) < len(scalars):  # an alias is the same node twice
        problems.append("the file uses YAML aliases; write the values out")
    return problems


def _scalars(node: yaml.Node) -> list[yaml.ScalarNode]:
    if isinstance(node, yaml.SequenceNode):
        return [scalar for item in node.value for scalar in _scalars(item)]
    return [node] if isinstance(node, yaml.ScalarNode) else []


def _value_problem(node: yaml.Node) -> str | None:
    if isinstance(node, yaml.ScalarNode):
        return None if node.value or node.style else "has no value; give one or remove the key"
    if len(node.value) > 1 and not all(isinstance(item, yaml.ScalarNode) for item in node.value):
        return "is a nested list; write it flat, row by row"
    types = sorted({_ros_type(item) for item in _scalars(node)})
    if len(types) > 1:
        fix = "write 0.0 for 0" if types == ["floats", "integers"] else "use one type"
        return f"mixes {' and '.join(types)}; {fix}"
    return None


def _ros_type(node: yaml.ScalarNode) -> str:
    text = node.value
    if node.style or not text.isascii():
        return "text"
    if text.lower() in (*BOOLEAN_WORDS, "y", "n") and text in (
        text.lower(),
        text.upper(),
        text.title(),
    ):
        return "booleans (a bare y or n is one)" if len(text) == 1 else "booleans"
    if re.fullmatch("[-+]?[0-9]+", text):
        return "integers"
    return "text" if parse_number(text) is None else "floats"
