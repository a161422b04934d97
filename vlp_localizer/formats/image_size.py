"""A picture's size from its header, so that a small file cannot make the decoder take gigabytes."""

from __future__ import annotations

import io
import warnings
from contextlib import suppress

from PIL.BmpImagePlugin import BmpImageFile
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile
from PIL.WebPImagePlugin import WebPImageFile

from vlp_localizer.formats.limits import MAX_IMAGE_PIXELS, MAX_IMAGE_SIDE
from vlp_localizer.model.types import InputError

_KINDS = (JpegImageFile, PngImageFile, TiffImageFile, BmpImageFile, WebPImageFile)
_ENDS = {JpegImageFile: b"\xff\xd9", PngImageFile: b"IEND"}


def check_size(width: int, height: int, where: str) -> None:
    if width < 1 or height < 1:
        raise InputError(f"{where}: the size {width}x{height} is empty")
    if max(width, height) > MAX_IMAGE_SIDE or width * height > MAX_IMAGE_PIXELS:
        limit = f"{MAX_IMAGE_PIXELS // 10**6} megapixels and {MAX_IMAGE_SIDE} pixels a side"
        raise InputError(f"{where}: {width}x{height} is over the limit of {limit}")


def check_encoded(data: bytes, where: str) -> None:
    """Refuses a picture that is too large, visibly cut short, or of an unknown kind."""
    if data[:1] == b"P" and data[1:2] in b"123456":  # PGM and its kin are not compressed.
        return
    for kind in _KINDS:
        stream = io.BytesIO(data)
        # A header that is not its own fails in many ways.
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            size = kind(stream).size
            break
    else:
        raise InputError(f"{where}: truncated, or not a JPEG, PNG, TIFF, BMP, WebP or PGM/PPM picture")
    check_size(*size, where)
    # JPEG's decoder would fill the missing rows with grey and say nothing.
    if kind in _ENDS and data.rfind(_ENDS[kind], stream.tell()) < 0:
        raise InputError(f"{where}: the picture is truncated or damaged")
