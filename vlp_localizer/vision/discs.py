"""The centres of round lamps whose places are nearly known, all at once."""

from __future__ import annotations

import cv2
import numpy as np

from vlp_localizer.model.types import Array

_LIT = 0.5  # of a disc's brightest row
_WIDE = 0.4  # of its widest row; blur widens the rows nearer a tip
_LOW, _RAMP = 0.25, 0.4  # of a row's level, over which a pixel goes from outside to inside


def fit_discs(windows: Array, backgrounds: Array) -> Array:
    """(N, h, w) uint8 windows and their (N,) grey levels -> (N, 4) x, y, width and RMS misfit, in pixels.

    The squared width of an ellipse's rows is a parabola that peaks at its centre, and their middles lie on a
    line through it. A stripe dims a whole row and changes neither. NaN where the light is no such thing.
    """
    count, height, width = windows.shape
    rows = windows.reshape(-1, width)
    base = backgrounds.repeat(height).astype(np.float32)[:, None]
    levels = np.maximum(cv2.reduce(rows, 1, cv2.REDUCE_MAX) - base, 1.0)
    cover = rows - (base + _LOW * levels)
    cover /= _RAMP * levels
    cover = cv2.threshold(cv2.max(cover, 0.0), 1.0, 1.0, cv2.THRESH_TRUNC)[1]  # type: ignore[call-overload,unused-ignore]
    columns = np.arange(width, dtype=np.float32)
    widths = (cover @ np.ones(width, np.float32)).reshape(count, height) + np.float64(1e-6)
    middles = (cover @ columns).reshape(count, height) / widths
    shares = levels.reshape(count, height)
    shares = shares / shares.max(1, keepdims=True)
    weights = shares**4 * (shares > _LIT)
    weights *= widths > _WIDE * (widths * (shares > _LIT)).max(1, keepdims=True)
    places = np.linspace(-1.0, 1.0, height)
    terms = np.array([np.ones(height), places, places * places])
    weighted = terms * (weights / (widths * widths))[:, None]
    gram = weighted @ terms.T + 1e-12 * np.eye(3)
    fits = np.linalg.solve(gram, weighted @ np.stack([widths * widths, middles], axis=2))
    (a, b, c), (d, e, f) = fits.T
    misses = (fits[:, :, 0] @ terms / widths - widths) / 4
    with np.errstate(all="ignore"):
        y = np.where(c < 0, -b / (2.0 * c), np.nan)
        misfit = np.sqrt((weights * misses * misses).sum(1) / (weights.sum(1) - 3.0))
        return np.array([d + y * (e + y * f), (y + 1.0) * (height - 1) / 2, np.sqrt(a + b * y / 2), misfit]).T
