"""A plan's pictures: LEDs in view, where a fix is possible, the expected error, and the channels."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from vlp_localizer.commissioning.floor_plan import MOST_LABELS, draw_building, figure_of, label
from vlp_localizer.commissioning.plan.coverage import STATUSES
from vlp_localizer.commissioning.plan.planner import Plan
from vlp_localizer.commissioning.plan.reuse import channel_indices
from vlp_localizer.formats.site_checks import KEY_OF_SCHEME
from vlp_localizer.model.types import Array

_VERDICTS = {
    "ok": ("fix at every heading", "#2a9d8f"),
    "some": ("fix at some headings", "#a7d9c9"),
    "too_few_leds": ("too few LEDs", "#d1495b"),
    "collinear": ("LEDs in a row", "#7b5ea7"),
    "ambiguous": ("ambiguous", "#f08a4b"),
}


def draw_maps(plan: Plan, folder: Path) -> None:
    for name, draw in (
        ("leds", _draw_counts),
        ("coverage", _draw_verdicts),
        ("error", _draw_errors),
        ("signals", _draw_channels),
        *[("ambiguity", _draw_ambiguity)] * bool(plan.ambiguity),
    ):
        figure = figure_of(plan.floor.bounds, len(plan.site.map))
        axes = figure.add_subplot()
        draw(axes, plan)
        draw_building(axes, plan.floor.occupancy, plan.floor.bounds)
        figure.savefig(folder / f"{name}.png", bbox_inches="tight")


def _paint(axes: Axes, plan: Plan, values: Array, **style: Any) -> Any:
    x0, y0, x1, y1 = plan.floor.bounds
    return axes.imshow(
        plan.floor.image(values), origin="lower", extent=(x0, x1, y0, y1), interpolation="nearest", **style
    )


def _draw_counts(axes: Axes, plan: Plan) -> None:
    by_camera = plan.receiver.camera is not None
    counts = (plan.coverage.seen if by_camera else plan.coverage.heard).mean(1)
    image = _paint(axes, plan, counts, cmap="viridis", vmin=0, vmax=max(counts.max(), 4))
    axes.figure.colorbar(image, ax=axes, label="LEDs", ticks=MaxNLocator(integer=True), shrink=0.8)
    axes.set_title(
        f"LEDs {'seen' if by_camera else 'heard'} from z = {plan.request.height:g} m, averaged over headings"
    )
    _draw_leds(axes, plan)


def _draw_verdicts(axes: Axes, plan: Plan) -> None:
    coverage, names = plan.coverage, list(_VERDICTS)
    # Any other refusal of exact measurements also means that the geometry leaves the pose open.
    kinds = np.array(
        [names.index(status.value if status.value in names else "ambiguous") for status in STATUSES]
    )
    verdicts = kinds[coverage.statuses].max(1)
    verdicts[coverage.ok.any(1) & ~coverage.ok.all(1)] = names.index("some")
    colours = ListedColormap([colour for _, colour in _VERDICTS.values()])
    _paint(axes, plan, verdicts, cmap=colours, vmin=-0.5, vmax=len(names) - 0.5)
    shown = [(text, colour, np.mean(verdicts == n)) for n, (text, colour) in enumerate(_VERDICTS.values())]
    patches = [Patch(color=colour, label=f"{text}, {share:.0%}") for text, colour, share in shown if share]
    axes.legend(handles=patches, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    axes.set_title(f"A fix from one picture: {coverage.ok.mean():.1%} of the floor")
    _draw_leds(axes, plan)


def _draw_errors(axes: Axes, plan: Plan) -> None:
    errors = 100 * plan.coverage.rms()
    _paint(axes, plan, np.zeros(len(errors)), cmap=ListedColormap(["#b8bcc2"]))
    if np.isfinite(errors).any():
        low, high = np.nanpercentile(errors, (0, 99))
        image = _paint(axes, plan, errors, cmap="magma_r", norm=LogNorm(low / 1.1, max(high, 2 * low)))
        ticks = LogLocator(subs=(1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7))
        bar = axes.figure.colorbar(image, ax=axes, label="cm", ticks=ticks, format="%g", shrink=0.8)
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    axes.set_title("Expected RMS position error; grey has no fix")
    _draw_leds(axes, plan)


def _draw_ambiguity(axes: Axes, plan: Plan) -> None:
    assert plan.ambiguity is not None
    leds, colours = plan.site.map, [_VERDICTS[name][1] for name in ("ok", "ambiguous")]
    _paint(axes, plan, plan.ambiguous_cells, cmap=ListedColormap(colours), vmin=0, vmax=1)
    _draw_leds(axes, plan)
    marks: list[Any] = [
        Patch(color=colour, label=text) for colour, text in zip(colours, ("unique", "ambiguous"))
    ]
    sending = np.flatnonzero(leds.channel_keys >= 0)
    for rows, colour, text in (
        (plan.ambiguity.beacons, "gold", "put a beacon"),
        (sending, "white", "beacon"),
    ):
        if len(rows):
            x, y, _ = leds.positions[rows].T
            marks.append(
                axes.scatter(x, y, 260, colour, marker="*", edgecolors="black", label=text, zorder=4)
            )
    axes.legend(handles=marks, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    axes.set_title(
        f"Where the lamps within {plan.ambiguity.radius:.1f} m tell the place, with no initial pose"
    )


def _draw_channels(axes: Axes, plan: Plan) -> None:
    site, key = plan.site, KEY_OF_SCHEME.get(plan.site.signal.scheme)
    few, indices = len(site.map) <= MOST_LABELS, channel_indices(site.map)
    silent = site.map.channel_keys < 0
    axes.scatter(
        site.map.positions[:, 0],
        site.map.positions[:, 1],
        s=110 if few else 40,
        c=np.where(silent, np.nan, np.cumsum(np.bincount(indices, ~silent) > 0)[indices]),
        cmap="turbo",
        edgecolors="grey",
        plotnonfinite=True,
        zorder=3,
    )
    for led in (site.by_id[led_id] for led_id in site.map.ids[~silent].tolist()) if few and key else ():
        value = getattr(led, key or "")
        label(axes, f"{led.id}: {value:g} Hz" if key == "tone_hz" else f"{led.id}: {value}", led.position)
    axes.set_title(
        f"{site.signal.scheme}: {len(site.channels)} channels, one colour each" if key else "No signals"
    )


def _draw_leds(axes: Axes, plan: Plan) -> None:
    leds = plan.site.map
    few = len(leds) <= MOST_LABELS
    axes.scatter(
        leds.positions[:, 0],
        leds.positions[:, 1],
        s=50 if few else 7,
        c="white",
        edgecolors="black",
        linewidths=0.8 if few else 0.4,
        zorder=3,
    )
    for led_id, position in zip(leds.ids.tolist(), leds.positions) if few else ():
        label(axes, str(led_id), position)
