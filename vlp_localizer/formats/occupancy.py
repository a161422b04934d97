"""nav2's occupancy map: `map.yaml` and the picture that it names."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from vlp_localizer.formats.images import read_picture
from vlp_localizer.formats.keys import Section
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array

logger = logging.getLogger(__name__)

FREE, UNKNOWN, OCCUPIED = 0, 1, 2
_SAVED_UNKNOWN = 205
"""The grey in which SLAM packages save what they have not seen."""
_RAW_FULL = 100
"""In `raw` mode a pixel is the occupancy in per cent, and anything higher is unknown."""


@dataclass(frozen=True, eq=False)
class Occupancy:
    cells: Array
    """(rows, columns) of FREE, UNKNOWN and OCCUPIED. Row 0 is the picture's bottom row."""
    resolution: float
    map_from_grid: Pose
    """The grid's origin is the outer corner of cell (0, 0)."""

    def at(self, points: Array) -> Array:
        """(..., 2) x and y in the map -> (...) cells. Off the grid is unknown."""
        turn, origin = self.map_from_grid.rotation[:2, :2], self.map_from_grid.position[:2]
        places = np.floor((points - origin) @ turn / self.resolution)
        inside = ((places >= 0) & (places < self.cells.shape[::-1])).all(-1)
        places = np.where(inside[..., None], places, 0).astype(np.intp)
        return np.where(inside, self.cells[places[..., 1], places[..., 0]], UNKNOWN)

    def free_bounds(self) -> tuple[float, float, float, float]:
        """Least x and y, then greatest x and y, of the free cells."""
        free = self.cells == FREE
        rows = np.flatnonzero(free.any(1))
        ends = (free.argmax(1)[rows], free.shape[1] - free[:, ::-1].argmax(1)[rows])
        corners = np.vstack([np.c_[end, rows + up, 0 * rows] for end in ends for up in (0, 1)])
        points = self.map_from_grid.apply(corners * self.resolution)[:, :2]
        (x0, y0), (x1, y1) = points.min(0).tolist(), points.max(0).tolist()
        return x0, y0, x1, y1


def load_occupancy(path: Path | str) -> Occupancy:
    """As nav2's map server reads it."""
    top = Section.load(path, None)
    resolution, (x, y, yaw) = top.number("resolution", above=0, most=1e3), top.vector("origin")
    free = top.number("free_thresh", 0.196, least=0, most=1)
    occupied = top.number("occupied_thresh", 0.65, least=free, most=1)
    mode = top.choice("mode", ("trinary", "scale", "raw"), "trinary")
    shade, opaque = _shades(top.file("image", path))
    if mode == "raw":
        share = np.rint(shade * 255) / _RAW_FULL
        known = share <= 1
    else:
        share = shade if top.flag("negate", False) else 1 - shade
        known = opaque
    cells = np.full(share.shape, UNKNOWN, np.uint8)
    cells[known & (share < free)] = FREE
    cells[known & (share > occupied)] = OCCUPIED
    if not (cells == FREE).any():
        raise top.error("the map has no free cell; check negate and free_thresh")
    if (cells[np.rint(shade * 255) == _SAVED_UNKNOWN] == FREE).any():
        logger.warning(
            "%s: with free_thresh %g the unexplored grey counts as free; 0.196 leaves it out", path, free
        )
    return Occupancy(cells[::-1], resolution, Pose.planar(x, y, yaw))


def _shades(path: Path) -> tuple[Array, Array]:
    """(H, W) brightness from 0 to 1, and where the picture is not see-through."""
    read_picture(path)  # Refuses what is damaged or too large, but drops the colours and the alpha.
    pixels = cv2.imdecode(np.fromfile(path, np.uint8), cv2.IMREAD_UNCHANGED)
    assert pixels is not None
    full = np.iinfo(pixels.dtype).max
    if pixels.ndim == 2:
        return pixels.astype(np.float32) / full, np.ones(pixels.shape, bool)
    opaque = pixels[..., 3] == full if pixels.shape[2] == 4 else np.ones(pixels.shape[:2], bool)
    return pixels[..., :3].mean(-1, dtype=np.float32) / full, opaque
