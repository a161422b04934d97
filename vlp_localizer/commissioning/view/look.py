"""What one picture says of the camera's settings."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.fix import Fix
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.types import Array

_WHITE = 250
_MOST_PLAIN = 8


@dataclass(frozen=True)
class Lamp:
    blob: Blob
    level: float
    """Its brightest grey."""
    saturation: float
    """The share of its lit pixels that are white."""
    edge: float
    """Pixels in which its light falls off, along the stripes."""
    rows: float | None
    """In one period of its stripes, or in two chips."""

    @property
    def stripes(self) -> float:
        return self.blob.size / self.rows if self.rows else 0.0


@dataclass(frozen=True, eq=False)
class Look:
    t: int
    picture: Array
    readout: str
    lamps: tuple[Lamp, ...]
    background: float
    """The median grey."""
    fix: Fix | None = None


def look_at(
    picture: Array, t: int, blobs: Iterable[Blob], readout: str, rate: float | None, fix: Fix | None = None
) -> Look:
    """`rate` over a blob's `rate_hz` is the rows in one of its periods."""
    background = float(np.median(picture[::8, ::8]))
    lamps = [_lamp(picture, blob, readout, rate, background) for blob in blobs]
    signalling = [lamp for lamp in lamps if lamp.rows or lamp.blob.led is not None]
    faint = (background + max((lamp.level for lamp in lamps), default=0.0)) / 2
    plain = [lamp for lamp in lamps if lamp not in signalling and lamp.level >= faint]
    return Look(t, picture, readout, (*signalling, *plain[:_MOST_PLAIN]), background, fix)


def _lamp(picture: Array, blob: Blob, readout: str, rate: float | None, background: float) -> Lamp:
    side = 2 * round(0.9 * max(blob.size, blob.width)) + 9
    u, v = np.clip(np.rint((blob.u, blob.v)), 0, np.array(picture.shape[::-1]) - 1).tolist()
    patch = cv2.getRectSubPix(picture, (side, side), (u, v))
    across = patch.max(0 if readout.startswith("rows") else 1).astype(float)
    level = float(across.max())
    lit = np.count_nonzero(patch >= (level + min(background, level)) / 2)
    fall = np.abs(across[2:] - across[:-2]).max() / 2
    is_sending = blob.striped or blob.channels  # A rate may be carried over from one misread picture.
    rows = rate / blob.rate_hz if rate and blob.rate_hz and is_sending else None
    return Lamp(
        blob,
        level,
        min(np.count_nonzero(patch >= _WHITE) / lit, 1.0),
        (level - across.min()) / max(fall, 1.0),
        rows,
    )
