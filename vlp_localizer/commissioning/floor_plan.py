"""A building seen from above, for drawing on. Bounds are the least x and y, then the greatest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from vlp_localizer.formats.occupancy import Occupancy

MOST_LABELS = 60
_MOST_MAP_PIXELS = 2500
_FREE_UNKNOWN_OCCUPIED = ListedColormap(["#ffffff00", "#d9dce0", "#30343a"])


def figure_of(bounds: Sequence[float], lamps: int) -> Figure:
    x0, y0, x1, y1 = bounds
    width = 9.0 if lamps <= MOST_LABELS else 13.0
    height = float(np.clip((width - 2.5) * (y1 - y0) / (x1 - x0) + 1.2, 3.5, 13))
    return Figure(figsize=(width, height), dpi=110, constrained_layout=True)


def label(axes: Axes, text: str, position: Any) -> None:
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.75}
    axes.annotate(
        text,
        position[:2],
        xytext=(0, 8),
        textcoords="offset points",
        ha="center",
        fontsize=8,
        bbox=box,
        zorder=6,
    )


def draw_building(axes: Axes, occupancy: Occupancy | None, bounds: Sequence[float]) -> None:
    x0, y0, x1, y1 = bounds
    if occupancy is not None:
        rows, columns = occupancy.cells.shape
        block = -(-max(rows, columns) // _MOST_MAP_PIXELS)
        # The greatest cell of each block, so that thin walls stay.
        cells = np.maximum.reduceat(
            np.maximum.reduceat(occupancy.cells, range(0, rows, block), 0), range(0, columns, block), 1
        )
        placed = (
            Affine2D()
            .scale(occupancy.resolution)
            .rotate(occupancy.map_from_grid.yaw)
            .translate(*occupancy.map_from_grid.position[:2])
        )
        axes.imshow(
            cells,
            origin="lower",
            extent=(0, columns, 0, rows),
            transform=placed + axes.transData,
            cmap=_FREE_UNKNOWN_OCCUPIED,
            vmin=0,
            vmax=2,
            interpolation="nearest",
            zorder=2,
        )
    margin = 0.03 * max(x1 - x0, y1 - y0)
    axes.set(
        xlim=(x0 - margin, x1 + margin),
        ylim=(y0 - margin, y1 + margin),
        xlabel="x (m)",
        ylabel="y (m)",
        aspect="equal",
    )
