"""rosbag2's sqlite3 storage, whole or cut short."""

from __future__ import annotations

import itertools
import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from vlp_localizer.formats.bag_storage import TRANSIENT_LOCAL, Channel, Record, Storage
from vlp_localizer.model.types import InputError

_GIVE_UP_AFTER = 2000  # Unreadable rows in a row: many pages' worth, so the end of the file.
_DAMAGE = (sqlite3.Error, UnicodeDecodeError, MemoryError)  # SQLite's messages quote the damaged bytes.


class SqliteStorage(Storage):
    MAGIC = b"SQLite format 3\0"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            with closing(self._connect()) as database:
                self._read_topics(database)
                self._survey(database)
        except (*_DAMAGE, LookupError) as error:
            raise InputError(f"{path}: not a readable rosbag2 database: {error}") from None

    def read(self, channels: Collection[int]) -> Iterator[Record]:
        with closing(self._connect()) as database:
            for row, channel, time in self._keys(database, channels):
                data = _row(database, "CAST(data AS BLOB)", row)
                if data is None or data[0] is None:
                    self.warn()
                else:
                    yield time, channel, data[0]

    def _connect(self) -> sqlite3.Connection:
        # A killed recorder leaves its last messages in a log, which an immutable database would ignore.
        log = self.path.with_name(self.path.name + "-wal")
        mode = "mode=ro" if log.is_file() and log.stat().st_size else "immutable=1"
        database = sqlite3.connect(
            f"{self.path.resolve().as_uri()}?{mode}", uri=True, check_same_thread=False
        )
        database.text_factory = lambda text: text.decode("utf-8", "replace")
        database.execute("PRAGMA writable_schema = ON")  # Lets a file be shorter than its header says.
        return database

    def _read_topics(self, database: sqlite3.Connection) -> None:
        definitions = {}
        with suppress(*_DAMAGE):  # Bags from before Iron have no such table.
            definitions = dict(
                database.execute("SELECT topic_type, encoded_message_definition FROM message_definitions")
            )
        database.row_factory = sqlite3.Row
        for row in map(dict, database.execute("SELECT * FROM topics")):  # The oldest bags have no QoS.
            topic, kind, encoding = (str(row[name]) for name in ("name", "type", "serialization_format"))
            latched = bool(TRANSIENT_LOCAL.search(str(row.get("offered_qos_profiles"))))
            self.channels[row["id"]] = Channel(
                topic, kind, encoding, str(definitions.get(kind) or ""), latched
            )
        database.row_factory = None

    def _survey(self, database: sqlite3.Connection) -> None:
        (pages,), (page_size,) = (
            database.execute(f"PRAGMA {name}").fetchone() for name in ("page_count", "page_size")
        )
        with self.path.open("rb") as stream:
            declared = int.from_bytes(stream.read(32)[28:], "big")
        if declared > pages or self.path.stat().st_size % page_size:
            self.warn()
        for _, channel, time in self._keys_as_written(database):
            self.first_time = min(self.first_time, time) if self.counts else time
            self.counts[channel] += 1

    def _keys(
        self, database: sqlite3.Connection, channels: Collection[int]
    ) -> Iterator[tuple[int, int, int]]:
        """Row, channel and time. The index on time is not used: in a damaged file it may be the lost part."""
        wanted = ", ".join(str(int(channel)) for channel in channels)
        query = f"SELECT id, topic_id, timestamp FROM messages NOT INDEXED WHERE topic_id IN ({wanted})"
        try:
            rows = database.execute(f"{query} ORDER BY timestamp, id")  # Sorts on disk, before the first row.
        except _DAMAGE:
            return (key for key in self._keys_as_written(database) if key[1] in channels)
        return (key for key in rows if isinstance(key[2], int))

    def _keys_as_written(self, database: sqlite3.Connection) -> Iterator[tuple[int, int, int]]:
        last = 0
        try:
            for key in database.execute("SELECT id, topic_id, timestamp FROM messages ORDER BY id"):
                last = key[0]
                if isinstance(key[2], int):
                    yield key
            return
        except _DAMAGE:
            self.warn()
        for row in itertools.count(last + 1):  # A scan stops at a bad page; look-ups can get past it.
            key = _row(database, "id, topic_id, timestamp", row)
            if key is not None and isinstance(key[2], int):
                last = row
                yield key
            elif row > last + _GIVE_UP_AFTER:
                return


def _row(database: sqlite3.Connection, columns: str, row: int) -> Any:
    try:
        return database.execute(f"SELECT {columns} FROM messages WHERE id = ?", (row,)).fetchone()
    except _DAMAGE:
        return None
