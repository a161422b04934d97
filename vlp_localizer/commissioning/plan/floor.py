"""The places at which a plan is worked out, and what stands between them and the lamps."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.formats.occupancy import FREE, OCCUPIED, Occupancy
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array, InputError

Bounds = tuple[float, float, float, float]
"""Least x and y, then greatest x and y."""

MAX_CELLS = 2_000_000
_USUAL_CELLS = 10_000
_STEPS = np.array([1.0, 1.25, 2.0, 2.5, 4.0, 5.0, 7.5, 10.0])
_FINEST_STEP = 0.1
_LEAST_MARGIN = 1.0
_SAMPLES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Floor:
    bounds: Bounds
    step: float
    free: Array
    """(rows, columns) bool. Row 0 has the least y."""
    points: Array
    """(N, 2) centres of the free cells, row by row."""
    occupancy: Occupancy | None = None
    obstacle_height: float | None = None
    """The z up to which occupied cells block the light. None: they block nothing."""

    @property
    def area(self) -> float:
        return len(self.points) * self.step**2

    def image(self, values: Array) -> Array:
        """(N,) values -> (rows, columns), NaN off the floor."""
        image = np.full(self.free.shape, np.nan)
        image[self.free] = values
        return image

    def blocked(self, starts: Array, ends: Array) -> Array:
        """(P,) bool: an obstacle cuts the rising line between each pair of (P, 3) points."""
        blocked = np.zeros(len(starts), bool)
        if self.occupancy is None or self.obstacle_height is None or not len(starts):
            return blocked
        rays = ends - starts
        low_part = np.clip((self.obstacle_height - starts[:, 2]) / np.maximum(rays[:, 2], 1e-9), 0, 1)
        reaches = rays[:, :2] * low_part[:, None]
        # Half a cell at a time, so that a ray does not slip through a wall that is one cell thick.
        shares = np.linspace(
            0, 1, 2 + int(2 * np.linalg.norm(reaches, axis=1).max() / self.occupancy.resolution)
        )
        step = max(_SAMPLES_AT_ONCE // len(shares), 1)
        for part in (slice(first, first + step) for first in range(0, len(starts), step)):
            along = starts[part, None, :2] + shares[:, None] * reaches[part, None]
            blocked[part] = (self.occupancy.at(along) == OCCUPIED).any(1)
        return blocked


def make_floor(
    leds: LedMap,
    occupancy: Occupancy | None = None,
    bounds: Bounds | None = None,
    step: float | None = None,
    obstacle_height: float | None = None,
) -> Floor:
    """With neither map nor bounds, the floor reaches half an LED spacing beyond the outermost LEDs."""
    x0, y0, x1, y1 = bounds or (occupancy.free_bounds() if occupancy else _around(leds))
    if not (x1 > x0 and y1 > y0):
        raise InputError("--bounds takes the least x and y, then the greatest x and y")
    area = (x1 - x0) * (y1 - y0)
    if occupancy is not None:
        area = min(area, np.count_nonzero(occupancy.cells == FREE) * occupancy.resolution**2)
    step = step or _round_step(math.sqrt(area / _USUAL_CELLS))
    if max((x1 - x0) / step, 1) * max((y1 - y0) / step, 1) > MAX_CELLS:
        raise InputError(
            f"a step of {step:g} m makes over {MAX_CELLS:,} cells; raise --step or give --bounds"
        )
    columns, rows = (max(round(side / step), 1) for side in (x1 - x0, y1 - y0))
    x0, y0 = (x0 + x1 - columns * step) / 2, (y0 + y1 - rows * step) / 2
    centres = np.stack(
        np.meshgrid(x0 + step * (np.arange(columns) + 0.5), y0 + step * (np.arange(rows) + 0.5)), -1
    )
    free = np.ones((rows, columns), bool) if occupancy is None else occupancy.at(centres) == FREE
    if not free.any():
        raise InputError("no free cell of the map lies on the grid; check --bounds, or lower --step")
    return Floor(
        (x0, y0, x0 + columns * step, y0 + rows * step), step, free, centres[free], occupancy, obstacle_height
    )


def _around(leds: LedMap) -> Bounds:
    margin = max(_LEAST_MARGIN, leds.spacing / 2)
    (x0, y0, _), (x1, y1, _) = leds.positions.min(0) - margin, leds.positions.max(0) + margin
    return float(x0), float(y0), float(x1), float(y1)


def _round_step(least: float) -> float:
    least = max(least, _FINEST_STEP)
    decade = 10.0 ** math.floor(math.log10(least))
    return float(decade * _STEPS[np.searchsorted(_STEPS, least / decade - 1e-9)])
