"""One picture for each experiment."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlp_localizer.model.options import Options
from vlp_localizer.model.types import Array
from vlp_localizer.paper import accuracy, coverage, timing
from vlp_localizer.paper.accuracy import DIMENSIONS, Errors
from vlp_localizer.paper.claims import break_even
from vlp_localizer.paper.faults import FAULTS
from vlp_localizer.paper.methods import METHODS
from vlp_localizer.paper.results import Results
from vlp_localizer.paper.setting import Setting

# Label, colour and dashes.
_STYLES = {
    "rssr": ("RSSR", "#8a5a44", "-"),
    "rssr-ideal": ("RSSR, attitude known", "#8a5a44", "-"),
    "rssr-portable": ("RSSR, attitude up to 5° off", "#8a5a44", "--"),
    "pnp": ("PnP", "#8e5fbf", "-"),
    "sqpnp": ("SQPnP with LM", "#8e5fbf", "--"),
    "ca-rssr": ("CA-RSSR", "#e69f00", "-"),
    "eca-rssr": ("eCA-RSSR, refined or not", "#1769aa", "--"),
    "basic": ("eCA-RSSR, basic", "#1769aa", "-"),
    "compensated": ("eCA-RSSR, compensated", "#56b4e9", "--"),
    "refined": ("refined", "#2a9d5f", "-"),
    "bound": ("Cramér-Rao bound", "black", ":"),
}
_OWN = ("#d62728", "#e377c2", "#7f7f7f", "#bcbd22")
_P80 = "P80 of the error, cm"


def write_plot(results: Results, experiment: str, path: Path) -> None:
    drawers: dict[str, Callable[[Results], Figure]] = {
        "leds": _led_counts,
        "coverage": _coverage,
        "offset": partial(_distributions, accuracy.OFFSETS, "Offset of the photodiode from the camera"),
        "tilt": partial(_distributions, accuracy.NEAR_AND_FAR, "Random tilt up to 30°"),
        "image_noise": _image_noise,
        "model_error": _model_error,
        "compensation": _compensation,
        "time": _time,
    }
    figure = drawers[experiment](results)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncol=min(len(labels), 5), frameon=False, fontsize=9)
    legend_inches = 0.1 + 0.2 * math.ceil(len(labels) / 5)
    figure.tight_layout(rect=(0, legend_inches / figure.get_figheight(), 1, 1))
    figure.savefig(path)


def _panels(title: str, rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(10.0, 3.1 * columns), 2.9 * rows + 1.2), dpi=90)
    figure.suptitle(f"{title} (simulated)", fontweight="bold")
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.grid(color="#eceef0")
    return figure, panels


def _line(axes: Axes, method: str, x: Sequence[float] | Array, y: Sequence[float] | Array) -> None:
    own = [name for name in METHODS if name not in _STYLES]
    label, colour, dashes = _STYLES.get(method) or (method, _OWN[own.index(method) % len(_OWN)], "-.")
    axes.plot(x, y, dashes, color=colour, label=label)


def _sweep(
    axes: Axes, results: Results, x: Array, cells: Sequence[Setting], figure: Callable[[Errors], float]
) -> None:
    """Draws a figure of every method, in cm or per cent, over the cells."""
    for method in METHODS:
        _line(axes, method, x, [100 * figure(results.accuracy.of(method, cell)) for cell in cells])


def _led_counts(results: Results) -> Figure:
    figure, panels = _panels("LEDs required, with no noise", 1, 2)
    for (dimensions, method), shares in results.solvable.items():
        _line(panels[dimensions - 2], method, coverage.LED_COUNTS, 100 * shares)
    for axes, dimensions in zip(panels, DIMENSIONS):
        axes.set(title=f"{dimensions}D", xlabel="LEDs", ylabel="solved, %", xticks=coverage.LED_COUNTS)
    return figure


def _coverage(results: Results) -> Figure:
    figure, panels = _panels("Coverage", 2, 2)
    for (dimensions, attitude, method), shares in results.coverage.items():
        axes = panels[2 * coverage.ATTITUDES.index(attitude) + dimensions - 2]
        _line(axes, method, coverage.FOVS_DEG, 100 * shares)
        held = "upright" if attitude == "upright" else "aimed at the middle LED"
        axes.set(title=f"{dimensions}D, {held}", xlabel="half field of view, degrees", ylabel="covered, %")
        axes.set_ylim(-2, 102)
    return figure


def _distributions(offsets: Sequence[float], title: str, results: Results) -> Figure:
    figure, panels = _panels(title, 2, len(offsets))
    for axes, (dimensions, offset) in zip(panels, product(DIMENSIONS, offsets)):
        for method in METHODS:
            errors = results.accuracy.of(method, Setting(dimensions, offset))
            _line(axes, method, 100 * errors.percentiles, accuracy.PERCENTS)
        axes.set(
            title=f"{dimensions}D, offset {100 * offset:g} cm", xscale="log", xlim=(0.1, 100), ylim=(0, 100)
        )
        axes.set(xlabel="error, cm", ylabel="share of fixes, %")
    return figure


def _image_noise(results: Results) -> Figure:
    figure, panels = _panels("Image noise", 2, 4)
    noises = np.array(accuracy.IMAGE_NOISES)
    for above, below, (dimensions, offset) in zip(
        panels, panels[4:], product(DIMENSIONS, accuracy.NEAR_AND_FAR)
    ):
        cells = [Setting(dimensions, offset, noise) for noise in accuracy.IMAGE_NOISES]
        _sweep(above, results, noises, cells, lambda errors: errors.mean)
        _sweep(below, results, noises, cells, lambda errors: errors.large)
        above.set_yscale("symlog", linthresh=1)
        below.set_yscale("symlog", linthresh=0.1)
        above.set(title=f"{dimensions}D, offset {100 * offset:g} cm", ylabel="mean error, cm", ylim=(0, 100))
        below.set(xlabel="noise in one picture, px", ylabel="over 1 m off, %", ylim=(-0.005, 20))
    return figure


def _model_error(results: Results) -> Figure:
    figure, panels = _panels("RSS model error, 3D", 1, len(FAULTS))
    for axes, (fault, name) in zip(panels, FAULTS.items()):
        cells = [accuracy.faulty(fault, error) for error in accuracy.MODEL_ERRORS]
        _sweep(
            axes, results, 100 * np.array(accuracy.MODEL_ERRORS), cells, lambda errors: errors.percentile(80)
        )
        axes.set(title=name, xlabel="error of a reading, % rms", ylabel=_P80, yscale="log", ylim=(0.5, 400))
    return figure


def _compensation(results: Results) -> Figure:
    figure, panels = _panels("Where compensation starts to pay", 1, 2)
    for axes, dimensions in zip(panels, DIMENSIONS):
        cells = [Setting(dimensions, offset) for offset in accuracy.FINE_OFFSETS]
        _sweep(
            axes, results, 100 * np.array(accuracy.FINE_OFFSETS), cells, lambda errors: errors.percentile(80)
        )
        marks = {
            "10 % gain": break_even(results.accuracy, dimensions),
            "threshold": Options().compensation_threshold,
        }
        for name, offset in marks.items():
            axes.axvline(100 * offset, color="grey", lw=0.8)
            axes.text(
                100 * offset, 0.97, f" {name}", transform=axes.get_xaxis_transform(), va="top", fontsize=9
            )
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        ticks = [round(100 * offset) for offset in accuracy.OFFSETS]
        axes.set(xticks=ticks, xticklabels=ticks)
        axes.set(
            title=f"{dimensions}D",
            xlabel="offset, cm",
            ylabel=_P80,
            yscale="log",
            xlim=(0, 20),
            ylim=(0.5, 100),
        )
    return figure


def _time(results: Results) -> Figure:
    figure, panels = _panels("CPU time of a fix", 2, 2)
    for (dimensions, mode, method), seconds in results.timing.items():
        axes = panels[2 * timing.MODES.index(mode) + dimensions - 2]
        _line(axes, method, timing.LED_COUNTS, 1e6 * seconds)
        how = "one at a time" if mode == "single" else "in a batch"
        axes.set(title=f"{dimensions}D, {how}", xlabel="LEDs in view", ylabel="µs", yscale="log")
    return figure
