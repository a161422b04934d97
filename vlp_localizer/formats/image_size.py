"""A picture's size from its header, so that a small file cannot make the decoder take gigabytes."""

from __future__ import annotations

import re
import struct

from vlp_localizer.formats.limits import MAX_IMAGE_PIXELS, MAX_IMAGE_SIDE
from vlp_localizer.model.types import InputError

_JPEG_FRAME_MARKERS = frozenset(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JPEG_SCAN, _JPEG_END = 0xDA, b"\xff\xd9"
_JPEG_MARKER = re.compile(rb"\xff([^\xff\x00])")
_NETPBM = re.compile(rb"P[1-6](?:\s|#.*\n)+(\d{1,9})(?:\s|#.*\n)+(\d{1,9})\s")
_TIFF_WIDTH, _TIFF_HEIGHT, _TIFF_SHORT = 256, 257, 3


def check_size(width: int, height: int, where: str) -> None:
    if width < 1 or height < 1:
        raise InputError(f"{where}: the size {width}x{height} is empty")
    if max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        limit = f"{MAX_IMAGE_PIXELS // 10**6} megapixels and {MAX_IMAGE_SIDE} pixels a side"
        raise InputError(f"{where}: {width}x{height} is over the limit of {limit}")


def check_encoded(data: bytes, where: str) -> None:
    """Refuses a picture that is too large, visibly cut short, or of an unknown kind."""
    try:
        size = _size(data)
    except (struct.error, KeyError, EOFError):
        raise InputError(f"{where}: the picture is truncated or damaged") from None
    if size is None:
        raise InputError(f"{where}: not a JPEG, PNG, TIFF, BMP, WebP or PGM/PPM picture")
    check_size(size[0], size[1], where)


def _size(data: bytes) -> tuple[int, ...] | None:
    if data.startswith(b"\xff\xd8"):
        return _jpeg(data)
    if data.startswith(b"\x89PNG"):
        if data.rfind(b"IEND") < 0:
            raise EOFError
        return struct.unpack_from(">II", data, 16)
    if data.startswith((b"II*\0", b"MM\0*")):
        return _tiff(data)
    if data.startswith(b"BM"):
        return tuple(map(abs, struct.unpack_from("<HH" if data[14:15] == b"\x0c" else "<ii", data, 18)))
    if data.startswith(b"RIFF") and data[8:12] == b"WEBP":
        return _webp(data)
    match = _NETPBM.match(data[:4096])
    return (int(match[1]), int(match[2])) if match else None


def _jpeg(data: bytes) -> tuple[int, ...]:
    size, offset = None, 2
    while marker := _JPEG_MARKER.search(data, offset):
        kind, offset = marker[1][0], marker.end()
        if kind in _JPEG_FRAME_MARKERS and size is None:
            size = struct.unpack_from(">HH", data, offset + 3)[::-1]
        # The decoder would fill the missing rows with grey and say nothing.
        if kind == _JPEG_SCAN and size is not None and data.rfind(_JPEG_END, offset) >= 0:
            return size
        if kind == _JPEG_SCAN:
            break
        offset += struct.unpack_from(">H", data, offset)[0]
    raise EOFError


def _tiff(data: bytes) -> tuple[int, ...]:
    order = "<" if data.startswith(b"II") else ">"
    (start,) = struct.unpack_from(order + "I", data, 4)
    (count,) = struct.unpack_from(order + "H", data, start)
    values: dict[int, int] = {}
    for offset in range(start + 2, start + 2 + 12 * count, 12):
        tag, kind = struct.unpack_from(order + "HH", data, offset)
        values.setdefault(
            tag, struct.unpack_from(order + ("H" if kind == _TIFF_SHORT else "I"), data, offset + 8)[0]
        )
    return values[_TIFF_WIDTH], values[_TIFF_HEIGHT]


def _webp(data: bytes) -> tuple[int, ...]:
    if data[12:16] == b"VP8X":
        return tuple(1 + int.from_bytes(data[start : start + 3], "little") for start in (24, 27))
    if data[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return 1 + (bits & 0x3FFF), 1 + (bits >> 14 & 0x3FFF)
    return tuple(side & 0x3FFF for side in struct.unpack_from("<HH", data, 26))
