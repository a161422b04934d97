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
_SHAPED = 10.0  # pixels across, from which a blob that fits no outline is probably partly hidden
_MIN_FULLNESS = 0.92  # area over that of an ellipse as spread out: a square has 0.95, two discs 0.89
_MIN_STRIPED_FULLNESS = 0.8  # bridged stripes leave dents
_MAX_LOPSIDED = 0.45  # pixels; the steps of an outline without anti-aliasing stay under this
_TUBE, _WINDOW = 25.0, 10_000  # elongation, and pixels of area, from which outlines cost more than they give
_WINDOW_STEPS = 6


def centroid(patch: Patch, edges: Edges, unseen_rows: tuple[float, float]) -> Shape | None:
    """The centre of the lit area. Dark stripes may hide rows at either end, which the error allows for."""
    sums = _area_moments(patch, edges, math.ceil(max(unseen_rows)))
    if sums is None:
        return None
    hiding = 0.2 * min(sum(unseen_rows), 2.0 * edges.width)
    shapeless = 0.1 * edges.width * (edges.width >= _SHAPED)
    if (
        patch.saturated and _fullness(sums) > _MIN_STRIPED_FULLNESS
    ):  # Its half-lit rows are narrow, which spoils only an outline.
        shapeless = min(shapeless, 3.0 * _lopsidedness(sums))
    return _shape(sums, patch, edges, math.hypot(hiding, shapeless), math.inf)


def steady_centroid(patch: Patch, edges: Edges) -> Shape | None:
    """For light without stripes. None where an outline may do better: two lamps, or a covered one."""
    sums = _area_moments(patch, edges, 0)
    if sums is None or min(sums["mu20"], sums["mu02"]) <= 0:
        return None
    lopsided = _lopsidedness(sums)
    shape, area = _shape(sums, patch, edges, lopsided, 0.0), sums["m00"]
    if shape.elongation > _TUBE or area > _WINDOW:
        return shape
    return shape if _fullness(sums) > _MIN_FULLNESS and lopsided < _MAX_LOPSIDED else None


def _lopsidedness(sums: dict[str, float]) -> float:
    """Something in front of one side moves the centroid by about this many pixels."""
    return 2.0 * math.hypot(sums["mu30"] / sums["mu20"], sums["mu03"] / sums["mu02"])


def _fullness(sums: dict[str, float]) -> float:
    spread = sums["mu20"] * sums["mu02"] - sums["mu11"] ** 2
    return sums["m00"] ** 2 / (4.0 * math.pi * math.sqrt(spread)) if spread > 0 else 0.0


def _area_moments(patch: Patch, edges: Edges, dark_rows: int) -> dict[str, float] | None:
    """Of the share of each pixel that the lamp covers."""
    low, high = (0.08, 1.0) if edges.width < _POINT else (0.2, 0.6)
    low = max(low * patch.peak, 2.0 * patch.noise)
    span = max(high * patch.peak - low, 1.0)
    cover = np.minimum(np.maximum((patch.light - low) / span, 0.0), 1.0)
    sums = cv2.moments(bridged(cover, dark_rows))
    return sums if sums["m00"] > 0 else None


def _shape(sums: dict[str, float], patch: Patch, edges: Edges, bias: float, misfit: float) -> Shape:
    x, y, xx, xy, yy = (sums[name] / sums["m00"] for name in ("m10", "m01", "mu20", "mu11", "mu02"))
    sigma = math.hypot(2.0 * patch.noise / patch.peak, 0.2 / max(edges.width, 1.0), bias)
    return Shape(x, y, sigma, edges.first - 0.5, edges.last + 0.5, (xx, xy, yy), misfit)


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
