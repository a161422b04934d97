"""Centres for light that has no outline to fit: points, halos and lamps of no regular shape."""

from __future__ import annotations

import math

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.edges import Edges, Shape
from vlp_localizer.vision.masks import bridged
from vlp_localizer.vision.patch import Patch
from vlp_localizer.vision.stripes import envelope

_POINT = 6.0  # pixels across, up to which every pixel of a blob is part of its edge
_WINDOW_STEPS = 6


def centroid(patch: Patch, edges: Edges, unseen_rows: tuple[float, float]) -> Shape | None:
    """The centre of the lit area. Dark stripes may hide rows at either end, which the error allows for."""
    low, high = (0.08, 1.0) if edges.width < _POINT else (0.2, 0.6)
    low = max(low * patch.peak, 2.0 * patch.noise)
    cover = np.clip(patch.light, low, max(high * patch.peak, low + 1.0)) - np.float32(low)
    cover = bridged(cover, math.ceil(max(unseen_rows)))
    sums = cv2.moments(cover)
    mass = sums["m00"]
    if mass <= 0:
        return None
    moments = (sums["mu20"] / mass, sums["mu11"] / mass, sums["mu02"] / mass)
    sigma = math.hypot(2.0 * patch.noise / patch.peak, 0.2 * min(sum(unseen_rows), 2.0 * edges.width))
    return Shape(sums["m10"] / mass, sums["m01"] / mass, sigma, edges.first - 0.5, edges.last + 0.5, moments)


def halo_centre(glow: Patch, dark_rows: float, periodic: bool) -> Shape | None:
    """The centre of a smooth glow, by a centroid in a Gaussian window that follows it.

    Even stripes cancel under a smooth window. Uneven ones are first bridged by the rows' envelope.
    """
    # The core is clipped flat over a few stripes' width, since one stripe can hide half of it.
    rank = max(glow.light.size - 1 - int(2.0 * dark_rows**2), 0)
    ceiling = max(float(np.partition(glow.light, rank, axis=None)[rank]), 0.1 * glow.peak)
    light = np.minimum(glow.light, np.float32(min(ceiling, glow.peak / 2)))
    columns = np.maximum(light.sum(0), 0.0)
    if columns.max() <= 0:
        return None
    radius = max(float(columns.sum() / columns.max()) / 2.5, 1.0)  # the sigma of a Gaussian as wide
    window = max(1.3 * radius, 1.2 * dark_rows)
    x = _windowed_mean(columns, window)
    rows = np.maximum(light @ _gaussian(len(columns), x, window), 0.0).astype(np.float32)
    if rows.max() <= 0:
        return None
    if dark_rows and not periodic:
        rows = _bridge(rows, dark_rows)
    y = _windowed_mean(rows, window)
    striping = dark_rows * min(0.3, (0.1 if periodic else 0.2) * dark_rows / radius)
    sigma = math.hypot((0.05 if glow.hidden is None else 0.1) * radius, striping)
    return Shape(x, y, sigma, y - 2 * radius, y + 2 * radius, (0.0, 0.0, 0.0))


def _bridge(rows: Array, dark_rows: float) -> Array:
    lit = np.flatnonzero(rows >= 0.95 * envelope(rows, 2 * dark_rows))
    return np.maximum(rows, np.interp(np.arange(len(rows)), lit, rows[lit], 0.0, 0.0)) if len(lit) else rows


def _gaussian(length: int, middle: float, sigma: float) -> Array:
    return np.exp(-0.5 * ((np.arange(length) - middle) / sigma) ** 2)


def _windowed_mean(profile: Array, window: float) -> float:
    places = np.arange(len(profile))
    mean = float(profile**2 @ places / (profile @ profile))
    for _ in range(_WINDOW_STEPS):
        weights = profile * _gaussian(len(profile), mean, window)
        mean = float(weights @ places / max(weights.sum(), 1e-9))
    return mean
