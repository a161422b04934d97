"""One picture of a run: the path under the LEDs, the errors, and the protection radius against them."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vlp_localizer.evaluation.metrics import PERCENTILES, Comparison, started_on
from vlp_localizer.formats.output import atomic
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array

_BLUE, _GREY, _AMBER, _RED, _GREEN = "#1769aa", "#c3c8ce", "#f5b301", "#d1495b", "#2a9d8f"
_MOST_LABELS = 40
_FINEST = 0.01  # Centimetres, on a logarithmic axis.
_BREAK_STEPS = 5  # A line is broken where this many usual steps have no pose.


def plot_run(
    comparison: Comparison,
    path: Path | str,
    site: Site | None = None,
    odometry: Trajectory | None = None,
    title: str = "",
) -> None:
    """Writes the kind of file that the name of `path` asks for. `odometry` may be in any frame."""
    rows = 2 if comparison.radii is None else 3
    figure = Figure(figsize=(12, 1.4 + 2.2 * rows), dpi=110, constrained_layout=True)
    grid = figure.add_gridspec(rows, 2, width_ratios=(1.05, 1))
    _draw_path(figure.add_subplot(grid[:, 0]), comparison, site, odometry)
    _draw_errors(figure.add_subplot(grid[0, 1]), comparison)
    _draw_distribution(figure.add_subplot(grid[1, 1]), comparison)
    if comparison.radii is not None:
        _draw_radii(figure.add_subplot(grid[2, 1]), 100 * comparison.horizontal, 100 * comparison.radii)
    for axes in figure.axes:
        axes.grid(color="#eceef0")
        axes.set_axisbelow(True)
        for side in ("top", "right"):
            axes.spines[side].set_visible(False)
    if title:
        figure.suptitle(title.replace("$", r"\$"), fontweight="bold")
    with atomic(path) as draft:
        figure.savefig(draft)


def _draw_path(axes: Axes, comparison: Comparison, site: Site | None, odometry: Trajectory | None) -> None:
    truth, estimate = comparison.truth, comparison.estimate
    axes.plot(*_broken(truth.stamps, truth.positions[:, :2]).T, color=_GREY, lw=6, label="truth")
    if odometry is not None:
        drifted = started_on(odometry, truth).positions
        axes.plot(*drifted[:, :2].T, color=_RED, lw=1.2, ls="--", label="odometry alone")
    axes.plot(*estimate.positions[:, :2].T, ".", color=_BLUE, ms=3, label="estimate")
    axes.plot(*truth.positions[0, :2], "o", mfc="white", mec="black", label="start")
    if site is not None and len(site.map):
        few = len(site.map) <= _MOST_LABELS
        places = site.map.positions[:, :2]
        axes.scatter(
            places[:, 0], places[:, 1], s=230 if few else 12, color=_AMBER, alpha=0.8, lw=0, label="LED"
        )
        for led, place in zip(site.map.ids if few else (), places):
            axes.annotate(str(led), place, ha="center", va="center", fontsize=8)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.08)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=5, frameon=False, columnspacing=1.2)


def _draw_errors(axes: Axes, comparison: Comparison) -> None:
    stamps = comparison.estimate.stamps
    columns = [(stamps - stamps[0]) / SECOND, 100 * comparison.position]
    if comparison.covariances is not None:
        variances = np.trace(comparison.covariances[:, :3, :3], axis1=1, axis2=2)
        columns.append(200 * np.sqrt(np.abs(variances)))
    seconds, error, *reported = _broken(stamps, np.stack(columns, axis=1)).T
    for bound in reported:
        axes.fill_between(seconds, bound, color=_BLUE, alpha=0.13, lw=0, label="twice the reported RMS")
    axes.plot(seconds, error, ".-", color=_BLUE, lw=0.9, ms=2, label="error")
    axes.set(xlabel="time (s)", ylabel="position error (cm)")
    top = max(comparison.position.max() * 100, *(np.nanmedian(bound) for bound in reported), 1e-3)
    axes.set_ylim(0, 1.25 * top)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncol=2, frameon=False)


def _draw_distribution(axes: Axes, comparison: Comparison) -> None:
    share = 100 * np.arange(len(comparison.position) + 1) / len(comparison.position)
    curves = (("3D", comparison.position, _BLUE), ("horizontal", comparison.horizontal, _GREEN))
    for name, errors, colour in curves:
        marks = 100 * np.percentile(errors, PERCENTILES)
        label = f"{name}: " + ", ".join(f"P{p} {mark:.2f}" for p, mark in zip(PERCENTILES, marks))
        axes.step(np.append(0.0, 100 * np.sort(errors)), share, where="post", color=colour, label=label)
        axes.plot(marks, PERCENTILES, "o", color=colour, ms=4)
    axes.set(xlabel="position error (cm)", ylabel="poses within it (%)", ylim=(0, 102))
    axes.set_xlim(0, max(130 * float(np.percentile(comparison.position, 99)), 1e-3))
    axes.legend(loc="lower right", frameon=False)


def _draw_radii(axes: Axes, errors: Array, radii: Array) -> None:
    for chosen, colour, name in ((errors <= radii, _BLUE, "inside"), (errors > radii, _RED, "outside")):
        axes.plot(errors[chosen], radii[chosen], ".", color=colour, ms=3, label=f"{chosen.sum()} {name} it")
    ends = np.array([_FINEST, 2 * np.nanmax([*errors, *radii, _FINEST])])
    axes.fill_between(ends, ends, _FINEST, color=_RED, alpha=0.1, lw=0)
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=ends)
    axes.set(xlabel="horizontal error (cm)", ylabel="protection radius (cm)")
    axes.legend(loc="lower right", frameon=False)


def _broken(stamps: Array, rows: Array) -> Array:
    """(N, K) rows, with a row of NaN in each gap, so that no line is drawn across it."""
    steps = np.diff(stamps)
    gaps = np.flatnonzero(steps > _BREAK_STEPS * (np.median(steps) if len(steps) else 0)) + 1
    return np.insert(rows, gaps, np.nan, axis=0)
