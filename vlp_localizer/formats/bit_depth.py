"""16-bit pixels to 8 bits, when nothing says how many of the 16 the camera uses."""

from __future__ import annotations

import cv2
import numpy as np

from vlp_localizer.model.types import Array

_DEPTHS = (10, 12, 14, 16)
_SAMPLE_LINES = 9
_LIGHT_IN_NOISES = 6.0  # Times the 90th percentile of steps between neighbours: noise never gets there.


def to_8_bits(pixels: Array) -> Array:
    """(H, W) uint16 -> uint8, on the scale of the smallest usual depth that holds the brightest pixel.

    A dark frame fits a smaller depth than the camera's, and on that scale its noise would look like
    lights. So a frame in which nothing stands out of the noise is taken at the full 16 bits.
    """
    peak = int(pixels.max())
    depth = 8 if peak == 255 else next(depth for depth in _DEPTHS if peak < 1 << depth)
    if depth < 16 and not _shows_light(pixels, depth):
        depth = 16
    return (pixels >> (depth - 8)).astype(np.uint8)


def _shows_light(pixels: Array, depth: int) -> bool:
    # Eroding removes hot pixels, which stand alone.
    brightest_patch = int(cv2.erode(pixels, np.ones((2, 2), np.uint8)).max())
    if brightest_patch >> (depth - 8) == 255:  # Saturated at exactly this depth.
        return True
    stride = max(1, min(pixels.shape) // _SAMPLE_LINES)
    rows, columns = pixels[::stride].astype(np.int32), pixels[:, ::stride].T.astype(np.int32)
    # Stripes run one way, so the quieter direction shows the noise.
    noise = min(np.percentile(np.abs(np.diff(lines, prepend=lines[:, :1])), 90) for lines in (rows, columns))
    return bool(brightest_patch - np.median(rows) > _LIGHT_IN_NOISES * max(noise, 1.0))
