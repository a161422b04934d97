"""What the storage formats of bags share.

rosbags' own readers refuse a bag whose recorder was killed, and keep ROS 1's index of every message in
memory. So the containers are walked here, and rosbags decodes what is inside them.
"""

from __future__ import annotations

import bz2
import logging
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import BinaryIO, NamedTuple

import rosbags  # noqa: F401  # It brings lz4 and zstd, so it is what a user should be told to install.

# isort: split
import lz4.frame

from vlp_localizer.formats.limits import MAX_BAG_RECORD_BYTES
from vlp_localizer.formats.text import open_bytes

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

logger = logging.getLogger(__name__)

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
DECOMPRESSORS = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": lz4.frame.LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_BLOCK_BYTES = 2**20
_INFLATE_STEP = 2**24

Record = tuple[int, int, "bytes | memoryview"]
"""Log time in nanoseconds, channel number, and the serialized message."""


class Damage(ValueError):
    """Bytes that do not follow the format."""


@dataclass(frozen=True)
class Channel:
    topic: str
    type: str
    encoding: str
    """cdr or ros1, in a bag that we can decode."""
    definition: str
    """Empty when the bag has none."""


class Block(NamedTuple):
    """A stretch of a file that can be read alone."""

    first_time: int
    channels: frozenset[int]
    start: int
    end: int


class Storage(ABC):
    """One file of a bag. Constructing it finds its channels, their message counts and its blocks."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.blocks: list[Block] = []
        self._warned: set[str] = set()

    @abstractmethod
    def read(self, block: Block, channels: Collection[int]) -> Iterator[Record]:
        """In order of log time."""

    def warn(self, fault: str = "cut short or damaged; reading what it holds") -> None:
        if fault not in self._warned:
            self._warned.add(fault)
            logger.warning("%s: %s", self.path, fault)


class ChunkedStorage(Storage):
    """A run of length-prefixed records, some of them chunks of more records, and then an index."""

    MAGIC: bytes

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._channel_sets: dict[frozenset[int], frozenset[int]] = {}
        self.size = path.stat().st_size
        with open_bytes(path) as stream:
            try:
                self._read_index(stream)
            except Damage:
                self.channels, self.counts, self.blocks = {}, Counter(), []
                self._scan(stream)

    @abstractmethod
    def _read_index(self, stream: BinaryIO) -> None:
        """Raises Damage if there is no usable one."""

    @abstractmethod
    def _read_record(self, stream: BinaryIO) -> list[Record]:
        """The messages in the next record. Notes channels on the way. Raises Damage if it cannot go on."""

    def read(self, block: Block, channels: Collection[int]) -> Iterator[Record]:
        with open_bytes(self.path) as stream:
            found = [record for part in self._walk(stream, block.start, block.end) for record in part]
        return iter(sorted((record for record in found if record[1] in channels), key=itemgetter(0)))

    def _add_block(self, first_time: int, channels: Collection[int], start: int, end: int) -> None:
        members = frozenset(channels)  # Blocks share their sets, to stay small.
        self.blocks.append(Block(first_time, self._channel_sets.setdefault(members, members), start, end))

    def _walk(self, stream: BinaryIO, start: int, end: int) -> Iterator[list[Record]]:
        stream.seek(start)
        try:
            while stream.tell() < end:
                yield self._read_record(stream)
        except Damage:
            self.warn()

    def _scan(self, stream: BinaryIO) -> None:
        start = len(self.MAGIC)
        times: list[int] = []
        members: set[int] = set()
        held = 0
        for records in self._walk(stream, start, self.size):
            for time, channel, data in records:
                self.counts[channel] += 1
                times.append(time)
                members.add(channel)
                held += len(data) + 64
            if held >= _BLOCK_BYTES:
                self._add_block(min(times), members, start, stream.tell())
                start, times, members, held = stream.tell(), [], set(), 0
        if times:
            self._add_block(min(times), members, start, self.size)

    def _take(self, stream: BinaryIO, length: int) -> bytes:
        """As many of `length` bytes as the file still has."""
        length = min(length, self.size - stream.tell())
        if length > MAX_BAG_RECORD_BYTES:
            raise Damage
        return stream.read(max(length, 0))

    def _inflate(self, compression: str, data: bytes | memoryview) -> bytes | memoryview:
        if compression in ("", "none"):
            return data
        if compression not in DECOMPRESSORS:
            self.warn(f"skipping chunks with the unknown compression {compression[:20]!r}")
            return b""
        return inflate(compression, data)


def inflate(compression: str, data: bytes | memoryview) -> bytes:
    """As much as comes out of data that may be cut short. Nothing, if it is corrupt or over the limit."""
    decompressor, parts, size = DECOMPRESSORS[compression](), [], 0
    try:
        while not decompressor.eof and (part := decompressor.decompress(data, _INFLATE_STEP)):
            data, size = b"", size + len(part)
            if size > MAX_BAG_RECORD_BYTES:
                return b""
            parts.append(part)
    except (zstd.ZstdError, RuntimeError, OSError):
        return b""
    return b"".join(parts)


def inflate_file(source: Path, target: Path) -> None:
    """Unpacks a .zstd file as far as it goes."""
    try:
        with zstd.open(source) as packed, target.open("wb") as unpacked:
            while part := packed.read1(2**16):
                unpacked.write(part)
    except (zstd.ZstdError, EOFError):
        logger.warning("%s: cut short or damaged; reading what it holds", source)
