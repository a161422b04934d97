"""Image messages and picture files to (H, W) uint8 brightness.

Messages are duck-typed: rclpy's, and those that rosbags reads from ROS 1 and ROS 2 bags, all work.
"""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from vlp_localizer.formats.bit_depth import to_8_bits
from vlp_localizer.formats.image_size import check_encoded, check_size
from vlp_localizer.formats.limits import MAX_PICTURE_BYTES
from vlp_localizer.formats.text import open_bytes
from vlp_localizer.model.types import Array, InputError

PICTURE_SUFFIXES = (".jpg", ".jpeg", ".png", ".tif", ".tiff", ".bmp", ".webp", ".pgm", ".ppm", ".pnm")

_TO_GREY = {
    "rgb": cv2.COLOR_RGB2GRAY,
    "bgr": cv2.COLOR_BGR2GRAY,
    "rgba": cv2.COLOR_RGBA2GRAY,
    "bgra": cv2.COLOR_BGRA2GRAY,
}
_DEMOSAIC = {  # OpenCV names a pattern by its second row.
    "bayer_rggb": cv2.COLOR_BayerBG2BGR_EA,
    "bayer_bggr": cv2.COLOR_BayerRG2BGR_EA,
    "bayer_gbrg": cv2.COLOR_BayerGR2BGR_EA,
    "bayer_grbg": cv2.COLOR_BayerGB2BGR_EA,
}
_CHANNELS = {"mono": 1, "pair": 2, "rgb": 3, "bgr": 3, "rgba": 4, "bgra": 4, "uyvy": 2, "yuyv": 2}
_CHANNELS |= dict.fromkeys(_DEMOSAIC, 1)
_LAYOUTS = {f"{kind}{bits}": (kind, f"u{bits // 8}") for kind in _CHANNELS for bits in (8, 16)}
"""Encoding -> the order of its channels, and NumPy's name for the number in each."""
_NUMBERS = {"8u": "u1", "8s": "i1", "16u": "u2", "16s": "i2", "32s": "i4", "32f": "f4", "64f": "f8"}
_ORDERS = {"": "mono", "c1": "mono", "c2": "pair", "c3": "bgr", "c4": "bgra"}
_LAYOUTS |= {
    name + count: (kind, number) for name, number in _NUMBERS.items() for count, kind in _ORDERS.items()
}
_LAYOUTS |= dict.fromkeys(("yuv422", "uyvy"), ("uyvy", "u1"))
_LAYOUTS |= dict.fromkeys(("yuv422_yuy2", "yuyv", "yuy2"), ("yuyv", "u1"))
_PLANAR = ("nv12", "nv21", "nv16", "nv24", "i420", "yv12", "yuv420")  # A whole plane of luma comes first.
_LAYOUTS |= dict.fromkeys(_PLANAR, ("mono", "u1"))
# Rows must stay in the order in which the sensor read them, whatever EXIF says about the horizon.
_AS_STORED = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION


def luma(message: Any) -> Array:
    """Of an Image or a CompressedImage. Treat it as read-only: it may share the message's memory."""
    if hasattr(message, "format"):
        # "bayer_rggb8; jpeg compressed mono8": the last encoding that is named is that of the data.
        named = [word for word in re.split(r"[;\s]", message.format.lower()) if word in _LAYOUTS]
        kind = _LAYOUTS[named[-1]][0] if named else "mono"
        pixels = _decode(_bytes(message.data).tobytes(), f"{message.format[:40]!r} image", _AS_STORED)
        return _brightness(pixels, kind if kind in _DEMOSAIC else "mono")
    encoding = message.encoding.lower()
    check_size(message.width, message.height, "image")
    if encoding not in _LAYOUTS:
        remedy = "publish mono8, mono16, rgb8, bgr8, Bayer or YUV"
        raise InputError(f"image encoding {message.encoding[:40]!r} is not known; {remedy}")
    kind, number = _LAYOUTS[encoding]
    pixels = _view(message, _CHANNELS[kind], np.dtype(number))
    return _brightness(pixels, kind) if pixels.dtype.kind == "u" and kind != "pair" else _unscaled(pixels)


def read_picture(path: Path | str) -> Array:
    """A picture file as stored: EXIF rotation is not applied."""
    return _brightness(_read(path, _AS_STORED), "mono")


def read_mask(path: Path | str) -> Array:
    """(H, W) uint8 that is zero where the picture is black."""
    mask = _read(path, _AS_STORED)
    if mask.dtype != np.uint8:
        return np.where(mask > 0, 255, 0).astype(np.uint8)
    if Path(path).suffix.lower() in (".jpg", ".jpeg"):  # Compression leaves black only nearly black.
        return np.where(mask > 127, 255, 0).astype(np.uint8)
    return mask


def _read(path: Path | str, flags: int) -> Array:
    with open_bytes(path) as stream:
        if Path(path).stat().st_size > MAX_PICTURE_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_PICTURE_BYTES >> 20} MiB")
        return _decode(stream.read(MAX_PICTURE_BYTES), str(path), flags)


def _decode(data: bytes, where: str, flags: int) -> Array:
    check_encoded(data, where)
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except cv2.error:
        pixels = None
    if pixels is None:
        raise InputError(f"{where}: the picture is truncated or damaged")
    check_size(pixels.shape[1], pixels.shape[0], where)
    if pixels.dtype not in (np.uint8, np.uint16):
        raise InputError(f"{where}: has {pixels.dtype} pixels; save it with 8 or 16 unsigned bits")
    return pixels


def _bytes(data: Any) -> Array:
    return np.array(data, np.uint8) if isinstance(data, list) else np.frombuffer(data, np.uint8)


def _view(message: Any, channels: int, number: np.dtype[Any]) -> Array:
    """(H, W) or (H, W, channels) in native byte order, without each row's padding."""
    data, width, height = _bytes(message.data), int(message.width), int(message.height)
    depth = number.itemsize
    row = width * channels * depth
    step = int(message.step) or row
    what = f"{width}x{height} {message.encoding} image"
    if message.encoding.lower() in _PLANAR and step * height >= len(data) >= 1.5 * row * height:
        step = row  # Some drivers count the colour planes into the step.
    if step < row:
        raise InputError(f"{what}: its step is {step} bytes, but a row needs {row}")
    if len(data) < step * (height - 1) + row:
        raise InputError(f"{what}: truncated: it has {len(data)} of {step * height} bytes")
    dtype = number.newbyteorder(">" if message.is_bigendian else "<")
    pixels: Array = np.ndarray(
        (height, width, channels), dtype, data.data, 0, (step, channels * depth, depth)
    )
    if depth > 1:
        pixels = np.require(pixels, number, ["C", "A"])
    return pixels[..., 0] if channels == 1 else pixels


def _brightness(pixels: Array, kind: str) -> Array:
    if kind in _TO_GREY:
        pixels = cv2.cvtColor(pixels, _TO_GREY[kind])
    elif kind in ("uyvy", "yuyv"):
        pixels = cv2.extractChannel(pixels, kind.index("y"))
    elif kind in _DEMOSAIC and min(pixels.shape) > 2:
        packed = np.ascontiguousarray(pixels)  # OpenCV's edge-aware demosaic misreads padded rows.
        # Green alone, filled in along edges: a stripe stays sharp, and a lamp's colour leaves no pattern.
        pixels = cv2.extractChannel(cv2.cvtColor(packed, _DEMOSAIC[kind]), 1)
    return pixels if pixels.dtype == np.uint8 else to_8_bits(pixels)


def _unscaled(pixels: Array) -> Array:
    """Of numbers whose type does not tell which is white."""
    pixels = pixels.astype(np.float32)
    pixels = np.nan_to_num(pixels[..., :3].mean(2) if pixels.ndim == 3 else pixels, posinf=0.0)
    if pixels.max() <= 1:
        pixels = pixels * 255
    if pixels.max() <= 255:
        return pixels.clip(0, 255).round().astype(np.uint8)
    return to_8_bits(pixels.clip(0, 65535).astype(np.uint16))
