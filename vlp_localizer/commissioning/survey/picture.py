"""A survey over the nav2 map, to be checked by eye."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.patches import Circle, Patch, Polygon

from vlp_localizer.commissioning.ceiling import flat
from vlp_localizer.commissioning.floor_plan import MOST_LABELS, draw_building, figure_of, label
from vlp_localizer.commissioning.survey.pipeline import Survey
from vlp_localizer.formats.occupancy import Occupancy
from vlp_localizer.model.site import Led

_COLOURS = {"as listed": "#8d99ae", "surveyed": "#2a9d8f", "moved": "#f08a4b", "gone": "#d1495b"}
_MARGIN = 1.0


def draw(result: Survey, occupancy: Occupancy | None, path: Path) -> None:
    """Lamps have their true size and direction."""
    leds = [led for led in result.site.leds if led.position and (led.enabled or led.id in result.gone)]
    kinds = dict.fromkeys(result.placed, "surveyed") | dict.fromkeys(result.moved, "moved")
    kinds |= dict.fromkeys(result.gone, "gone")
    places = np.reshape([led.position for led in leds], (-1, 3))[:, :2]
    corners = np.vstack(
        [places, result.path[:, :2], np.reshape(occupancy.free_bounds() if occupancy else (), (-1, 2))]
    )
    bounds = (*corners.min(0) - _MARGIN, *corners.max(0) + _MARGIN)
    figure = figure_of(bounds, len(leds))
    axes = figure.add_subplot()
    axes.plot(*result.path[:, :2].T, color="#4a78c2", linewidth=0.8, label="the drive", zorder=3)
    axes.plot(*result.path[0, :2], "s", color="#4a78c2", markersize=5, label="its start", zorder=3)
    for kind, colour in _COLOURS.items():
        some = [n for n, led in enumerate(leds) if kinds.get(led.id, "as listed") == kind]
        if some:
            axes.scatter(
                places[some, 0], places[some, 1], s=14, color=colour, label=f"{kind}: {len(some)}", zorder=5
            )
        for led in (leds[n] for n in some):
            axes.add_artist(_outline(led)).set(facecolor=colour + "60", edgecolor=colour, zorder=4)
            if len(leds) <= MOST_LABELS or kind in ("moved", "gone"):
                label(axes, str(led.id), led.position)
    for was, now in result.moved.values():
        axes.annotate("", now[:2], was[:2], arrowprops={"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0})
    draw_building(axes, occupancy, bounds)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    axes.set_title(f"The frame comes from {result.frame}", fontsize=10)
    figure.savefig(path, bbox_inches="tight")


def _outline(led: Led) -> Patch:
    x, y, _ = led.position or (0.0, 0.0, 0.0)
    if led.size is None:
        return Circle((x, y), (led.diameter or 0.0) / 2)
    corners = np.array([(1, 1j), (-1, 1j), (-1, -1j), (1, -1j)]) @ led.size / 2
    return Polygon(flat(complex(x, y) + corners * np.exp(1j * np.radians(led.yaw_deg or 0.0))))
