"""Finds the bright places of a picture on a much smaller copy, which is the only pass over all pixels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.types import Array

Box = tuple[int, int, int, int]
"""Left, top, width, height."""

MAX_SPOTS = 96
"""Bounds the work on a cluttered picture. The spots with the most light are kept."""
CORE_LEVEL = 0.3
"""A lamp is what exceeds this share of its peak: under its dim side, over most of its halo."""
_MAX_REGIONS = 1000
_MIN_RISE = 9.0  # grey levels; JPEG blocks and banding stay below this
_NOISE_SIGMAS = 7.0  # of the cells' maxima, whose tail is long
_BACKGROUND_STEP = 4  # cells
_LARGEST_LAMP = 0.6  # of the picture's shorter side; anything that holds a larger square is background
_LARGE_PICTURE = 3000  # pixels a side from which cells are 8 pixels wide, not 4
_WIDE_AREA = 0.02  # share of the picture from which a bright area may be the backdrop of a lamp


@dataclass(frozen=True, eq=False)
class Spot:
    """A bright place. Boxes are in pixels."""

    box: Box
    """Its core, with a margin."""
    glow: Box
    """As far out as its light rises over the noise."""
    foreign: Array | None
    """uint8 cells covering `box`, set where a neighbour shines. None: no neighbour."""
    cell: int
    backdrop: float
    """Grey level around it, on the high side."""
    noise: float
    """Standard deviation of one pixel."""


@dataclass(frozen=True, eq=False)
class _Core:
    contour: Array
    box: Box
    level: float
    peak: float
    base: float = 0.0
    """Rise of the bright area that it lies on."""


def find_spots(luma: Array, turned: bool, dark_rows: float, ignored: Array | None) -> list[Spot]:
    """Spots in the (H, W) uint8 picture, or in its transpose if `turned`.

    Light up to `dark_rows` apart along the readout is one spot. `ignored` is `shrink` of the masked pixels.
    """
    cell, cells = _cell_size(luma), shrink(luma)
    if min(cells.shape) < 2:
        return []
    backdrop = _backdrop(cells)
    rise = cv2.subtract(cells, backdrop)
    if ignored is not None:
        rise = cv2.subtract(rise, ignored)
    if turned:
        rise, backdrop = cv2.transpose(rise), backdrop.T
    spread = _spread(cells)
    floor = max(_MIN_RISE, _NOISE_SIGMAS * spread)
    bridge = math.ceil(dark_rows / cell)
    regions = _contours(rise, floor, bridge)
    if len(regions) > _MAX_REGIONS:
        regions = sorted(regions, key=cv2.contourArea)[-_MAX_REGIONS:]
    found = [(core, region) for region in regions for core in _cores(rise, region, floor, bridge)]
    found.sort(key=lambda pair: -pair[0].peak * math.sqrt(pair[0].box[2] * pair[0].box[3]))
    spots = []
    for core, region in found[:MAX_SPOTS]:
        x, y, w, h = box = _grown(core.box, 2, rise.shape)
        glow = _grown(core.box, 2 + 3 * max(core.box[2:]), rise.shape)
        glow = _overlap(glow, _grown(cv2.boundingRect(region), 2, rise.shape))
        foreign = cv2.subtract(above(rise[y : y + h, x : x + w], core.level), filled(core.contour, box))
        spots.append(
            Spot(
                box=_scaled(box, cell),
                glow=_scaled(glow, cell),
                foreign=foreign if cv2.countNonZero(foreign) else None,
                cell=cell,
                backdrop=float(backdrop[y + h // 2, x + w // 2]) + core.base,
                noise=2.0 * spread,
            )
        )
    return spots


def shrink(picture: Array) -> Array:
    """The brightest pixel of each cell, so that neither small lamps nor dark stripes are averaged in."""
    cell = _cell_size(picture)
    height, width = picture.shape[0] // cell, picture.shape[1] // cell
    if not height or not width:
        return np.zeros((0, 0), np.uint8)
    rows = picture[: height * cell, : width * cell]
    while len(rows) > height:
        rows = cv2.max(rows[0::2], rows[1::2])
    widest = cv2.dilate(rows, np.ones((1, cell), np.uint8), anchor=(0, 0))
    return cv2.resize(widest, (width, height), interpolation=cv2.INTER_NEAREST)


def above(picture: Array, level: float) -> Array:
    """uint8, 255 where the picture exceeds the level."""
    return cv2.threshold(picture, level, 255, cv2.THRESH_BINARY)[1].astype(np.uint8, copy=False)


def bridged(mask: Array, rows: int) -> Array:
    """The mask with its gaps of up to `rows` along the readout filled."""
    if rows < 1:
        return mask
    rows = min(rows, len(mask))
    kernel = np.ones((rows + 1, 1), np.uint8)
    padded = cv2.copyMakeBorder(mask, 0, rows, 0, 0, cv2.BORDER_CONSTANT, value=(0,))
    trailing = cv2.dilate(padded, kernel, anchor=(0, rows))
    return cv2.erode(trailing, kernel, anchor=(0, 0))[: len(mask)]


def filled(contour: Array, box: Box) -> Array:
    """uint8 covering the box, 255 on and inside the contour."""
    canvas = np.zeros((box[3], box[2]), np.uint8)
    return cv2.drawContours(canvas, [contour], 0, (255,), cv2.FILLED, offset=(-box[0], -box[1]))


def _cell_size(picture: Array) -> int:
    return 8 if max(picture.shape) > _LARGE_PICTURE else 4


def _backdrop(cells: Array) -> Array:
    """The picture without its lamps. An opening keeps the steps between ceiling and walls."""
    step = min(_BACKGROUND_STEP, *cells.shape)
    coarse = cv2.blur(cells[step // 2 :: step, step // 2 :: step].copy(), (3, 3))
    side = int(_LARGEST_LAMP * min(coarse.shape)) | 1
    opened = cv2.morphologyEx(coarse, cv2.MORPH_OPEN, np.ones((side, side), np.uint8))
    widened = cv2.dilate(opened, np.ones((5, 5), np.uint8))
    return cv2.resize(widened, cells.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _spread(cells: Array) -> float:
    """Standard deviation of the cells' noise, from the smaller three quarters of neighbours' differences."""
    sample = cells[:: max(1, len(cells) // 12)]
    steps = cv2.absdiff(sample[:, 1:], sample[:, :-1])
    counts = np.cumsum(np.bincount(steps.ravel()))
    upper_quartile = np.interp(0.75 * steps.size, counts, np.arange(len(counts)) + 0.5)
    return float(upper_quartile) / 1.63  # that quartile, for unit normal noise


def _contours(rise: Array, level: float, bridge: int, origin: tuple[int, int] = (0, 0)) -> list[Array]:
    mask = bridged(above(rise, level), bridge)
    return list(cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=origin)[0])


def _cores(rise: Array, region: Array, floor: float, bridge: int) -> Iterator[_Core]:
    """The lamps in one region: going down in level, each island that stands well over its shore."""
    x, y, w, h = box = _box(region)
    own = cv2.min(rise[y : y + h, x : x + w], filled(region, box))
    top = cv2.minMaxLoc(own)[1]
    level = CORE_LEVEL * top
    if level <= floor or max(w, h) <= 3:
        yield _Core(region, box, floor, top)
        return
    summits: list[tuple[float, float]] = []
    while level > floor:
        for contour in _contours(own, level, bridge, (x, y))[:_MAX_REGIONS]:
            if any(cv2.pointPolygonTest(contour, summit, False) >= 0 for summit in summits[:MAX_SPOTS]):
                continue
            left, up, width, height = inner = _box(contour)
            island = cv2.min(rise[up : up + height, left : left + width], filled(contour, inner))
            _, peak, _, (column, row) = cv2.minMaxLoc(island)
            if peak >= 1.8 * level:
                summits.append((float(left + column), float(up + row)))
                core = _Core(contour, inner, level, peak)
                yield from _on_backdrop(island, core, bridge) if island.size > _WIDE_AREA * rise.size else ()
                yield core
                if width >= w - 2 and height >= h - 2:
                    return
        level /= 2


def _on_backdrop(island: Array, core: _Core, bridge: int) -> Iterator[_Core]:
    """Lamps in front of a wide bright area, such as a skylight or a lit wall."""
    base = float(np.median(island[island > core.level]))
    if core.peak > 1.5 * base:
        level = (base + core.peak) / 2
        for contour in _contours(island, level, bridge, core.box[:2]):
            box = _box(contour)
            if box[2] * box[3] < island.size / 10:
                yield _Core(contour, box, level, core.peak, base)


def _box(contour: Array) -> Box:
    x, y, w, h = cv2.boundingRect(contour)
    return x, y, w, h


def _scaled(box: Box, factor: int) -> Box:
    return box[0] * factor, box[1] * factor, box[2] * factor, box[3] * factor


def _grown(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    x, y, w, h = box
    return _overlap((x - margin, y - margin, w + 2 * margin, h + 2 * margin), (0, 0, shape[1], shape[0]))


def _overlap(a: Box, b: Box) -> Box:
    x, y = max(a[0], b[0]), max(a[1], b[1])
    return x, y, min(a[0] + a[2], b[0] + b[2]) - x, min(a[1] + a[3], b[1] + b[3]) - y
