"""The centre of a square or tube lamp: four straight sides fitted to the ends of its lit rows."""

from __future__ import annotations

import math
from typing import NamedTuple

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.edges import Edges, Shape

_MIN_POINTS = 8
_STEPS = 3
_DIRECTIONS = 6  # of the hull's longest sides are tried
_SKEW_COST = 0.15  # pixels a point that a skewed start must gain, times the cosine of its corner
_PARALLEL = 0.03  # weight of the opposite side's points in a side's direction; perspective tapers a panel
_STIFFNESS = 6.0  # square pixels of scatter with which a side keeps its starting direction
_WELL_MET = 2.2  # row ends on a side; fewer may be the corners of the next sides
_FLAT = 0.06  # sine of the angle within which a side runs along the rows, and has no row ends


class _Side(NamedTuple):
    """The points with nx·x + ny·y = offset. The normal points outward."""

    nx: float
    ny: float
    offset: float


def fit_panel(edges: Edges, unseen_rows: tuple[float, float], cut: bool) -> Shape | None:
    """None if the points are too few. With a side out of view, the error is infinite.

    A side that no lit row meets lies within `unseen_rows` of the light, above it and below it.
    """
    if len(edges.x) < _MIN_POINTS:
        return None
    x, y = edges.x, edges.y
    terms = np.array([x, y, np.full(len(x), -1.0), x * x, x * y, y * y])
    sides = start = _enclose(terms[:2])
    for _ in range(_STEPS):
        distances = np.abs(np.array(sides) @ terms[:3])
        miss = distances.min(0)
        weights = edges.weights / (1.0 + (miss / (0.3 + 2.0 * float(miss.sum()) / len(x))) ** 2) ** 2
        sums = (((distances == miss) * weights) @ terms.T).tolist()
        sides = [_refit(sums[i], sums[i - 2], start[i], sides[i]) for i in range(4)]
    miss = np.abs(np.array(sides) @ terms[:3]).min(0)
    misfit = math.sqrt(edges.weights @ miss**2 / edges.weights.sum())
    errors, counts = [], [-side[2] for side in sums]
    for i, (side, count) in enumerate(zip(sides, counts)):
        if count > _WELL_MET and abs(side.nx) > _FLAT:
            errors.append(max(misfit, 0.2) / math.sqrt(count))
        else:
            sides[i], error = _beyond_the_light(side, terms[:2], unseen_rows[side.ny > 0])
            errors.append(math.inf if cut else error)
    return _quadrilateral(sides, math.hypot(*errors) / 2, misfit)


def _enclose(points: Array) -> list[_Side]:
    """The parallelogram around (2, N) points that they hug best, its sides in order."""
    hull = cv2.convexHull(np.ascontiguousarray(points.T, np.float32))[:, 0].astype(float)
    steps = hull - hull[np.arange(-1, len(hull) - 1)]
    along = steps[np.argsort(-np.hypot(steps[:, 0], steps[:, 1]))[:_DIRECTIONS]]
    angles = np.arctan2(along[:, 1], along[:, 0])
    angles = np.concatenate([angles, angles + np.pi / 2])
    normals = np.array([np.cos(angles), np.sin(angles)]).T
    offsets = normals @ points
    low, high = offsets.min(1), offsets.max(1)
    misses = np.minimum(offsets - low[:, None], high[:, None] - offsets)
    misses[np.abs(normals[:, 0]) < 1e-3] += 1.0  # the ends of one row are no evidence of a side
    skew = np.abs(normals @ normals.T)
    costs = np.minimum(misses[:, None], misses).mean(2) + _SKEW_COST * skew + 1e6 * (skew > 0.85)
    pair = divmod(int(costs.argmin()), len(angles))
    forward = [_Side(normals.item(i, 0), normals.item(i, 1), high.item(i)) for i in pair]
    return forward + [_Side(-side.nx, -side.ny, -low.item(i)) for side, i in zip(forward, pair)]


def _scatter(sums: list[float]) -> tuple[float, float, float]:
    x, y, count, xx, xy, yy = sums
    count = max(-count, 1e-9)
    return xx - x * x / count, xy - x * y / count, yy - y * y / count


def _refit(own: list[float], opposite: list[float], start: _Side, side: _Side) -> _Side:
    """Total least squares, from the weighted sums of (x, y, -1, xx, xy, yy) of each side's points."""
    count = -own[2]
    if count < 0.2:
        return side
    prior = (start.ny**2, -start.nx * start.ny, start.nx**2)
    xx, xy, yy = (
        mine + _PARALLEL * other + _STIFFNESS * kept
        for mine, other, kept in zip(_scatter(own), _scatter(opposite), prior)
    )
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    nx, ny = -math.sin(angle), math.cos(angle)
    if nx * start.nx + ny * start.ny < 0:
        nx, ny = -nx, -ny
    return _Side(nx, ny, (nx * own[0] + ny * own[1]) / count)


def _beyond_the_light(side: _Side, points: Array, unseen_rows: float) -> tuple[_Side, float]:
    """Where a side with few or no row ends is likely to be, and the error of that."""
    nx, ny, _ = side
    unseen = unseen_rows * abs(ny)
    # Nearer than halfway, since a stripe fades over a row or two.
    offset = float((nx * points[0] + ny * points[1]).max()) + 0.3 * unseen + 0.5 * abs(ny) * (abs(nx) < 0.2)
    return _Side(nx, ny, offset), 0.4 + 0.35 * unseen


def _quadrilateral(sides: list[_Side], sigma: float, misfit: float) -> Shape | None:
    corners = []
    for a, b in zip(sides, sides[1:] + sides[:1]):
        det = a.nx * b.ny - a.ny * b.nx
        if abs(det) < 0.3:
            return None
        corners.append(((a.offset * b.ny - b.offset * a.ny) / det, (a.nx * b.offset - b.nx * a.offset) / det))
    sums = cv2.moments(np.array(corners, np.float32))
    area, rows = sums["m00"], [row for _, row in corners]
    moments = (sums["mu20"], sums["mu11"], sums["mu02"])
    if area < 1.0 or min(moments[0], moments[2]) <= 0:
        return None
    xx, xy, yy = (moment / area for moment in moments)
    return Shape(
        sums["m10"] / area, sums["m01"] / area, sigma, min(rows), max(rows), (xx, xy, yy), misfit, True
    )
