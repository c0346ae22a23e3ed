"""Read YAML as people save it, within the stated limits, into a flat list of keys and values."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from ridgekf_node import limits
from ridgekf_node.errors import InputError
from ridgekf_node.parameters.spec import BOOLEAN_WORDS, parse_number

LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNREADABLE = "\N{REPLACEMENT CHARACTER}"
# Control characters, and line breaks that only YAML takes for such. They are harmless in comments.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0e-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]")
ODD_SPACE = re.compile("[\x0c\xa0\u2000-\u200a\u202f\u3000]")
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*[mK]")  # in output that was saved from a terminal
_INVISIBLE = re.compile("[\ufeff\u200b]")
_WHOLE_NUMBER = re.compile(r"[-+]?[0-9]{1,18}")
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Leaf:
    """One value, with the keys that lead to it."""

    keys: tuple[str, ...]
    value: Any
    node: yaml.Node
    line: int
    merged: bool = False  # through `<<`, and so meant to be overridden


def read_bytes(path: str | Path) -> bytes:
    """Return the file's content, unless it is beyond the size limit."""
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(limits.MAX_YAML_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the parameter file: {error.strerror}") from error
    if len(content) > limits.MAX_YAML_BYTES:
        raise InputError(f"larger than a parameter file's limit of {limits.MAX_YAML_BYTES} bytes")
    return content


def decode(content: bytes) -> str:
    """Return plain text. Bytes of a legacy code page become a mark that only comments may hold."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding or "utf-8", errors="replace").rstrip("\0\x1a")
    text = re.sub(r"\r+\n|\r", "\n", _INVISIBLE.sub("", _COLOUR_CODE.sub("", text)))
    return _UNPRINTABLE.sub(_UNREADABLE, ODD_SPACE.sub(" ", text))


def parse_leaves(text: str) -> list[Leaf]:
    """Return every value of the document in order, repeated keys included."""
    if "\t" not in text:
        return _leaves(text)
    # YAML forbids tabs. A file is taken if the usual tab widths do not disagree on its meaning.
    readings, errors = [], []
    for width in (4, 8):
        try:
            readings.append(_leaves(text.expandtabs(width)))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise InputError(f"{errors[0]} (the file has tabs: indent with spaces)")
    for narrow, wide in zip(readings[0], readings[-1], strict=False):
        if narrow.keys != wide.keys:
            raise InputError(f"line {narrow.line}: tabs and spaces are mixed; indent with spaces")
    return readings[0]


def parse_value(text: str) -> object:
    """Return the value that the text spells in YAML, as a parameter file would read it."""
    nodes = _compose(decode(text.encode(errors="replace")))
    return _Walk().value(nodes[0], "", 0) if nodes else ""


def _leaves(text: str) -> list[Leaf]:
    walk = _Walk()
    leaves: list[Leaf] = []
    for root in _compose(text):
        if isinstance(root, yaml.MappingNode):
            leaves += walk.leaves(root, (), 0)
        elif root.value:
            raise InputError("not a parameter file: expected lines of the form `name: value`")
    return leaves


def _compose(text: str) -> list[yaml.Node]:
    try:
        _check_size(text)
        return list(yaml.compose_all(text, LOADER))
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        start = error.context_mark.line + 1 if error.context_mark else line
        context = f" {error.context} from line {start}" if start != line else ""
        excerpt = "".join(text.split("\n")[line - 1 : line]).strip()[:60]
        raise InputError(
            f"line {line}: not valid YAML at {excerpt!r}: {error.problem}{context}"
        ) from error


def _check_size(text: str) -> None:
    """Scan the events, since building a deep tree would overflow the stack."""
    depth = aliases = 0
    for count, event in enumerate(yaml.parse(text, LOADER)):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        _check_limits(depth, count)
        if aliases > limits.MAX_YAML_ALIASES:
            raise InputError(f"more YAML aliases than the limit of {limits.MAX_YAML_ALIASES}")


def _check_limits(depth: int, count: int) -> None:
    if depth > limits.MAX_YAML_DEPTH:
        raise InputError(f"nested deeper than the limit of {limits.MAX_YAML_DEPTH} levels")
    if count > limits.MAX_YAML_VALUES:
        raise InputError(
            f"more values than the limit of {limits.MAX_YAML_VALUES}, with aliases expanded"
        )


class _Walk:
    """Turns nodes into values, counting them so that aliases cannot multiply without bound."""

    def __init__(self) -> None:
        self._count = 0

    def _visit(self, depth: int) -> None:
        self._count += 1
        _check_limits(depth, self._count)

    def leaves(
        self, mapping: yaml.Node, keys: tuple[str, ...], depth: int, merged: bool = False
    ) -> Iterator[Leaf]:
        self._visit(depth)
        if not isinstance(mapping, yaml.MappingNode):
            raise InputError(f"line {_line(mapping)}: `<<` must refer to a mapping")
        # Merges come first, and the first of several comes last: later values win.
        for key, node in sorted(mapping.value, key=lambda pair: pair[0].value != "<<"):
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"line {_line(key)}: a key must be a name")
            name = _readable(key).strip()
            if name == "<<":
                for source in node.value[::-1] if isinstance(node, yaml.SequenceNode) else [node]:
                    yield from self.leaves(source, keys, depth + 1, merged=True)
            elif isinstance(node, yaml.MappingNode):
                yield from self.leaves(node, (*keys, name), depth + 1, merged)
            else:
                yield Leaf((*keys, name), self.value(node, name, depth), node, _line(key), merged)

    def value(self, node: yaml.Node, name: str, depth: int) -> object:
        self._visit(depth)
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.MappingNode):
            return {
                str(self.value(key, name, depth + 1)): self.value(item, name, depth + 1)
                for key, item in node.value
            }
        items = [self.value(item, name, depth + 1) for item in node.value]
        if number := _decimal_comma(node.value, name):
            raise InputError(
                f"line {_line(node)}: {name or 'the list'} has {number}, which looks like a "
                "decimal comma; write a point, or put a space after every comma"
            )
        return items


def _line(node: yaml.Node) -> int:
    return int(node.start_mark.line) + 1


def _readable(node: yaml.ScalarNode) -> str:
    text: str = node.value
    if _UNREADABLE in text:
        raise InputError(f"line {_line(node)}: {text[:40]!r} is not UTF-8; save the file as UTF-8")
    return text


def _scalar(node: yaml.ScalarNode) -> object:
    """Resolve without YAML 1.1's surprises: 1e-9 is a number, 010 is ten, dates are text."""
    text = _readable(node)
    if node.style:
        return text
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if text.lower() in BOOLEAN_WORDS:
        return BOOLEAN_WORDS[text.lower()]
    if _WHOLE_NUMBER.fullmatch(text):
        return int(text)
    number = parse_number(text)
    return text if number is None else number


def _decimal_comma(items: list[yaml.Node], name: str) -> str | None:
    """Return a number such as 0,5 that the list's commas have split in two."""
    if not all(isinstance(item, yaml.ScalarNode) for item in items):
        return None
    joined = [
        (index, left.value, right.value)
        for index, (left, right) in enumerate(pairwise(items))
        if right.start_mark.index - left.end_mark.index == 1
        and _WHOLE_NUMBER.fullmatch(left.value)
        and re.fullmatch(r"[0-9]+([eE][-+]?[0-9]+)?", right.value)
    ]
    for _, whole, fraction in joined:
        if re.match("0[0-9]", fraction):
            return f"{whole},{fraction}"
    # Otherwise it takes pairs set apart by spaces, and no decimal point. A matrix with two
    # columns is written just so, and is taken as one.
    in_pairs = all(second[0] - first[0] > 1 for first, second in pairwise(joined))
    is_matrix = len(items) == 4 or not re.search("covariance|mount|anchor|datum|state", name)
    if not joined or not in_pairs or is_matrix or any("." in item.value for item in items):
        return None
    spaced = any(b.start_mark.index - a.end_mark.index > 1 for a, b in pairwise(items))
    return "{1},{2}".format(*joined[0]) if spaced else None
