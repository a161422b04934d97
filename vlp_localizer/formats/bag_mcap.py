"""The MCAP container (mcap.dev/spec), whole or cut short."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from vlp_localizer.formats.bag_storage import Channel, ChunkedStorage, Damage, Record

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_PREFIX = struct.Struct("<BQ")  # Every record's opcode and length.
_FOOTER_BYTES = 20


class _Fields:
    """Takes a record's fields in order."""

    def __init__(self, body: memoryview) -> None:
        self.rest = body

    def take(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack("<" + layout, self._bytes(struct.calcsize("<" + layout)))

    def text(self) -> str:
        return str(self._bytes(self.take("I")[0]), "utf-8", "replace")

    def table(self) -> dict[int, int]:
        """Channel number -> a count or an offset."""
        return dict(self.take("HQ") for _ in range(self.take("I")[0] // 10))

    def _bytes(self, count: int) -> memoryview:
        if count > len(self.rest):
            raise Damage
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken


class McapStorage(ChunkedStorage):
    MAGIC = b"\x89MCAP0\r\n"

    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, tuple[str, str]] = {0: ("", "")}
        super().__init__(path)

    def _read_index(self, stream: BinaryIO) -> None:
        footer_start = self.size - _PREFIX.size - _FOOTER_BYTES - len(self.MAGIC)
        stream.seek(max(footer_start, 0))
        footer = stream.read()
        if footer_start < 0 or not footer.endswith(self.MAGIC):
            self.warn()
            raise Damage
        (summary_start,) = struct.unpack_from("<Q", footer, _PREFIX.size)
        if not 0 < summary_start < footer_start:
            raise Damage
        stream.seek(summary_start)
        for opcode, fields in _records(self._take(stream, footer_start - summary_start)):
            self._note(opcode, fields)
            if opcode == _CHUNK_INDEX:
                first_time, _, start, length = fields.take("QQQQ")
                if start + length > summary_start:
                    raise Damage
                self._add_block(first_time, fields.table() or self.channels, start, start + length)
            elif opcode == _STATISTICS:
                fields.take("QHIIIIQQ")
                self.counts.update(fields.table())
        indexed = set().union(*self._channel_sets)
        if not (self.blocks and self.counts and set(+self.counts) <= indexed & set(self.channels)):
            raise Damage  # Each part of the summary is optional.

    def _read_record(self, stream: BinaryIO) -> list[Record]:
        opcode, length = _Fields(memoryview(stream.read(_PREFIX.size))).take("BQ")
        if opcode == 0:  # A file system leaves zeros after a power cut.
            raise Damage
        if opcode not in (_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK):
            stream.seek(self.size if opcode == _FOOTER else min(stream.tell() + length, self.size))
            return []
        body = memoryview(self._take(stream, length))
        if opcode == _CHUNK:
            return self._chunk(_Fields(body), whole=len(body) == length)
        if len(body) < length:
            raise Damage
        return self._note(opcode, _Fields(body))

    def _chunk(self, fields: _Fields, whole: bool) -> list[Record]:
        _, _, size, checksum = fields.take("QQQI")
        compression, (length,) = fields.text(), fields.take("Q")
        data = self._inflate(compression, fields.rest[:length])
        if len(data) != size:
            self.warn()
        if whole and checksum and zlib.crc32(data) != checksum:
            self.warn("skipping a chunk whose checksum is wrong")
            return []
        messages = []
        try:
            for opcode, inner in _records(data):
                messages += self._note(opcode, inner)
        except Damage:
            self.warn()
        return messages

    def _note(self, opcode: int, fields: _Fields) -> list[Record]:
        """Returns a message, and remembers a schema or a channel."""
        if opcode == _MESSAGE:
            channel, _, log_time, _ = fields.take("HIQQ")
            return [(log_time, channel, fields.rest)]
        if opcode == _SCHEMA:
            (number,), name, _ = fields.take("H"), fields.text(), fields.text()
            self._schemas.setdefault(number, (name, fields.text()))
        elif opcode == _CHANNEL:
            number, schema = fields.take("HH")
            if schema not in self._schemas:
                raise Damage
            name, definition = self._schemas[schema]
            self.channels.setdefault(number, Channel(fields.text(), name, fields.text(), definition))
        return []


def _records(data: bytes | memoryview) -> Iterator[tuple[int, _Fields]]:
    view, offset = memoryview(data), 0
    while offset < len(view):
        if offset + _PREFIX.size > len(view):
            raise Damage
        opcode, length = _PREFIX.unpack_from(view, offset)
        offset += _PREFIX.size + length
        if opcode == 0 or offset > len(view):
            raise Damage
        yield opcode, _Fields(view[offset - length : offset])
