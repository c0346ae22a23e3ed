"""Writes the sqlite3 file of a ROS 2 bag, which Humble reads without a plugin."""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ridgekf_node.bags.definitions import Definition
from ridgekf_node.messages.batches import Payloads, Stamps

_BATCH = 1000  # messages
# Version 4 of rosbag2's schema. Humble asks for its columns by name, and never sees the later ones.
_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE schema (schema_version INTEGER PRIMARY KEY, ros_distro TEXT NOT NULL);
INSERT INTO schema VALUES (4, '');
CREATE TABLE metadata (id INTEGER PRIMARY KEY, metadata_version INTEGER, metadata TEXT);
CREATE TABLE topics (id INTEGER PRIMARY KEY, name TEXT, type TEXT, serialization_format TEXT,
    offered_qos_profiles TEXT, type_description_hash TEXT);
CREATE TABLE message_definitions (id INTEGER PRIMARY KEY, topic_type TEXT UNIQUE, encoding TEXT,
    encoded_message_definition TEXT, type_description_hash TEXT);
CREATE TABLE messages (id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER, data BLOB);
CREATE INDEX timestamp_idx ON messages (timestamp);
"""


class SqliteOutput:
    """A new database. Its counts and times cover the messages that were flushed."""

    HEADROOM = 0  # that `add_messages` needs before each payload

    def __init__(self, path: Path) -> None:
        self.counts: Counter[int] = Counter()
        self.earliest = self.latest = 0
        self._rows: list[tuple[int, int, bytes]] = []
        with _as_os_error():
            self._database = sqlite3.connect(path)
            self._database.executescript(_SCHEMA)

    def add_channel(self, topic: str, type_name: str, definition: Definition, qos: str) -> int:
        """Describe a topic, and return its id."""
        channel = len(self.counts) + 1
        self.counts[channel] = 0
        with _as_os_error():
            self._database.execute(
                "INSERT INTO topics VALUES (?, ?, ?, 'cdr', ?, ?)",
                (channel, topic, type_name, qos, definition.type_hash),
            )
            self._database.execute(
                "INSERT OR IGNORE INTO message_definitions VALUES (NULL, ?, 'ros2msg', ?, ?)",
                (type_name, *definition),
            )
        return channel

    def add_message(self, channel: int, time: int, raw: bytes) -> None:
        """Add a message to the open batch."""
        self._rows.append((channel, time, raw))
        if len(self._rows) >= _BATCH:
            self.flush()

    def add_messages(self, channel: int, times: Stamps, payloads: Payloads) -> None:
        """Add messages of one length."""
        for time, payload in zip(times.tolist(), payloads, strict=True):
            self.add_message(channel, time, payload.tobytes())

    def flush(self) -> None:
        """Write the open batch."""
        rows, self._rows = self._rows, []
        if not rows:
            return
        channels, times, _ = zip(*rows, strict=True)
        self.earliest = min(self.earliest, *times) if self.counts.total() else min(times)
        self.latest = max(self.latest, *times)
        self.counts.update(channels)
        with _as_os_error():
            self._database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)

    def finish(self, bag_metadata: str, version: int) -> None:
        """After the last batch, store the bag's metadata."""
        with _as_os_error(), self._database:
            self._database.execute("INSERT INTO metadata VALUES (1, ?, ?)", (version, bag_metadata))

    def close(self) -> None:
        """Release the file."""
        self._database.close()


@contextmanager
def _as_os_error() -> Iterator[None]:
    """A full disk is reported as it is for any other file."""
    try:
        yield
    except sqlite3.OperationalError as error:
        raise OSError(str(error)) from error
