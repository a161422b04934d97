"""The centres of round lamps whose places are nearly known, all at once."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from vlp_localizer.model.types import Array

_LIT = 0.5  # of a disc's brightest row
_WIDE = 0.4  # of its widest row; blur widens the rows nearer a tip
_LOW, _HIGH = 0.25, 0.65  # of a row's level, between which a pixel goes from outside to inside


class Disc(NamedTuple):
    """In pixels, from the middle of its window."""

    x: float
    y: float
    width: float
    misfit: float
    pitch: float
    """Of its strongest stripes, in cycles a row."""


def fit_discs(windows: Array, backgrounds: Array) -> list[Disc | None]:
    """Of (N, side, side) uint8 windows and their (N,) grey levels. None where the light is no ellipse.

    The squared width of an ellipse's rows is a parabola that peaks at its centre, and their middles lie on a
    line through it. A stripe dims a whole row and changes neither.
    """
    count, side = windows.shape[:2]
    powers, across = _powers(side)
    tops = cv2.reduce(windows.reshape(-1, side), 1, cv2.REDUCE_MAX).reshape(count, side)
    levels = np.maximum(tops - backgrounds[:, None], 2.5)
    low, high = ((levels * share + (backgrounds[:, None] + 0.5)).astype(np.uint8) for share in (_LOW, _HIGH))
    over = cv2.subtract(cv2.min(windows.reshape(-1), high.repeat(side)), low.repeat(side))
    light, lean = (over.reshape(-1, side).astype(np.float32).dot(across) + 1e-6).T.reshape(2, count, side)
    widths = light / (high - low + 1e-6)
    shares = np.square(levels / levels.max(1, keepdims=True))
    lit = widths * (shares > _LIT**2)
    weights = shares * shares * (lit > _WIDE * lit.max(1, keepdims=True))
    squares = widths * widths
    by_square = weights / squares
    sums = np.array([by_square, weights, by_square * lean / light, weights * squares]).dot(powers)
    rates, waves = _waves(side)
    pitches = rates[np.square(np.matmul(levels, waves)).sum(0).argmax(1)]
    return [_solved(*disc) for disc in zip(pitches.tolist(), *sums.tolist())]


@lru_cache(maxsize=64)
def _waves(side: int) -> tuple[Array, Array]:
    """Cycles a row, and their (2, side, rates) cosines and sines, weighted against a lamp's own outline."""
    rates = np.geomspace(2 / side, 0.5, 160)
    waves = np.exp(2j * np.pi * np.outer(np.arange(side), rates)) * np.sqrt(rates)
    waves -= waves.mean(0)
    return rates, np.array([waves.real, waves.imag])


@lru_cache(maxsize=64)
def _powers(side: int) -> tuple[Array, Array]:
    """Of the distance from the middle: (side, 5), and the first two in float32."""
    powers = np.vander(np.arange(side) - (side - 1) / 2, 5, increasing=True)
    return powers, powers[:, :2].astype(np.float32)


def _solved(pitch: float, *sums: list[float]) -> Disc | None:
    """Cramer's rule on the normal equations of both parabolas. For a few discs it beats LAPACK."""
    (s0, s1, s2, s3, s4), squares, middles, (total, *_) = sums
    i, j, k = s2 * s4 - s3 * s3, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2
    m, n, o = s0 * s4 - s2 * s2, s1 * s2 - s0 * s3, s0 * s2 - s1 * s1
    det, spare = s0 * i + s1 * j + s2 * k, squares[0] - 3.0
    if not (det > 0 and spare > 0):
        return None
    (a, b, c), (d, e, f) = (
        ((i * p + j * q + k * r) / det, (j * p + m * q + n * r) / det, (k * p + n * q + o * r) / det)
        for p, q, r, *_ in (squares, middles)
    )
    if not c < 0:
        return None
    y, left = -b / (2.0 * c), total - a * squares[0] - b * squares[1] - c * squares[2]
    return Disc(
        d + y * (e + y * f), y, math.sqrt(abs(a + b * y / 2)), math.sqrt(abs(left) / spare) / 4, pitch
    )
