"""The sqlite3 files of ROS 2 bags."""

from __future__ import annotations

import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ridgekf_node.bags.part import Channel, DamageError, Record, Wanted, Warn
from ridgekf_node.bags.sqlite_pages import Pages

MAGIC = b"SQLite format 3\0"


class SqliteFile:
    """The topics and messages of one database. The stack owns what it opens."""

    def __init__(self, path: Path, stack: ExitStack, warn: Warn) -> None:
        self._warn = warn
        path = _with_journal_applied(path, stack, warn)
        self._pages = Pages(stack.enter_context(path.open("rb")))
        self._damaged = self._pages.cut_short
        try:
            # Immutable: even a read-only connection would create -wal and -shm files.
            database = sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro&immutable=1", uri=True)
            self._database = stack.enter_context(closing(database))
            database.text_factory = lambda data: data.decode(errors="replace")
            database.execute("PRAGMA writable_schema = ON")  # or a short file is refused outright
            self.channels = self._read_channels()
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise DamageError(f"its table of topics cannot be read: {error}") from None
        self.counts = self._count()

    def records(self, wanted: Wanted) -> Iterator[Record]:
        """Return the wanted channels' messages, by receive time."""
        return self._pages.records(wanted) if self._damaged else self._query(wanted)

    def _read_channels(self) -> dict[int, Channel]:
        definitions = {}
        with suppress(sqlite3.DatabaseError):  # recorded from Iron on
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(self._database.execute(query))
        rows = self._database.execute("SELECT id, name, type, serialization_format FROM topics")
        return {
            number: Channel(str(topic), str(kind), str(encoding), str(definitions.get(kind, "")))
            for number, topic, kind, encoding in rows
        }

    def _count(self) -> Mapping[int, int]:
        if not self._damaged:
            with suppress(sqlite3.DatabaseError):
                query = "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
                return dict(self._database.execute(query))
        self._damaged = True
        self._warn("is cut short or damaged; the messages on its intact pages are read")
        return self._pages.survey()

    def _query(self, wanted: Wanted) -> Iterator[Record]:
        query = (
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join(map(str, wanted))}) AND typeof(data) = 'blob' "
            "AND typeof(timestamp) = 'integer' ORDER BY timestamp, id"
        )
        try:
            for topic, time, raw in self._database.execute(query):
                yield wanted[topic], time, raw
        except sqlite3.ProgrammingError:
            raise  # the bag has been closed
        except sqlite3.DatabaseError as error:
            self._warn(f"is damaged ({error}); the messages before the damage are read")


def _with_journal_applied(path: Path, stack: ExitStack, warn: Warn) -> Path:
    """Return the file, or a copy brought up to date if its recorder left a journal behind."""
    sidecars = (path.with_name(path.name + suffix) for suffix in ("-wal", "-journal"))
    journals = [sidecar for sidecar in sidecars if sidecar.is_file() and sidecar.stat().st_size]
    if not journals:
        return path
    folder = Path(stack.enter_context(TemporaryDirectory(prefix="ridgekf-")))
    for source in (path, *journals):
        shutil.copyfile(source, folder / source.name)
    try:
        with closing(sqlite3.connect(folder / path.name)) as database:
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    except sqlite3.Error as error:
        warn(f"is read without {journals[0].name}, which cannot be applied: {error}")
        return path
    warn(f"was never closed; it is read together with {journals[0].name}")
    return folder / path.name
