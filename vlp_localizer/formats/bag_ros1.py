"""The ROS 1 bag container, version 2.0, whole or cut short."""

from __future__ import annotations

import io
import struct
from typing import Any, BinaryIO

from vlp_localizer.formats.bag_storage import Channel, ChunkedStorage, Damage, Record
from vlp_localizer.model.types import SECOND

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"

_Header = dict[bytes, bytes]


class Ros1Storage(ChunkedStorage):
    MAGIC = b"#ROSBAG V2.0\n"

    def _read_index(self, stream: BinaryIO) -> None:
        try:
            stream.seek(len(self.MAGIC))
            header, _ = self._header(stream)
            (index_start,), (chunks,) = _field(header, b"index_pos", "Q"), _field(header, b"chunk_count", "I")
            if not 0 < index_start <= self.size:
                raise Damage
            stream.seek(index_start)
            while stream.tell() < self.size:
                self._read_index_record(stream, index_start)
            if len(self.blocks) != chunks or not set(self.counts) <= set(self.channels):
                raise Damage
        except Damage:
            self.warn()
            raise

    def _read_index_record(self, stream: BinaryIO, index_start: int) -> None:
        header, length = self._header(stream)
        data = self._exactly(stream, length)
        self._note(header, data)
        if header.get(b"op") == _CHUNK_INFO:
            (start,) = _field(header, b"chunk_pos", "Q")
            if len(data) % 8 or start >= index_start:
                raise Damage
            counts = dict(struct.iter_unpack("<II", data))
            self.counts.update(counts)
            self._add_block(_time(header, b"start_time"), counts, start, start + 1)  # That one record.

    def _read_record(self, stream: BinaryIO) -> list[Record]:
        header, length = self._header(stream)
        if header.get(b"op") != _CHUNK:
            return self._note(header, self._exactly(stream, length))
        compression = header.get(b"compression", b"").decode("ascii", "replace")
        if not length and compression != "none":  # The recorder fills in the length last.
            length = self.size
        data = self._inflate(compression, self._take(stream, length))
        if len(data) != _field(header, b"size", "I")[0]:
            self.warn()
        chunk, messages = io.BytesIO(data), []
        try:
            while chunk.tell() < len(data):
                header, length = self._header(chunk)
                messages += self._note(header, self._exactly(chunk, length))
        except Damage:
            self.warn()
        return messages

    def _note(self, header: _Header, data: bytes) -> list[Record]:
        """Returns a message, and remembers a connection."""
        if header.get(b"op") == _MESSAGE:
            return [(_time(header, b"time"), _field(header, b"conn", "I")[0], data)]
        if header.get(b"op") == _CONNECTION:
            texts = {key: value.decode("utf-8", "replace") for key, value in (_fields(data) | header).items()}
            package, _, name = texts.get(b"type", "").partition("/")
            definition = texts.get(b"message_definition", "")
            channel = Channel(texts.get(b"topic", ""), f"{package}/msg/{name}", "ros1", definition)
            self.channels.setdefault(_field(header, b"conn", "I")[0], channel)
        return []

    def _header(self, stream: BinaryIO) -> tuple[_Header, int]:
        """A record's header, and the length of the data that follows."""
        header = _fields(self._exactly(stream, int.from_bytes(self._exactly(stream, 4), "little")))
        if b"op" not in header:
            raise Damage
        return header, int.from_bytes(self._exactly(stream, 4), "little")

    def _exactly(self, stream: BinaryIO, length: int) -> bytes:
        data = stream.read(length) if isinstance(stream, io.BytesIO) else self._take(stream, length)
        if len(data) < length:
            raise Damage
        return data


def _fields(data: bytes) -> _Header:
    fields, offset = {}, 0
    while offset < len(data):
        end = offset + 4 + int.from_bytes(data[offset : offset + 4], "little")
        name, equals, value = data[offset + 4 : end].partition(b"=")
        if not equals:
            raise Damage
        fields[name], offset = value, end
    return fields


def _field(header: _Header, name: bytes, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack("<" + layout, header[name])
    except (KeyError, struct.error):
        raise Damage from None


def _time(header: _Header, name: bytes) -> int:
    seconds, nanoseconds = _field(header, name, "II")
    return seconds * SECOND + nanoseconds
