"""One picture of a calibration: the LEDs as fitted, and the held-out errors before and after."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlp_localizer.commissioning.calibrate.calibration import Calibration
from vlp_localizer.commissioning.calibrate.validation import Errors
from vlp_localizer.commissioning.floor_plan import label

_STYLES = (("before", "#d1495b"), ("after", "#1769aa"))
_MOST_LABELS = 30


def plot_calibration(calibration: Calibration, path: Path) -> None:
    by_angle = [pair for pair in calibration.errors if pair[0].angles is not None]
    count = 1 + len(by_angle) + len(calibration.errors)
    columns = min(count, 2 if count == 4 else 3)
    rows = -(-count // columns)
    figure = Figure(figsize=(5 * columns, 4 * rows), dpi=100, constrained_layout=True)
    panels = (figure.add_subplot(rows, columns, n + 1) for n in range(count))
    _draw_leds(next(panels), calibration)
    for pair in by_angle:
        _draw_by_angle(next(panels), pair)
    for pair in calibration.errors:
        _draw_distribution(next(panels), pair)
    figure.savefig(path)


def _draw_leds(axes: Axes, calibration: Calibration) -> None:
    fit = calibration.fit
    axes.plot(*fit.track.poses.positions[:, :2].T, ".", color="#c3c8ce", ms=2)
    fitted = {v.parameter.led for v in fit.verdicts if v.state == "fitted"}
    leds = fit.site.map
    own, few = np.array([led in fitted for led in leds.ids.tolist()]), len(leds) <= _MOST_LABELS
    axes.plot(*leds.positions[~own, :2].T, "o", mfc="white", mec="grey", ms=9 if few else 3)
    if own.any():
        x, y = leds.positions[own, :2].T
        dots = axes.scatter(x, y, s=110 if few else 16, c=leds.gains[own], zorder=3)
        axes.figure.colorbar(dots, ax=axes, label="gain")
    for led in (fit.site.by_id[led_id] for led_id in leds.ids.tolist() if few):
        label(axes, f"{led.id}: {led.semi_angle_deg:.0f}°" if led.id in fitted else str(led.id), led.position)
    axes.margins(0.12)
    title = "Poses, and LEDs with their semi-angles" if few and own.any() else "Poses and LEDs"
    axes.set(title=title, xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")


def _draw_by_angle(axes: Axes, pair: tuple[Errors, Errors]) -> None:
    for errors, (when, colour) in zip(pair, _STYLES):
        axes.plot(np.asarray(errors.angles), errors.values, ".", color=colour, ms=3, alpha=0.5, label=when)
    reach = _reach(pair, 99)
    axes.set(title="Held out: RSS against the model", xlabel="angle at the LED (°)", ylabel="error (%)")
    axes.set_ylim(-reach, reach)
    axes.legend(markerscale=3)


def _draw_distribution(axes: Axes, pair: tuple[Errors, Errors]) -> None:
    """A curve ends below 100 % by the share of epochs that got no pose."""
    for errors, (when, colour) in zip(pair, _STYLES):
        known = np.sort(np.abs(errors.values[np.isfinite(errors.values)]))
        shares = 100 * np.arange(1, len(known) + 1) / max(len(errors.values), 1)
        axes.plot(known, shares, color=colour, label=when)
    axes.set(title=f"Held out: {pair[0].name}", xlabel=pair[0].unit, ylabel="share within (%)")
    axes.set(xlim=(0, _reach(pair, 95)), ylim=(0, 101))
    axes.grid(color="#eceef0")
    axes.legend(loc="lower right")


def _reach(pair: tuple[Errors, Errors], percentile: float) -> float:
    known = [np.abs(errors.values[np.isfinite(errors.values)]) for errors in pair]
    return 1.1 * max([1e-3, *(float(np.percentile(values, percentile)) for values in known if len(values))])
