"""From a scenario file's keys to values. A section's keys are the fields of the class that it fills."""

from __future__ import annotations

import dataclasses
import itertools
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from vlp_localizer.formats.keys import Section
from vlp_localizer.formats.limits import MAX_LEDS
from vlp_localizer.formats.receiver_file import load_receiver, parse_receiver
from vlp_localizer.formats.site_file import load_site, parse_site
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.route import Carry, Point, Wait
from vlp_localizer.simulation.scene import LOOKS, Lamp

T = TypeVar("T")

LONGEST_DRIVE = 4 * 3600.0
"""Seconds. The true poses of such a drive take 300 MB."""
_POSITIVE = {"least": 1e-3, "most": 1e4}
_SIGNED = {"least": -1e4, "most": 1e4}
_SHARE = {"least": 0.0, "most": 1.0}
_BOUNDS = {
    **dict.fromkeys(("speed", "acceleration", "turn_rate_deg", "seconds", "wait"), _POSITIVE),
    **dict.fromkeys(("diameter", "length", "drop", "gamma", "mains_hz"), _POSITIVE),
    **dict.fromkeys(("height", "yaw_deg", "turn_deg", "start_yaw_deg"), _SIGNED),
    **dict.fromkeys(("drift_deg_per_m", "drift_deg_per_s", "tilt_drift_deg_per_s"), _SIGNED),
    **dict.fromkeys(("wrong_ids", "uneven", "glow", "halo", "gain", "chunk", "missed", "mount"), _SHARE),
    **dict.fromkeys(("slope_deg", "pitch_deg", "mount_deg"), {"least": 0.0, "most": 45.0}),
    **dict.fromkeys(("scale_error", "turn_error", "clock_error"), {"least": -0.5, "most": 0.5}),
    **dict.fromkeys(("blur", "halo_size", "turn_radius", "strays"), {"least": 0.0, "most": 100.0}),
    "delay": {"least": -10.0, "most": 10.0},
    "clock_spread": {"least": 0.0, "most": 0.4},
    "rate_hz": {"least": 0.01, "most": 1000.0},
    "sample_rate": {"least": 100.0, "most": 1e7},
    "semi_angle_deg": {"least": 0.0, "most": 89.0},
    "snr_db": {"least": -100.0, "most": 200.0},
}
_USUAL_BOUNDS = {"least": 0.0, "most": 1e9}
_CYCLES = {"tones": "tone_hz", "codes": "code", "slots": "slot"}
_GRID_KEYS = (
    "first",
    "count",
    "step",
    "first_id",
    "shift",
    "height_spread",
    "scatter",
    "gaps",
    "led",
    *_CYCLES,
)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Mappings are merged key by key. Anything else is replaced, and null removes a key."""
    result = dict(base)
    for key, value in changes.items():
        if value is None:
            result.pop(key, None)
        elif isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            result[key] = merged(base[key], value)
        else:
            result[key] = value
    return result


def fill(kind: type[T], parent: Section, key: str) -> T:
    """An instance of the dataclass `kind` from the mapping under `key`."""
    hints = get_type_hints(kind)
    section = parent.section(key, list(hints))
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        if field.default is dataclasses.MISSING and field.name not in section:
            raise section.error(f"{field.name} is missing")
    return kind(**{name: _value(hint, section, name) for name, hint in hints.items() if name in section})


def site(top: Section, key: str, path: Path) -> Site:
    """A site file's name, or its keys in place, among which `grids` adds regular blocks of LEDs."""
    if not isinstance(top.values.get(key), Mapping):
        result = load_site(top.file(key, path))
    else:
        section = top.section(key, None)
        values = {name: value for name, value in section.values.items() if name != "grids"}
        if "grids" in section:
            leds = [dict(entry.values) for entry in section.sections("leds", None)]
            following = len(leds) + 1
            for grid in section.sections("grids", _GRID_KEYS):
                leds += _grid(grid, following)
                following += int(np.prod(grid.numbers("count")))
            values["leds"] = leds
        result = parse_site(Section(values, section.where, None), path)
    checked = (_with_looks(led, f"{top.where}: {key}: LED {led.id}: meta") for led in result.leds)
    return dataclasses.replace(result, leds=tuple(checked))


def _with_looks(led: Led, where: str) -> Led:
    """With the `LOOKS` in its `meta` checked and converted: those from a CSV file are text."""
    if not isinstance(led.meta, Mapping):
        return led
    meta = Section(led.meta, where, None)
    looks = {name: _value(get_type_hints(Lamp)[name], meta, name) for name in LOOKS if name in meta}
    return dataclasses.replace(led, meta={**led.meta, **looks})


def receiver(top: Section, key: str, path: Path) -> Receiver:
    """A receiver file's name, or its keys in place. In place, `true_receiver` gives only what differs."""
    given = top.values.get(key)
    if not isinstance(given, Mapping):
        return load_receiver(top.file(key, path))
    stated = top.values["receiver"]
    if not isinstance(stated, Mapping):
        path = top.file("receiver", path)
        stated = Section.load(path, None).values
        stated = {name: {} if value is None else value for name, value in stated.items()}
    return parse_receiver(Section(merged(stated, given), f"{top.where}: {key}", None), path)


def _value(hint: Any, section: Section, key: str) -> Any:
    origin, options = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return _step(section, key) if Point in options else _value(options[0], section, key)
    if origin is Literal:
        return section.choice(key, options)
    if origin is tuple and options[-1] is Ellipsis:
        items = section.values[key]
        if not isinstance(items, (list, tuple)):
            raise section.error(f"{key} must be a list in [brackets]")
        entries = Section({f"{key}, entry {n}": item for n, item in enumerate(items, 1)}, section.where, None)
        return tuple(_value(options[0], entries, name) for name in entries.values)
    if origin is tuple:
        return section.direction(key) if key == "normal" else section.numbers(key, length=len(options))
    if dataclasses.is_dataclass(hint):
        return fill(hint, section, key)  # type: ignore[arg-type]
    if hint is float:
        return section.number(key, **_BOUNDS.get(key, _USUAL_BOUNDS))
    return section.flag(key) if hint is bool else section.integer(key, least=0)


def _step(section: Section, key: str) -> Point | Wait | Carry:
    if not isinstance(section.values[key], Mapping):
        return section.numbers(key, length=2)
    step = section.section(key, ("wait", "carry"))
    return fill(Carry, step, "carry") if "carry" in step else Wait(step.number("wait", **_BOUNDS["wait"]))


def _grid(grid: Section, first_id: int) -> Iterator[dict[str, Any]]:
    """LEDs along x first. Signals repeat from their list, which each row enters `shift` places further on."""
    first, step = grid.vector("first"), grid.numbers("step", length=2)
    count = grid.numbers("count", length=2)
    if not all(n.is_integer() and n > 0 for n in count) or count[0] * count[1] > MAX_LEDS:
        raise grid.error(f"count must be two whole numbers above zero, and give at most {MAX_LEDS} LEDs")
    columns, rows = map(int, count)
    first_id, shift = grid.integer("first_id", first_id), grid.integer("shift", columns)
    cycles = {key: grid.values[name] for name, key in _CYCLES.items() if name in grid}
    if not all(isinstance(cycle, list) and cycle for cycle in cycles.values()):
        raise grid.error(f"{', '.join(_CYCLES)} must be lists in [brackets]")
    spread = grid.number("height_spread", 0.0, least=0)
    rng, gaps = np.random.default_rng(abs(first_id)), grid.numbers("gaps", ())
    heights = first[2] + rng.uniform(-spread, spread, columns * rows)
    corners = first[:2] + rng.normal(0.0, grid.number("scatter", 0.0, least=0), (columns * rows, 2))
    for index, (row, column) in enumerate(itertools.product(range(rows), range(columns))):
        if first_id + index in gaps:
            continue
        position = np.round([*(corners[index] + (column * step[0], row * step[1])), heights[index]], 3)
        signal = {key: cycle[(column + row * shift) % len(cycle)] for key, cycle in cycles.items()}
        yield {
            **grid.section("led", None).values,
            "id": first_id + index,
            "position": position.tolist(),
            **signal,
        }
