"""Finds the bright places of a picture on a much smaller copy, which is the only pass over all pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.cores import MARGIN, Core, find_cores
from vlp_localizer.vision.masks import Box, above, crop, filled, grown, kernel, scaled

_MIN_RISE = 9.0  # grey levels; JPEG blocks and banding stay below this
_NOISE_SIGMAS = 6.5  # of the cells' maxima, whose tail is long
_LARGEST_LAMP = 0.6  # of the picture's shorter side; anything that holds a larger square is background
_LARGE_PICTURE = 3000  # pixels a side from which cells are 8 pixels wide, not 4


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
class Cells:
    """The picture in cells, each uint8."""

    size: int
    """Pixels a side."""
    brightest: Array
    backdrop: Array
    rise: Array
    """Of the brightest pixel over the backdrop; zero where masked."""
    noise: float
    """Standard deviation of one pixel."""

    @property
    def floor(self) -> float:
        """The least rise that is not noise."""
        return max(_MIN_RISE, _NOISE_SIGMAS * self.noise / 2)

    @cached_property
    def ceiling(self) -> float:
        """The usual backdrop. That of a corner, or beside the black rim of a picture, is too dark."""
        sample = np.sort(self.backdrop[::8, ::8], axis=None)
        return float(sample[int(0.6 * len(sample))])

    @cached_property
    def top(self) -> float:
        return cv2.minMaxLoc(self.brightest)[1]


def sweep(luma: Array, ignored: Array | None) -> Cells | None:
    """Of an (H, W) uint8 picture; None if it is too small. `ignored` is `shrink` of the masked pixels."""
    cells = shrink(luma)
    if min(cells.shape) < _cell_size(cells):
        return None
    backdrop = _backdrop(cells)
    rise = cv2.subtract(cells, backdrop)
    if ignored is not None:
        rise = cv2.subtract(rise, ignored)
    # The maximum of a cell scatters half as much as a pixel.
    return Cells(_cell_size(luma), cells, backdrop, rise, 2.0 * _spread(cells))


def find_spots(cells: Cells, turned: bool, dark_rows: float) -> list[Spot]:
    """In the picture, or its transpose if `turned`. Light `dark_rows` apart along the readout is one spot."""
    cell = cells.size
    rise, backdrop = (cv2.transpose(cells.rise), cells.backdrop.T) if turned else (cells.rise, cells.backdrop)
    whole = (0, 0, rise.shape[1], rise.shape[0])
    bridge = math.ceil(dark_rows / cell)
    spots = []
    for core in find_cores(rise, cells.floor, bridge):
        x, y, w, h = box = grown(core.box, MARGIN, max(MARGIN, bridge), whole)
        glow = grown(box, 3 * w, 3 * w, grown(core.region, MARGIN, MARGIN, whole))
        spots.append(
            Spot(
                box=scaled(box, cell),
                glow=scaled(glow, cell),
                foreign=None if core.alone else _foreign(rise, core, box),
                cell=cell,
                backdrop=float(backdrop[y + h // 2, x + w // 2]) + core.base,
                noise=cells.noise,
            )
        )
    return spots


def _foreign(rise: Array, core: Core, box: Box) -> Array | None:
    cells = cv2.subtract(above(crop(rise, box), core.level), filled(core.contours, box))
    return cells if cv2.countNonZero(cells) else None


def shrink(picture: Array) -> Array:
    """The brightest pixel of each cell, so that neither small lamps nor dark stripes are averaged in."""
    cell = _cell_size(picture)
    height, width = picture.shape[0] // cell, picture.shape[1] // cell
    if not height or not width:
        return np.zeros((0, 0), np.uint8)
    whole = picture[: height * cell, : width * cell]
    rows = cv2.max(whole[0::cell], whole[1::cell])
    for row in range(2, cell):
        cv2.max(rows, whole[row::cell], dst=rows)
    widest = cv2.dilate(rows, kernel(1, cell), dst=rows, anchor=(0, 0))
    return cv2.resize(widest, (width, height), interpolation=cv2.INTER_NEAREST)


def _cell_size(picture: Array) -> int:
    return 8 if max(picture.shape) > _LARGE_PICTURE else 4


def _backdrop(cells: Array) -> Array:
    """The picture without its lamps. An opening keeps the steps between ceiling and walls."""
    coarse = shrink(cells)  # which fills the stripes on a ceiling that a lamp lights
    side = int(_LARGEST_LAMP * min(coarse.shape)) | 1
    opened = cv2.morphologyEx(coarse, cv2.MORPH_OPEN, kernel(side, side))
    widened = cv2.dilate(opened, kernel(5, 5))
    return cv2.resize(widened, cells.shape[::-1], interpolation=cv2.INTER_LINEAR)


def _spread(cells: Array) -> float:
    """Standard deviation of the cells' noise, from the smaller three quarters of neighbours' differences."""
    sample = cells[:: max(1, len(cells) // 12)]
    steps = cv2.absdiff(sample[:, 1:], sample[:, :-1])
    left = 0.75 * steps.size
    for step, count in enumerate(cv2.calcHist([steps], [0], None, [256], [0, 256]).ravel().tolist()):
        if count >= left:
            upper_quartile = step - 0.5 + left / count
            break
        left -= count
    return max(upper_quartile, 0.5) / 1.63  # that quartile, for unit normal noise
