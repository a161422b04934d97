"""Files of photodiode samples: text, WAV or NPY, told apart by content and read in chunks."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from vlp_localizer.formats.sample_text import read_sample_text
from vlp_localizer.formats.text import open_bytes
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_CHUNK = 1 << 16
_WAV_MARKS = (b"RIFF", b"RIFX", b"RF64")
_NPY_MARK = b"\x93NUMPY"
_PADDING_24_BITS = 255
"""SciPy widens 24-bit samples to 32 bits, so their top is this far below the type's."""


@dataclass(frozen=True)
class SampleFile:
    chunks: Iterator[Array]
    """One-dimensional, in order. NaN marks a missing sample."""
    sample_rate: float | None = None
    """When the file says."""
    clip: tuple[float, float] | None = None
    """The range that the file's number type can hold, when samples may reach it."""
    chunk_count: int | None = None


def read_samples(path: Path | str, column: str | None = None, decimal_comma: bool = False) -> SampleFile:
    """`column` picks a column or channel: its number from 1, or in text also its heading or `all`."""
    head = b""
    if Path(path).is_file():  # A pipe can be read only once, and is taken for text.
        with open_bytes(path) as stream:
            head = stream.read(len(_NPY_MARK))
    if head.startswith(_WAV_MARKS):
        rate, values = _read_wav(path)
        return _from_array(values, path, column, rate)
    if head == _NPY_MARK:
        return _from_array(_read_npy(path), path, column, None)
    return SampleFile(read_sample_text(path, column, decimal_comma))


def _read_wav(path: Path | str) -> tuple[float, Array]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            try:
                rate, values = wavfile.read(path, mmap=True)
            except (ValueError, OverflowError):  # 24-bit samples cannot be mapped, nor can a file cut short.
                rate, values = wavfile.read(path)
        except Exception as error:  # A damaged header fails in many ways.
            raise InputError(f"{path}: not a usable PCM or floating-point WAV file: {error}") from None
    if any("EOF" in str(warning.message) for warning in caught):
        logger.warning("%s: cut short; reading the %d samples that it holds", path, len(values))
    if rate <= 0:
        raise InputError(f"{path}: its header gives a sample rate of {rate} Hz")
    return float(rate), values


def _read_npy(path: Path | str) -> Array:
    try:
        values = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception as error:  # The header is parsed as Python, and a damaged one fails in many ways.
        raise InputError(f"{path}: not a whole NPY file of numbers: {error}") from None
    if values.dtype.kind not in "iuf" or values.ndim not in (1, 2):
        raise InputError(
            f"{path}: holds {values.dtype} of shape {values.shape}; expected a row of real numbers"
        )
    return values.T if values.ndim == 2 and values.shape[0] < values.shape[1] else values


def _from_array(values: Array, path: Path | str, column: str | None, rate: float | None) -> SampleFile:
    """(N,) samples, or (N, channels)."""
    channels = 1 if values.ndim == 1 else values.shape[1]
    if not values.size:
        raise InputError(f"{path}: holds no samples")
    if column is None and channels > 1:
        raise InputError(f"{path}: has {channels} channels; choose one with --column 1 to {channels}")
    if column is not None and not (column.isdecimal() and 1 <= int(column) <= channels):
        raise InputError(f"{path}: has no channel {column!r}; it has {channels}, numbered from 1")
    samples = values if values.ndim == 1 else values[:, int(column or 1) - 1]
    clip = None
    if rate is not None and samples.dtype.kind in "iu":
        limits = np.iinfo(samples.dtype)
        clip = float(limits.min), float(limits.max - _PADDING_24_BITS * (limits.bits == 32))
    starts = range(0, len(samples), _CHUNK)
    return SampleFile(
        (np.array(samples[start : start + _CHUNK]) for start in starts), rate, clip, len(starts)
    )
