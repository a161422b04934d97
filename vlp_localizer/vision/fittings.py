"""Joins shining parts into fittings, and measures each on the ceiling, where no view changes its shape."""

from __future__ import annotations

import math

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.types import Array
from vlp_localizer.vision.parts import Parts, following
from vlp_localizer.vision.perspective import Ceiling

_GAP = 0.3  # of the sides with which two parts face each other, up to which they are one fitting
_TUBE = 2.5  # length over width from which parts that lie end to end stay apart
_BARE = 8.0  # length over width of a bare tube
_LONG = 1.4  # length over width from which a fitting shows a direction
_SPECK, _CROWD = 4.5, 16.0  # pixels across a speck, and to other light that makes it a glint
_SCRAP = 15.0  # times its area, that a neighbour must have for a part to be a reflection of it
_GLOW = 0.2  # share of an outline that fades slowly, from which it is that of a glow
_GLARE = 5000.0  # square pixels
_LOPSIDED = 0.08  # of a fitting's size; a whole one looks the same when turned by half a turn
_HALF_LAMP = 0.1  # radians that a cut lamp's middle may lie from the part in view
_WIDEST_CUT = 0.35  # of the ceiling's height; a wider light that is cut is a window or glare
_ANGLES = np.arange(16) * np.pi / 8
_COMPASS = np.array([np.cos(_ANGLES), np.sin(_ANGLES)], np.float32)


def measure_fittings(parts: Parts, ceiling: Ceiling) -> list[tuple[Blob, float]]:
    """Each fitting, and its grey levels over the ceiling."""
    places = ceiling.places(parts.points)
    flat, ends = places.astype(np.float32), [*parts.starts.tolist(), len(places)]
    fittings, rows = [], []
    for members in _groups(parts, places):
        hull = cv2.convexHull(np.concatenate([flat[ends[part] : ends[part + 1]] for part in members]))[:, 0]
        sums = cv2.moments(hull)
        if sums["m00"] < 1.0:
            continue
        x, y = sums["m10"] / sums["m00"], sums["m01"] / sums["m00"]
        (box_x, box_y), sides, _ = cv2.minAreaRect(hull)
        width, length = sorted(sides)
        tapers = sums["m00"] < 0.95 * length * width and 4.0 * width > length
        if tapers and 0.6 * ceiling.height < math.hypot(x, y) < 4.0 * length and _is_upright(hull, x, y):
            continue
        angle = math.atan2(2.0 * sums["mu11"], sums["mu20"] - sums["mu02"]) / 2
        if length > _TUBE * width:  # Its ends place it better than its area, which bloom may swell at one.
            shift = (box_x - x) * math.cos(angle) + (box_y - y) * math.sin(angle)
            x, y = x + shift * math.cos(angle), y + shift * math.sin(angle)
        reaches = (hull @ _COMPASS).max(0)
        fittings.append(members)
        rows.append((x, y, angle if length > _LONG * width else math.atan2(y, x), length, width, *reaches))
    if not rows:
        return []
    table = np.array(rows)
    centres, angles, sizes = table[:, :2], table[:, 2], table[:, 3:5]
    reaches = table[:, 5:] - centres @ _COMPASS
    lopsided = np.abs(reaches[:, :8] - reaches[:, 8:]).max(1)
    cos, sin = np.cos(angles), np.sin(angles)
    arms = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1) * sizes[:, :, None] / 2
    beside = arms[:, 1:] * (2.0 * _GAP * sizes[:, :1] / sizes[:, 1:])[..., None]
    arms = np.concatenate([arms, beside], 1)
    pixels = ceiling.pixels(centres[:, None] + np.concatenate([np.zeros_like(beside), arms, -arms], 1))
    chords = pixels[:, 1:3] - pixels[:, 4:6]
    # A lone tube along the border may have a twin beyond it.
    lone = (sizes[:, 0] > _BARE * sizes[:, 1]) & ~ceiling.lens.contains(pixels[:, 3::3]).all(1)
    found = []
    for members, (u, v), (along, across), (length, width), skew, halved in zip(
        fittings, pixels[:, 0].tolist(), chords.tolist(), sizes.tolist(), lopsided.tolist(), lone.tolist()
    ):
        long, wide = math.hypot(*along), math.hypot(*across)
        if not long * wide > 0:
            continue
        skew *= min(long / length, wide / width)
        cut, glow = any(map(parts.cut.item, members)), max(map(parts.glow.item, members)) > _GLOW
        partial = cut or (halved and len(members) == 1) or skew > 1.0 + _LOPSIDED * math.sqrt(long * wide)
        if (cut and (glow or width > _WIDEST_CUT * ceiling.height)) or (partial and max(long, wide) < _CROWD):
            continue
        direction, sigma = None, math.hypot(max(skew - 0.5, 0.05), 0.03 * wide * glow)
        if partial:
            sigma, long, wide = max(long / 2, _HALF_LAMP * ceiling.height * cut), 0.0, 0.0
        elif length > _LONG * width and max(long, wide) > 2 * _SPECK:
            direction = math.atan2(along[1], along[0]) % math.pi
        elif long < wide:
            long, wide = wide, long
        bloom = min(parts.bloom.item(members[0]), wide / 2)
        blob = Blob(
            u,
            v,
            sigma=sigma,
            size=math.hypot(along[ceiling.readout], across[ceiling.readout]),
            saturated=any(map(parts.saturated.item, members)),
            direction=direction,
            direction_sigma=Blob.direction_sigma
            if direction is None
            else math.hypot(0.005, (0.4 + sigma) / (long * (1.0 - width / length))),
            length=long - bloom,
            width=wide - bloom,
        )
        found.append((blob, max(map(parts.levels.item, members))))
    return found


def _groups(parts: Parts, places: Array) -> list[list[int]]:
    """The parts of each fitting. Glints, halos and lights near the horizon are in none."""
    areas, centres, spreads = _moments(places, parts.starts)
    dx, dy = (axis[:, None] - axis for axis in centres.T)
    squares = dx * dx + dy * dy + 1e-9
    xx, xy, yy = (moment[:, None] for moment in spreads.T)
    # Each part's extent towards each other one, and across that line.
    variance = (xx * dx * dx + 2.0 * xy * dx * dy + yy * dy * dy) / squares
    along, across = np.sqrt(12.0 * np.abs([variance, xx + yy - variance]))
    gaps = np.sqrt(squares) - (along + along.T) / 2
    ends = np.append(parts.starts[1:], len(places))
    for part in np.flatnonzero(parts.cut & (areas > _GLARE)).tolist():  # Moments miss the shape of glare.
        nearest = cdist(places[parts.starts[part] : ends[part] : 4], centres).min(0) - along[:, part] / 2
        gaps[part] = gaps[:, part] = np.maximum(gaps[part], nearest)
    end_on = along > _TUBE * across
    joined = (gaps < _GAP * np.minimum(across, across.T)) & ~((end_on | end_on.T) & (gaps > -0.2 * along))
    joined |= joined.T
    low, high = (how.reduceat(parts.points, parts.starts) for how in (np.minimum, np.maximum))
    apart = np.maximum(*(low[:, None, axis] - high[:, axis] for axis in (0, 1)))
    crowded = (np.maximum(apart, apart.T) < _CROWD).sum(1) > 1
    scrap = ((areas > _SCRAP * areas[:, None]) & (gaps < 0.6 * np.sqrt(areas))).any(1)
    thickness = areas / np.sqrt(np.abs(xx + yy))[:, 0]
    behind = (4.0 * squares < along * along) & (thickness[:, None] > 2.0 * thickness)
    softer = parts.glow[:, None] > parts.glow + _GLOW
    halo = (((joined & softer) | (behind & (parts.glow < _GLOW))) & ~scrap).any(1)
    usable = np.isfinite(areas) & ~(scrap | halo | (crowded & ((high - low).max(1) < _SPECK)))
    groups = {part: [part] for part in np.flatnonzero(usable).tolist()}
    for a, b in np.argwhere(np.triu(joined, 1) & usable & usable[:, None]).tolist():
        if groups[a] is not groups[b]:
            both = groups[a] + groups[b]
            groups.update(dict.fromkeys(both, both))
    return [members for part, members in groups.items() if members[0] == part]


def _moments(points: Array, starts: Array) -> tuple[Array, Array, Array]:
    """Of N polygons: areas, centroids (N, 2), and variance in x, covariance and variance in y (N, 3)."""
    (x, y), (u, v) = points.T, points[following(starts, len(points))].T
    terms = [
        np.full(len(x), 1 / 2),
        (x + u) / 6,
        (y + v) / 6,
        (x * x + x * u + u * u) / 12,
        (2.0 * (x * y + u * v) + x * v + u * y) / 24,
        (y * y + y * v + v * v) / 12,
    ]
    area, *sums = np.add.reduceat(np.array(terms) * (x * v - u * y), starts, axis=1)
    area[area == 0] = np.nan
    x, y, xx, xy, yy = np.array(sums) / area
    return np.abs(area), np.array([x, y]).T, np.array([xx - x * x, xy - x * y, yy - y * y]).T


def _is_upright(hull: Array, x: float, y: float) -> bool:
    """Both sides of a window in a wall point at the zenith. Those of a lamp are parallel."""
    turned = (hull[:, 0] + 1j * hull[:, 1]) * complex(x, -y)
    bearings, ranges = np.angle(turned), np.abs(turned)
    low, high = bearings.min(), bearings.max()
    sides = (ranges[np.abs(bearings - edge) < 0.04 * (high - low)] for edge in (low, high))
    return all(side.max() > 1.25 * side.min() for side in sides)
