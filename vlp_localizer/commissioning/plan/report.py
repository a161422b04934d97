"""A plan as files and as a few lines of text."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from vlp_localizer.commissioning.plan.coverage import STATUSES, Coverage
from vlp_localizer.commissioning.plan.maps import draw_maps
from vlp_localizer.commissioning.plan.planner import Plan
from vlp_localizer.commissioning.plan.reuse import channel_indices, nearest_sharers
from vlp_localizer.commissioning.signal_checks import periods_needed, stripe_periods
from vlp_localizer.formats.delimited import as_text
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.fix import NO_HEADING
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array
from vlp_localizer.model.words import led_list

_DRAWS = 40_000
_GRID = ("x", "y", "leds_seen", "leds_heard", "fix_share", "status", "error_m", "horizontal_error_m")
_PATTERNS = ("id", "name", "tone_hz", "slot", "chip_rate_hz", "chips", "repeats", "start_s", "period_s")
_STRIPES = ("id", "name", "distance_m", "diameter_m", "stripe_periods", "periods_needed", "least_diameter_m")


def write_plan(plan: Plan, folder: Path) -> dict[str, Any]:
    """Fills a new folder, and returns the summary."""
    folder.mkdir()
    figures = summary(plan)
    (folder / "summary.json").write_text(
        json.dumps(figures, indent=2, allow_nan=False) + "\n", encoding="utf-8"
    )
    save_site(plan.site, folder / "site.yaml")
    _write_csv(folder / "grid.csv", _GRID, _grid(plan))
    sending = [led for led in plan.site.leds if plan.site.channel_of(led) is not None]
    _write_csv(folder / "patterns.csv", _PATTERNS, (_pattern(plan.site, led) for led in sending))
    _write_csv(folder / "stripes.csv", _STRIPES, _stripes(plan))
    draw_maps(plan, folder)
    return figures


def summary(plan: Plan) -> dict[str, Any]:
    """Shares are of the floor, over all headings. Errors are those of a drive over its covered part."""
    coverage, leds, options = plan.coverage, plan.site.map, plan.request.options
    errors = _drawn_errors(coverage)
    yaw_variances = coverage.yaw_variances[coverage.yaw_variances < NO_HEADING]
    gap = float(nearest_sharers(leds.positions[:, :2], channel_indices(leds)).min())
    periods = [row[4] for row in _stripes(plan) if row[4] is not None]
    return {
        "height_m": plan.request.height,
        "solver": {"method": options.method, "level": options.level, "height": options.height},
        "headings_deg": list(plan.request.headings_deg),
        "floor": {"area_m2": plan.floor.area, "step_m": plan.floor.step, "bounds": list(plan.floor.bounds)},
        "covered_share": float(coverage.ok.mean()),
        "covered_at_every_heading": float(coverage.ok.all(1).mean()),
        "status_shares": {status.value: share for status in STATUSES if (share := coverage.share(status))},
        "leds_seen": _range(coverage.seen),
        "leds_heard": _range(coverage.heard),
        "error_m": _percentiles(np.linalg.norm(errors, axis=1)),
        "horizontal_error_m": _percentiles(np.linalg.norm(errors[:, :2], axis=1)),
        "yaw_rms_deg": math.degrees(math.sqrt(yaw_variances.mean())) if len(yaw_variances) else None,
        "signal": {
            "scheme": plan.site.signal.scheme,
            "channels": len(plan.site.channels),
            "nearest_reuse_m": gap if math.isfinite(gap) and plan.site.channels else None,
            "stripe_periods": _range(np.array(periods)) if periods else None,
        },
        "steady": plan.ambiguity
        and {
            "radius_m": plan.ambiguity.radius,
            "ambiguous_share": float(plan.ambiguous_cells.mean()),
            "ambiguous_leds": leds.ids[plan.ambiguity.ambiguous].tolist(),
            "beacons": leds.ids[plan.ambiguity.beacons].tolist(),
        },
        "warnings": [asdict(finding) for finding in plan.findings],
    }


def describe(figures: dict[str, Any]) -> str:
    """The summary for a terminal."""
    floor, signal = figures["floor"], figures["signal"]
    lines = [
        "Floor: {area_m2:.1f} m2 at z = {height_m:g} m, in cells of {step_m:g} m".format(**floor, **figures),
        "Covered: {covered_share:.1%} ({covered_at_every_heading:.1%} at every heading)".format(**figures),
    ]
    for label, key in (("LEDs seen", "leds_seen"), ("LEDs heard", "leds_heard")):
        if figures[key]["max"]:
            lines.append("{}: {min:g} to {max:g}, median {median:g}".format(label, **figures[key]))
    for label, key in (("Expected error", "error_m"), ("Expected horizontal error", "horizontal_error_m")):
        if figures[key]:
            lines.append(
                f"{label}: "
                + ", ".join(f"{name} {100 * value:.2f} cm" for name, value in figures[key].items())
            )
    if steady := figures["steady"]:
        lines.append(
            "Ambiguous from the lamps within {radius_m:.1f} m: {ambiguous_share:.1%}".format(**steady)
        )
        if steady["beacons"]:
            lines.append(f"Beacons that settle it: {led_list(steady['beacons'])}")
    if signal["channels"]:
        reuse = (
            f"reused {signal['nearest_reuse_m']:.1f} m apart or more"
            if signal["nearest_reuse_m"] is not None
            else "none reused"
        )
        lines.append(f"Signals: {signal['scheme']}, {signal['channels']} channels, {reuse}")
    if signal["stripe_periods"]:
        lines.append("Stripe periods on a lamp: {min:.1f} to {max:.1f}".format(**signal["stripe_periods"]))
    return "\n".join(lines)


def _drawn_errors(coverage: Coverage) -> Array:
    """(D, 3) errors drawn from the covariances of the poses that have a fix."""
    covariances, rng = coverage.covariances[coverage.ok], np.random.default_rng(0)
    if not len(covariances):
        return np.zeros((0, 3))
    rows = np.linspace(0, len(covariances) - 1, _DRAWS).round().astype(int)
    variances, axes = np.linalg.eigh(covariances[rows])
    along_axes = np.sqrt(np.maximum(variances, 0)) * rng.standard_normal(variances.shape)
    return (axes @ along_axes[..., None])[..., 0]


def _percentiles(errors: Array) -> dict[str, float] | None:
    if not len(errors):
        return None
    median, p95 = np.percentile(errors, (50, 95)).tolist()
    return {"median": median, "rms": math.sqrt(np.mean(errors**2)), "p95": p95}


def _range(values: Array) -> dict[str, float]:
    return {"min": values.min().item(), "median": float(np.median(values)), "max": values.max().item()}


def _grid(plan: Plan) -> Iterator[Sequence[Any]]:
    coverage = plan.coverage
    statuses = [STATUSES[index].value for index in coverage.statuses.max(1).tolist()]
    counts = (coverage.seen.mean(1), coverage.heard.mean(1), coverage.ok.mean(1))
    return zip(
        *plan.floor.points.round(6).T, *counts, statuses, coverage.rms().round(6), coverage.rms(2).round(6)
    )


def _pattern(site: Site, led: Led) -> Sequence[Any]:
    """From `start_s` in every `period_s` the LED sends `chips`, `repeats` times, then half level."""
    signal, start = site.signal, (led.id, as_text(led.name or ""))
    if signal.scheme == "tones" and led.tone_hz:
        return *start, led.tone_hz, None, 2 * led.tone_hz, "10", 1, 0, 1 / led.tone_hz
    assert signal.chip_rate_hz is not None
    if signal.scheme == "codes" and led.code:
        return *start, None, None, signal.chip_rate_hz, led.code, 1, 0, len(led.code) / signal.chip_rate_hz
    assert led.slot is not None
    chips = "".join(map(str, signal.packet(led.id)))
    timing = (signal.packets_per_slot, led.slot * signal.slot_duration, signal.cycle_duration)
    return *start, None, led.slot, signal.chip_rate_hz, chips, *timing


def _stripes(plan: Plan) -> Iterator[Sequence[Any]]:
    site, camera = plan.site, plan.receiver.camera
    for led_id, distance in plan.distances.items() if camera else ():
        led = site.by_id[led_id]
        assert camera is not None
        per_metre = stripe_periods(site, replace(led, diameter=1.0), camera, distance)
        if per_metre is not None:
            needed, periods = periods_needed(site, led), led.diameter and round(per_metre * led.diameter, 2)
            least = round(needed / per_metre, 3)
            yield led.id, as_text(led.name or ""), distance, led.diameter, periods, needed, least


def _write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        writer.writerows([_cell(value) for value in row] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value + 0.0:.12g}"
    return value
