"""The outlines of whatever shines steadily: tubes, panels, downlights and the cells of a louvre.

Lit things are told from lamps by physics. A lamp far outshines the ceiling and has a sharp edge, while the
glow that it casts fades slowly.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.masks import Box, above, crop, grown, kernel, outlines, scaled
from vlp_localizer.vision.patch import SATURATED
from vlp_localizer.vision.spots import Cells

_EDGE, _CORE = 0.4, 0.85  # of a lamp's rise: its outline, and what parts two that bloom joins
_LIT = 25.0  # grey levels of ceiling at which a lamp must rise as much again; at twice that, four times
_NEAR_TOP = 0.93  # of the picture's greatest rise, which is always enough
_SOFT = 2.0  # pixels over which a soft edge falls by a quarter of the rise
_POINT, _LONG = 8, 60  # points of the outline of a speck, and of one that may hold several tubes
_MAX_REGIONS, _MAX_PARTS = 128, 32  # the parts of one region; both bound the work on a cluttered picture
_SQUARE = np.array([[[0, 0]], [[0, 1]], [[1, 1]], [[1, 0]]])
_BLOOM = 2.0  # pixels that a sharp lens adds to a lamp several times brighter than white
_WHITE = 6.0  # grey levels under the peak that still count as white


Wanted = Callable[[Array, Array], Array]
"""From the (N, 2) middles and half sizes of bright patches, in pixels, to (N,) whether to outline each."""


@dataclass(frozen=True, eq=False)
class Parts:
    """N closed outlines, one after another."""

    points: Array  # (P, 2) pixels
    starts: Array  # (N,) each outline's first point
    levels: Array  # (N,) grey levels over the ceiling
    saturated: Array  # (N,)
    bloom: Array  # (N,) pixels by which overexposure has widened it
    cut: Array  # (N,) it meets the border, the mask or the black rim of an undistorted picture
    glow: Array  # (N,) share of its outline beyond which the light fades slowly


class _Cut(NamedTuple):
    """How the outlines of one region were found."""

    level: float
    base: float
    peak: float
    reach: int
    """Pixels beyond an outline within which a lamp's edge has ended."""
    soft: bool
    u: float = np.nan
    """Of a point, whose outline only stands in for it."""
    v: float = np.nan


def find_parts(
    luma: Array, masked: Array | None, cells: Cells, taken: list[Box], wanted: Wanted
) -> Parts | None:
    """In an (H, W) uint8 picture, outside the `taken` boxes of pixels. None if nothing shines."""
    found = [
        (outline, cut)
        for region, box, base, dim, labels in _regions(cells, taken, wanted)
        for outline, cut in _outlines(luma, masked, cells, box, base, dim)
        if _label(labels, outline, cells.size) == region
    ]
    if any(len(outline) > _LONG for outline, _ in found):
        found = [(outline, cut) for outline, cut in found if not _is_glint(outline, cut)]
    if not found:
        return None
    counts = np.array([len(outline) for outline, _ in found])
    table = np.array([cut for _, cut in found])
    level, base, peak, reach, soft = table[:, :5].T
    points = np.concatenate([outline for outline, _ in found])[:, 0].astype(np.intp)
    starts, owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(counts)), counts)
    outward = _outward(points, starts)
    last = np.array(luma.shape[::-1]) - 1

    def along(picture: Array, steps: Array | int) -> Array:
        places = np.minimum(np.maximum(points + outward * steps, 0), last)
        return picture[places[:, 1], places[:, 0]].astype(float)

    def count(flags: Array) -> Array:
        return np.bincount(owner, flags, len(counts))

    inside, beside = along(luma, 0), along(luma, 1)
    beyond, own_level = along(luma, reach.astype(np.intp)[owner, None]), level[owner]
    hidden = ((points == 0) | (points == last)).any(1)
    hidden |= (base[owner] > _LIT) & (along(luma, 3) == 0)
    if masked is not None:
        hidden |= along(masked, 2) > 0
    # Beyond a lamp it is dark, or bright again past its housing. Beyond a glow it is a little dimmer.
    step = 0.08 * (level - base)[owner]
    fading = (beside > own_level - step) & (beyond <= beside) & (beyond > own_level - 4.0 * step)
    glow = soft * count(fading) / np.maximum(count(~hidden), 1.0)
    share = np.minimum((inside - own_level) / np.maximum(inside - beside, 1.0), 1.0)
    edge, saturated = points + outward * share[:, None], peak >= _white(cells)
    edge = np.where(reach[owner, None] > 0, edge, table[owner, 5:] + outward)
    return Parts(
        edge, starts, peak - base, saturated, _BLOOM * (saturated & (base > _LIT)), count(hidden) > 1, glow
    )


def _regions(cells: Cells, taken: list[Box], wanted: Wanted) -> Iterator[tuple[int, Box, float, bool, Array]]:
    """Of each bright patch of cells: label, box, the ceiling's grey, whether it is dim, and all labels."""
    base = cv2.max(cells.backdrop, cells.ceiling)  # type: ignore[call-overload,unused-ignore]
    rise = cv2.min(cv2.subtract(cells.brightest, base), cells.rise)
    top = cv2.minMaxLoc(rise)[1]
    summits = cv2.dilate(rise, kernel(7, 7))
    lit = cv2.compare(rise, cv2.convertScaleAbs(summits, alpha=_EDGE * 0.9), cv2.CMP_GT)
    lit &= above(rise, cells.floor)
    for x, y, w, h in taken:
        size = cells.size
        lit[y // size : (y + h) // size, x // size : (x + w) // size] = 0
    if not cv2.countNonZero(lit):
        return
    _, labels, stats, _ = cv2.connectedComponentsWithStats(lit)
    crests = np.flatnonzero(cv2.compare(rise, cv2.convertScaleAbs(summits, alpha=0.75), cv2.CMP_GT) & lit)
    rises, under = rise.take(crests), base.take(crests).astype(float)
    least = np.maximum(np.minimum(under * under / _LIT, _NEAR_TOP * top), 0.25 * under)
    enough = rises > np.minimum(least, under)
    bright = set(labels.take(crests[rises > least]).tolist())
    regions, first = np.unique(labels.take(crests[enough]), return_index=True)
    levels = under[enough][first].tolist()
    whole = (0, 0, rise.shape[1] + 1, rise.shape[0] + 1)
    order = np.argsort(-stats[regions, 4], kind="stable")
    corners, sizes = np.hsplit(cells.size * stats[regions[order], :4], 2)
    order = order[wanted(corners + sizes / 2, sizes / 2)] if len(order) else order
    for index in order[:_MAX_REGIONS].tolist():
        x, y, w, h, _ = stats[regions[index]].tolist()
        region = regions.item(index)
        yield region, grown((x, y, w, h), 1, 1, whole), levels[index], region not in bright, labels


def _outlines(
    luma: Array, masked: Array | None, cells: Cells, box: Box, base: float, dim: bool
) -> Iterator[tuple[Array, _Cut]]:
    box = scaled(box, cells.size)
    grey = crop(luma, box)
    if masked is not None:
        grey = cv2.subtract(grey, crop(masked, box))
    peak = cv2.minMaxLoc(grey)[1]
    saturated = peak >= _white(cells)
    base, peak = base - cells.noise, peak - cells.noise * (not saturated)  # both were maxima
    rise = peak - base
    level = base + (0.5 if saturated else _EDGE) * rise
    found = outlines(above(grey, level), box[:2])
    points = sum(map(len, found))
    if (
        not dim and 0 < points < _POINT and len(found) == 1
    ):  # Most of its light is in pixels that it only partly covers.
        light = np.maximum(grey - np.float32(base + max(0.08 * rise, 2.0 * cells.noise)), 0)
        sums = cv2.moments(light)
        if np.count_nonzero(light > 0.05 * rise) >= 3:  # fewer are hot pixels
            u, v = box[0] + sums["m10"] / sums["m00"], box[1] + sums["m01"] / sums["m00"]
            yield found[0][0] + _SQUARE, _Cut(level, base, peak, 0, False, u, v)
        return
    skirt = cv2.inRange(grey, level - 0.25 * rise, level)  # type: ignore[call-overload,unused-ignore]
    soft = cv2.countNonZero(skirt) > (_SOFT + 10.0 * cells.noise / rise) * points
    if soft and not saturated and (dim or peak < 0.5 * cells.top):  # a patch of lit ceiling
        return
    if saturated and (soft or points > _LONG):
        white = peak - _WHITE if soft else base + _CORE * rise
        # Outlines within holes count too, since a glow may enclose its lamp.
        rings, links = cv2.findContours(
            above(grey, white), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE, offset=box[:2]
        )
        cores = [ring for n, ring in enumerate(rings) if links[0, n, 3] < 0]
        more, fewer = (sum(len(one) > _LONG / 2 for one in some) for some in (cores, found))
        # A smeared tube only just reaches white, in a line that is too thin to outline.
        smeared = fewer == len(found) and all(cv2.contourArea(core) < len(core) for core in cores)
        if not smeared and (soft or more > max(fewer, 1)):
            level, found = white, cores
    found = sorted((outline for outline in found if len(outline) > (_LONG if dim else 2)), key=len)[
        -_MAX_PARTS:
    ]
    reach = max(4, len(found[-1]) // 70) if found else 0
    for outline in found:
        yield outline, _Cut(level, base, peak, reach, soft)


def _white(cells: Cells) -> float:
    """Video is often white at 235."""
    return min(SATURATED, max(cells.top - _WHITE, 228.0))


def _is_glint(outline: Array, cut: _Cut) -> bool:
    """Beside large lamps, a speck is one. Where the ceiling shows, even a small lamp blooms beyond that."""
    if len(outline) < _POINT and cut.peak < SATURATED:
        return True
    return cut.base > _LIT and cv2.contourArea(outline) < len(outline) * (
        1.0 if len(outline) <= _LONG else 0.7
    )


def _label(labels: Array, outline: Array, cell: int) -> int:
    """Of the first cell on the outline that has one."""
    rows, columns = labels.shape
    for n in range(0, outline.size, 2):
        row, column = outline.item(n + 1) // cell, outline.item(n) // cell
        if label := labels.item(min(row, rows - 1), min(column, columns - 1)):
            return label
    return 0


def following(starts: Array, total: int) -> Array:
    """(P,) the index of each point's successor on its outline."""
    after = np.arange(1, total + 1)
    after[np.append(starts[1:], total) - 1] = starts
    return after


def _outward(points: Array, starts: Array) -> Array:
    """(P, 2) the step to the dark neighbour of each point."""
    after = following(starts, len(points))
    forward, backward = points[after] - points, np.empty_like(points)
    backward[after] = forward
    tangent = np.sign(forward + backward)
    return np.where(tangent.any(1, keepdims=True), tangent[:, ::-1] * (-1, 1), backward)
