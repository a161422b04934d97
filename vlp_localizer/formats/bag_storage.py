"""What the storage formats of bags share."""

from __future__ import annotations

import bz2
import logging
import re
import sys
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import lz4.frame

from vlp_localizer.formats.limits import MAX_BAG_RECORD_BYTES
from vlp_localizer.formats.output import blamed_when_full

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
TRANSIENT_LOCAL = re.compile(r"durability: (1|transient_local)\b")
"""In the QoS profiles that rosbag2 records."""
_DAMAGED = "cut short or damaged; reading what it holds"
_INFLATE_STEP = 2**24

Record = tuple[int, int, bytes]
"""Log time in nanoseconds, channel number, and the serialized message."""


@dataclass(frozen=True)
class Channel:
    topic: str
    type: str
    encoding: str
    """cdr or ros1, in a bag that we can decode."""
    definition: str
    """Empty when the bag has none."""
    latched: bool


class Storage(ABC):
    """One file of a bag. Constructing it finds its channels, their message counts and its first time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.first_time = 0
        self._warned: set[str] = set()

    @abstractmethod
    def read(self, channels: Collection[int]) -> Iterator[Record]:
        """In order of log time."""

    def warn(self, fault: str = _DAMAGED) -> None:
        if fault not in self._warned:
            self._warned.add(fault)
            logger.warning("%s: %s", self.path, fault)


def inflate(compression: str, data: bytes, *_: object) -> bytes:
    """As much as comes out of data that may be cut short. Nothing, if it is corrupt or over the limit."""
    if compression in ("", "none"):
        return data
    try:
        decompressor, parts, size = DECOMPRESSORS[compression](), [], 0
        while not decompressor.eof and (part := decompressor.decompress(data, _INFLATE_STEP)):
            data, size = b"", size + len(part)
            if size > MAX_BAG_RECORD_BYTES:
                return b""
            parts.append(part)
    except (zstd.ZstdError, RuntimeError, OSError, KeyError):
        return b""
    return b"".join(parts)


def inflate_file(source: Path, target: Path) -> None:
    """Unpacks a .zstd file as far as it goes."""
    try:
        with blamed_when_full(target), zstd.open(source) as packed, target.open("wb") as unpacked:
            while part := packed.read1(2**16):
                unpacked.write(part)
    except (zstd.ZstdError, EOFError):
        logger.warning("%s: %s", source, _DAMAGED)
