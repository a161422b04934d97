"""The centre of a square or tube lamp: a parallelogram fitted to the ends of its lit rows."""

from __future__ import annotations

import math
from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.edges import Edges, Shape

_MIN_POINTS = 8
_STEPS = 3
_WELL_MET = 2.0  # row ends on a side; fewer may belong to the next side, or to a cut
_FLAT = 0.12  # sine of the angle within which a side runs along the rows, and has no row ends


@dataclass(frozen=True, eq=False)
class _Sides:
    """Two parallel sides: the points p with normal · p equal to `low` or to `high`."""

    normal: Array
    low: float
    high: float
    sigma: float = 0.0
    """Error of the line midway between them."""
    met: bool = False
    """Several lit rows end on each."""


def fit_panel(edges: Edges, unseen_rows: tuple[float, float], cut: bool) -> Shape | None:
    """None if the points are too few. With a side out of view, the error is infinite.

    A side that no lit row meets lies within `unseen_rows` of the light, above it and below it.
    """
    if len(edges.x) < _MIN_POINTS:
        return None
    points = np.stack([edges.x, edges.y], axis=1)
    pairs = _enclose(points)
    for _ in range(_STEPS):
        distances = _distances(points, pairs)
        nearest = distances.argmin(0)
        miss = distances.min(0)
        weights = edges.weights / (1.0 + (miss / max(float(miss.mean()), 0.15) / 2) ** 2) ** 2
        pairs = [
            _refit(points, weights * (nearest == 2 * i), weights * (nearest == 2 * i + 1), pair, unseen_rows)
            for i, pair in enumerate(pairs)
        ]
    normals = np.array([pair.normal for pair in pairs])
    if abs(np.linalg.det(normals)) < 0.4:
        return None
    axes = np.linalg.inv(normals)
    x, y = axes @ [(pair.low + pair.high) / 2 for pair in pairs]
    halves = axes * [(pair.high - pair.low) / 2 for pair in pairs]
    moments, reach = halves @ halves.T / 3, np.abs(halves[1]).sum()
    miss = _distances(points, pairs).min(0)
    misfit = math.sqrt(edges.weights @ miss**2 / edges.weights.sum())
    sigma = math.hypot(*(pair.sigma for pair in pairs), 0.3 * misfit)
    if cut and not all(pair.met for pair in pairs):
        sigma = math.inf
    return Shape(x, y, sigma, y - reach, y + reach, (moments[0, 0], moments[0, 1], moments[1, 1]), misfit)


def _enclose(points: Array) -> list[_Sides]:
    """Of the rectangles that lie along a side of the hull, the one that the points hug best."""
    hull = cv2.convexHull(points.astype(np.float32))[:, 0].astype(float)
    sides = hull - np.roll(hull, 1, axis=0)
    lengths = np.hypot(sides[:, 0], sides[:, 1])
    longest = np.argsort(-lengths)[:8]
    along = sides[longest] / np.maximum(lengths[longest, None], 1e-9)
    normals = np.stack([along, along[:, ::-1] * (1.0, -1.0)], axis=1)  # (K, 2, 2)
    offsets = normals @ points.T
    low, high = offsets.min(2, keepdims=True), offsets.max(2, keepdims=True)
    misses = np.minimum(offsets - low, high - offsets) + 1e3 * (np.abs(normals[:, :, :1]) < 1e-3)
    best = misses.min(1).sum(1).argmin()
    return [_Sides(normals[best, i], low[best, i, 0], high[best, i, 0]) for i in range(2)]


def _distances(points: Array, pairs: list[_Sides]) -> Array:
    """(4, N) from each side to each point."""
    normals = np.array([pair.normal for pair in pairs for _ in range(2)])
    offsets = np.array([[offset] for pair in pairs for offset in (pair.low, pair.high)])
    return np.abs(normals @ points.T - offsets)


def _refit(
    points: Array, on_low: Array, on_high: Array, pair: _Sides, unseen_rows: tuple[float, float]
) -> _Sides:
    """Total least squares of two parallel lines, given each point's weight on each."""
    weights = np.array([on_low, on_high])
    totals = weights.sum(1)
    means = weights @ points / np.maximum(totals, 1e-9)[:, None]
    scatter = (points.T * (on_low + on_high)) @ points - (means.T * totals) @ means
    normal = pair.normal
    if scatter[1, 1] > 2.0:
        angle = 0.5 * math.atan2(2 * scatter[0, 1], scatter[0, 0] - scatter[1, 1])
        fitted = np.array([-math.sin(angle), math.cos(angle)])
        if abs(fitted @ normal) > 0.85:
            normal = math.copysign(1.0, fitted @ normal) * fitted
    offsets = points @ normal
    met = (totals > 1.0) & (abs(normal[0]) > _FLAT)
    unseen = np.array(unseen_rows if normal[1] > 0 else unseen_rows[::-1]) * abs(normal[1])
    beyond = 0.35 * unseen + 0.5 * abs(normal[1])  # nearer than halfway, since stripes fade over a row
    low, high = np.where(met, means @ normal, (offsets.min() - beyond[0], offsets.max() + beyond[1]))
    errors = np.where(met, 0.25 / np.sqrt(np.maximum(totals, 0.5)), 0.4 + 0.35 * unseen)
    return _Sides(normal, low, high, math.hypot(*errors) / 2, bool(met.all() and totals.min() > _WELL_MET))
