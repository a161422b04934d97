"""Finds the messages of an MCAP or ROS 1 file without its index, up to the last byte of a cut chunk.

Libraries drop that chunk, which is all of a short recording, and stop at the first damaged one.
"""

from __future__ import annotations

import io
import mmap
import re
import struct
import zlib
from abc import abstractmethod
from array import array
from collections.abc import Collection, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from rosbags.rosbag1.reader import Header, ReaderError, RecordType
from rosbags.typesys.msg import normalize_msgtype

from vlp_localizer.formats.bag_storage import TRANSIENT_LOCAL, Channel, Record, Storage, inflate
from vlp_localizer.formats.limits import MAX_BAG_RECORD_BYTES
from vlp_localizer.formats.text import open_bytes

_DAMAGE = (ValueError, KeyError, OverflowError, MemoryError, struct.error, ReaderError)
_CHUNKS_AT_HAND = 8
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK = 2, 3, 4, 5, 6  # Opcodes of mcap.dev/spec.


class Salvage(Storage):
    """A run of length-prefixed records, some of them chunks of more records."""

    MAGIC: bytes
    _CHUNK_START: re.Pattern[bytes]
    """Where to go on after a damaged length."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._size, self._ended = path.stat().st_size, False
        index, offset = array("Q"), len(self.MAGIC)
        with open_bytes(path) as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as whole:
            while offset < self._size and not self._ended:
                try:
                    for place, (time, channel, _) in enumerate(self._messages_at(stream, offset)):
                        index.extend((time, channel, offset, place))
                        self.counts[channel] += 1
                    offset = stream.tell()
                except _DAMAGE:
                    self.warn()
                    offset = next(
                        (m.start() for m in self._CHUNK_START.finditer(whole, offset + 1)), self._size
                    )
        if not self._ended:
            self.warn()
        rows = np.frombuffer(index, np.uint64).reshape(-1, 4)
        self._index = rows[np.argsort(rows[:, 0], kind="stable")]
        self.first_time = int(self._index[0, 0]) if index else 0

    def read(self, channels: Collection[int]) -> Iterator[Record]:
        with open_bytes(self.path) as stream:
            messages_at = lru_cache(_CHUNKS_AT_HAND)(partial(self._messages_at, stream))
            for _, channel, offset, place in map(np.ndarray.tolist, self._index):
                if channel in channels:
                    yield messages_at(offset)[place]

    @abstractmethod
    def _record(self, stream: BinaryIO) -> list[Record]:
        """The messages in the next record. Notes channels on the way."""

    def _messages_at(self, stream: BinaryIO, offset: int) -> list[Record]:
        stream.seek(offset)
        return self._record(stream)

    def _chunk(self, outer: BinaryIO, data: bytes, size: int) -> list[Record]:
        chunk, messages = io.BytesIO(data), []
        if isinstance(outer, io.BytesIO):
            raise ValueError("a chunk in a chunk")
        try:
            while chunk.tell() < max(size, len(data)):
                messages += self._record(chunk)
        except _DAMAGE:
            self.warn()
        return messages

    def _take(self, stream: BinaryIO, length: int, whole: bool = True) -> bytes:
        most = length if isinstance(stream, io.BytesIO) else min(length, self._size - stream.tell())
        data = stream.read(most) if most <= MAX_BAG_RECORD_BYTES else b""
        if len(data) < (length if whole else most):
            raise ValueError("cut short")
        return data


class McapSalvage(Salvage):
    MAGIC = b"\x89MCAP0\r\n"
    _CHUNK_START = re.compile(rb"\x06.{4}\0{4}.{20}\0{4}.{4}(\0{4}|\x04\0{3}zstd|\x03\0{3}lz4)", re.DOTALL)

    def __init__(self, path: Path) -> None:
        self._schemas = {0: ("", "")}
        super().__init__(path)

    def _record(self, stream: BinaryIO) -> list[Record]:
        opcode, length = _unpack(stream, "BQ")
        if opcode == _CHUNK:
            _, _, size, checksum = _unpack(stream, "QQQI")
            compression, (packed,) = self._text(stream), _unpack(stream, "Q")
            if length != 40 + len(compression) + packed:
                raise ValueError("not a chunk")
            body = self._take(stream, packed, whole=False)
            data = inflate(compression, body)
            if len(body) == packed and checksum and zlib.crc32(data) != checksum:
                self.warn("skipping a damaged chunk, whose checksum is wrong")
                return []
            return self._chunk(stream, data, size)
        if opcode == 0:  # A file system leaves zeros after a power cut.
            raise ValueError("not a record")
        body = self._take(stream, length)
        fields = io.BytesIO(body)
        if opcode == _MESSAGE:
            channel, _, log_time, _ = _unpack(fields, "HIQQ")
            return [(log_time, channel, fields.read())]
        if opcode == _SCHEMA:
            (number,), name, _ = _unpack(fields, "H"), self._text(fields), self._text(fields)
            self._schemas.setdefault(number, (name, self._text(fields)))
        elif opcode == _CHANNEL:
            (number, schema), topic, encoding = _unpack(fields, "HH"), self._text(fields), self._text(fields)
            name, definition = self._schemas[schema]
            latched = bool(TRANSIENT_LOCAL.search(self._text(fields)))
            self.channels.setdefault(number, Channel(topic, name, encoding, definition, latched))
        self._ended |= opcode == _FOOTER and stream.tell() + len(self.MAGIC) == self._size
        return []

    def _text(self, stream: BinaryIO) -> str:
        return self._take(stream, *_unpack(stream, "I")).decode("utf-8", "replace")


class Ros1Salvage(Salvage):
    MAGIC = b"#ROSBAG V2.0\n"
    _CHUNK_START = re.compile(rb"[()]\0{3}([\x0f\x10]\0{3}compression=|\x04\0{3}op=\x05)")

    def _record(self, stream: BinaryIO) -> list[Record]:
        header, (length,) = Header.read(stream), _unpack(stream, "I")
        kind = header.get_uint8("op")
        if kind == RecordType.CHUNK:
            compression = header.get_string("compression")
            if not length and compression != "none":  # The recorder fills in the length last.
                length = self._size
            data = inflate(compression, self._take(stream, length, whole=False))
            return self._chunk(stream, data, header.get_uint32("size"))
        data = self._take(stream, length)
        if kind == RecordType.MSGDATA:
            return [(header.get_time("time"), header.get_uint32("conn"), data)]
        if kind == RecordType.CONNECTION:
            fields = Header.read(io.BytesIO(struct.pack("<I", length) + data))
            definition = fields.get("message_definition", b"").decode("utf-8", "replace")
            name = normalize_msgtype(fields.get_string("type"))
            channel = Channel(
                header.get_string("topic"), name, "ros1", definition, fields.get("latching") == b"1"
            )
            self.channels.setdefault(header.get_uint32("conn"), channel)
        return []


def _unpack(stream: BinaryIO, layout: str) -> tuple[Any, ...]:
    return struct.unpack("<" + layout, stream.read(struct.calcsize("<" + layout)))
