"""Reads any bag, whole or not: all that is readable is read, and the rest is reported."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ridgekf_node.bags import mcap_file, mcap_format, ros1_file, sqlite_file
from ridgekf_node.bags.compression import ZSTD_MAGIC, decompress, expand_zstd_file
from ridgekf_node.bags.locating import locate_parts
from ridgekf_node.bags.part import Channel, DamageError, Part, Record, Warn
from ridgekf_node.bags.window import WHOLE, Window, is_latched, within
from ridgekf_node.errors import InputError
from ridgekf_node.messages import NANOSECONDS, TF

_MAX_WARNINGS = 100
_MAGIC_BYTES = 16


@dataclass(frozen=True)
class Topic:
    """A topic of a bag. The encoding is "cdr" or "ros1" wherever ROS recorded it."""

    type_name: str
    count: int
    encoding: str


class Bag:
    """An open bag. Damage within a file may come to light, as a warning, only when it is read."""

    def __init__(self, path: Path, stack: ExitStack, window: Window = WHOLE) -> None:
        self.path, self.window = path, window
        self.topics: dict[str, Topic] = {}  # counted over the whole bag
        self.warnings: list[str] = []
        self.damage: list[str] = []  # the warnings that mean that messages may be lost
        self._bounds: range | None = None
        self._channels: dict[str, Channel] = {}
        self._parts: list[tuple[Part, dict[int, str]]] = []
        self._deserializers: dict[str, Callable[[bytes], Any]] = {}
        failures = []
        for file in locate_parts(path, self._warn, self._warn_of_damage):
            try:
                self._add(_open_part(file, stack, self._warner(file)))
            except (DamageError, OSError) as error:
                failures.append(f"{file} cannot be read: {error}")
                self._warn_of_damage(failures[-1])
        if not self._parts:
            raise InputError(failures[0])
        if window != WHOLE:
            self._bounds = self._bounds_of(window)

    def records(self, topics: Iterable[str]) -> Iterator[Record]:
        """Return (topic, receive time in ns, payload) for the topics that the bag has.

        The order is that of playback: file by file, by receive time, and ties as written.
        """
        return chain.from_iterable(self._records_by_part(set(topics)))

    def deserialize(self, topic: str, raw: bytes) -> Any:
        """Return a payload as an object with the ROS field names."""
        if topic not in self._deserializers:
            from ridgekf_node.bags.typed import deserializer

            self._deserializers[topic] = deserializer(self._channels[self.find_topic(topic)])
        return self._deserializers[topic](raw)

    def find_topic(self, name: str) -> str:
        """Return the topic that a name means: in the root namespace, or else in just one other."""
        absolute = _absolute(name)
        if absolute in self.topics:
            return absolute
        matches = sorted(topic for topic in self.topics if topic.endswith(absolute))
        if name != absolute and len(matches) == 1:
            return matches[0]
        if name != absolute and matches:
            raise InputError(
                f"topic {name} is ambiguous in {self.path}; name one of {', '.join(matches)}"
            )
        nearest = matches or get_close_matches(absolute, self.topics, n=5, cutoff=0.0)
        hint = f"the nearest are {', '.join(nearest)}" if nearest else "it has no topics"
        raise InputError(f"topic {name} is not in {self.path}; {hint}")

    def _warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < _MAX_WARNINGS:
            self.warnings.append(text)

    def _warn_of_damage(self, text: str) -> None:
        self._warn(text)
        if text not in self.damage and len(self.damage) < _MAX_WARNINGS:
            self.damage.append(text)

    def _warner(self, file: Path) -> Warn:
        return lambda text: self._warn_of_damage(f"{file} {text}")

    def _bounds_of(self, window: Window) -> range:
        """A latched message may bear a much older time, so it does not begin the bag."""
        records = self.records(topic for topic in self.topics if not is_latched(topic))
        _, origin, _ = next(records, ("", None, b""))
        if origin is None:
            raise InputError(f"{window}: {self.path} has no messages")
        bounds, latest = window.bounds(origin), origin
        for time in chain([origin], (time for _, time, _ in records)):
            if time in bounds:
                return bounds
            latest = max(latest, time)
        raise InputError(
            f"{window}: {self.path} has no message in that time; it is "
            f"{(latest - origin) / NANOSECONDS:.1f} s long, and both count from its first message"
        )

    def _add(self, part: Part) -> None:
        names = {}
        for number, channel in part.channels.items():
            name, type_name = _absolute(channel.topic), _ros2_type(channel.type_name)
            topic = self.topics.get(name, Topic(type_name, 0, channel.encoding))
            if (topic.type_name, topic.encoding) != (type_name, channel.encoding):
                self._warn(
                    f"{self.path}: {name} is read as {topic.type_name} ({topic.encoding}); "
                    f"its messages of type {type_name} ({channel.encoding}) are skipped"
                )
                continue
            self.topics[name] = replace(topic, count=topic.count + part.counts.get(number, 0))
            self._channels.setdefault(name, channel._replace(topic=name, type_name=type_name))
            names[number] = name
        self._parts.append((part, names))

    def _records_by_part(self, topics: set[str]) -> Iterator[Iterable[Record]]:
        for part, names in self._parts:
            wanted = {number: name for number, name in names.items() if name in topics}
            records = part.records(wanted) if wanted else iter(())
            if self._bounds is not None:
                records = within(records, self._bounds, any(map(is_latched, wanted.values())))
            if first := next(records, None):
                # Message compression is told from the payload, since metadata may be missing.
                packed = first[2].startswith(ZSTD_MAGIC) and self.topics[first[0]].encoding == "cdr"
                records = chain((first,), records)
                yield self._decompressed(records) if packed else records

    def _decompressed(self, records: Iterable[Record]) -> Iterator[Record]:
        for topic, time, raw in records:
            try:
                yield topic, time, decompress("zstd", raw)
            except DamageError as error:
                self._warn_of_damage(f"{self.path}: messages on {topic} are skipped: {error}")


@contextmanager
def open_bag(path: str | Path, window: Window = WHOLE) -> Iterator[Bag]:
    """Open a ROS 1 or ROS 2 bag by its folder, its metadata or one file. It is never written to."""
    with ExitStack() as stack:
        try:
            bag = Bag(Path(path), stack, window)
        except OSError as error:
            raise InputError(f"bag {path} cannot be read: {error}") from None
        yield bag


def _open_part(path: Path, stack: ExitStack, warn: Warn) -> Part:
    magic = _magic(path)
    if magic.startswith(ZSTD_MAGIC):
        expanded = Path(stack.enter_context(TemporaryDirectory(prefix="ridgekf-"))) / "expanded"
        if not expand_zstd_file(path, expanded):
            warn("is cut short or damaged; the first part of its zstd stream is read")
            if not expanded.stat().st_size:
                raise DamageError("it is cut short or damaged within its first zstd block")
        path, magic = expanded, _magic(expanded)
    if magic.startswith(mcap_format.MAGIC):
        return mcap_file.McapFile(stack.enter_context(path.open("rb")), warn)
    if magic.startswith(ros1_file.MAGIC):
        return ros1_file.Ros1File(stack.enter_context(path.open("rb")), warn)
    if magic.startswith(sqlite_file.MAGIC):
        return sqlite_file.SqliteFile(path, stack, warn)
    raise DamageError("it is not an MCAP, sqlite3 or ROS 1 (2.0) bag" if magic else "it is empty")


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_MAGIC_BYTES)


def _absolute(topic: str) -> str:
    return topic if topic.startswith("/") else f"/{topic}"


def _ros2_type(name: str) -> str:
    if name == "tf/tfMessage":  # the same on the wire
        return TF
    return name.replace("/", "/msg/") if name.count("/") == 1 else name
