"""Divides the cells that rise over the background among the lamps that light them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.masks import (
    Box,
    above,
    bounds,
    bridged,
    crop,
    filled,
    gaps,
    grown,
    kernel,
    outlines,
)

MAX_CORES = 96
"""Bounds the work on a cluttered picture. The cores with the most light are kept."""
CORE_LEVEL = 0.3
"""A lamp is what exceeds this share of its peak: under its dim side, over most of its halo."""
MARGIN = 2
"""Cells around a core that are measured with it. Along the readout, at least a dark stripe."""
_MAX_REGIONS, _CROWD = 500, 40
_PROMINENCE = 1.8  # times the level at which it is an island, for a second lamp in a region
_WIDE_AREA = 0.02  # share of the picture from which a bright area may be the backdrop of a lamp
# How many times larger than a lamp in front of it, each way. One bright stripe is nearly as wide as its lamp.
_MAYBE_BACKDROP, _SURELY_BACKDROP = 1.6, 2.5
_FAINT = 2.5  # times the floor
_SCRAP = 0.25  # of a lamp's peak, under which faint light next to it is its halo
_THIN = 0.2  # width over length of a tube


@dataclass(frozen=True, eq=False)
class Core:
    """The bright part of one lamp, in cells."""

    contours: list[Array]
    box: Box
    region: Box
    """Of all the light that it is joined to."""
    level: float
    peak: float
    base: float = 0.0
    """Rise of the bright area that it lies on."""
    alone: bool = False
    """No other light comes within its margin."""


def find_cores(rise: Array, floor: float, bridge: int) -> list[Core]:
    """`rise` is uint8 cells over their background. Light `bridge` cells apart along the readout is joined."""
    regions = outlines(bridged(above(rise, floor), bridge))
    if len(regions) > _MAX_REGIONS:
        regions = sorted(regions, key=len)[-_MAX_REGIONS:]
    boxes = [bounds(region) for region in regions]
    found = zip(regions, boxes, _alone(boxes, max(MARGIN, bridge)))
    cores = [core for region in found for core in _in_region(rise, *region, floor, bridge)]
    cores.sort(key=lambda core: -core.peak * math.sqrt(_area(core.box)))
    cores = cores[:MAX_CORES]
    cores = [core for core in cores if core.peak > _FAINT * floor or not _is_scrap(core, cores, bridge)]
    return _join_tubes(cores, bridge) if bridge else cores


def _alone(boxes: list[Box], margin: int) -> list[bool]:
    """Whether no other box comes within the margin of each. In a crowd, none is taken to be."""
    alone = [len(boxes) <= _CROWD] * len(boxes)
    for (i, a), (j, b) in combinations(enumerate(boxes), 2) if any(alone) else ():
        if -a[2] - margin < a[0] - b[0] < b[2] + margin and gaps(a, b)[1] < margin:
            alone[i] = alone[j] = False
    return alone


def _in_region(rise: Array, region: Array, box: Box, alone: bool, floor: float, bridge: int) -> list[Core]:
    own = crop(rise, box) if alone else cv2.min(crop(rise, box), filled([region], box))
    top = cv2.minMaxLoc(own)[1]
    level = CORE_LEVEL * top
    if level <= floor or max(box[2:]) <= 3 or _is_plateau(own, level, floor):
        return [Core([region], box, box, max(level, floor), top, alone=alone)]
    cores = list(_islands(rise, own, box, level, floor, bridge))
    if own.size < _WIDE_AREA * rise.size:
        return cores
    for lamp in _on_backdrop(own, box, floor, bridge):
        under = [core for core in cores if max(gaps(core.box, lamp.box)) < 0]
        ratio = min((core.box[i] / lamp.box[i] for core in under for i in (2, 3)), default=math.inf)
        if ratio > _SURELY_BACKDROP:
            cores = [core for core in cores if core not in under]
        if ratio > _MAYBE_BACKDROP:
            cores.append(lamp)
    return cores


def _islands(rise: Array, own: Array, box: Box, level: float, floor: float, bridge: int) -> Iterator[Core]:
    """Going down from `level`, each island that stands well over its shore. `own` covers `box`."""
    summits: list[tuple[float, float]] = []
    while level > floor and len(summits) < MAX_CORES:
        for contour in sorted(outlines(bridged(above(own, level), bridge), box[:2]), key=len)[-MAX_CORES:]:
            if any(cv2.pointPolygonTest(contour, summit, False) >= 0 for summit in summits):
                continue
            inner = bounds(contour)
            island = cv2.min(crop(rise, inner), filled([contour], inner))
            _, peak, _, (column, row) = cv2.minMaxLoc(island)
            if peak >= _PROMINENCE * level:
                summits.append((float(inner[0] + column), float(inner[1] + row)))
                yield Core([contour], inner, box, level, peak)
        level /= 2


def _is_plateau(own: Array, level: float, floor: float) -> bool:
    """Nearly all of the region is bright, so no dim lamp and no halo hides in it: the usual case."""
    lit = cv2.countNonZero(above(own, floor))
    return lit - cv2.countNonZero(above(own, min(2.0 * level, 254.0))) <= 1.5 * sum(own.shape)


def _on_backdrop(own: Array, box: Box, floor: float, bridge: int) -> Iterator[Core]:
    """Lamps in front of a wide bright area, such as a skylight or a lit ceiling."""
    solid, side = bridged(own, bridge), min(box[2:]) // 2 | 1
    backdrop = cv2.morphologyEx(solid, cv2.MORPH_OPEN, kernel(side, side))
    raised = cv2.subtract(solid, cv2.dilate(backdrop, kernel(3, 3)))
    whole = (0, 0, box[2], box[3])
    top = cv2.minMaxLoc(raised, above(backdrop, floor))[1]
    level = max(CORE_LEVEL * top, _FAINT * floor)
    for contour in sorted(outlines(above(raised, level)), key=len)[-MAX_CORES:]:
        inner = bounds(contour)
        base, peak = float(crop(backdrop, grown(inner, 2, 1, whole)).min()), float(crop(raised, inner).max())
        # Near a brighter backdrop, it is only the rim of a large lamp that the opening's square missed.
        around = float(crop(backdrop, grown(inner, side // 2, side // 2, whole)).max())
        if base > floor and base + peak > 1.5 * around:
            placed = contour + np.array(box[:2], np.int32)
            yield Core([placed], bounds(placed), box, base + 0.7 * peak, peak, base + level)


def _area(box: Box) -> int:
    return box[2] * box[3]


def _is_scrap(core: Core, cores: list[Core], bridge: int) -> bool:
    """Whether a faint core is a speck of noise, or the fringe of a brighter lamp's halo."""
    if min(core.box[2:]) <= 1 or max(core.box[2:]) <= 2:
        return True
    return any(
        core.peak < _SCRAP * other.peak
        and max(gaps(core.box, other.region)) <= bridge + 2
        and _area(core.box) < _area(other.region) / 8
        for other in cores
    )


def _join_tubes(cores: list[Core], bridge: int) -> list[Core]:
    """Dark stripes cut a thin slanting tube into pieces that do not lie above one another."""
    joined: list[Core] = []
    for core in sorted(cores, key=lambda core: core.box[1]):
        for index, other in enumerate(joined):
            if core.box[1] - other.box[1] - other.box[3] > bridge:
                continue
            if (
                gaps(core.box, other.box)[0] > max(core.box[2], bridge)
                or not 0.6 < core.peak / other.peak < 1.7
            ):
                continue
            points = np.concatenate(core.contours + other.contours)
            width, length = sorted(cv2.minAreaRect(points)[1])
            if width <= _THIN * length + 1 and width <= bridge + 2:
                box = bounds(points)
                joined[index] = replace(
                    other, contours=core.contours + other.contours, box=box, region=box, alone=False
                )
                break
        else:
            joined.append(core)
    return joined
